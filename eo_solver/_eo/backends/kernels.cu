// The GPU's pass over the copies. It computes what reference.py does, bit for bit.
//
// The layout is xi[chunk][copy][32] in int16, and history[chunk][copy] with one bit a
// step. `width`, the number of copies with their padding, is a whole number of blocks. The padding
// has no noise and is never active. Every offset is 64 bits wide.
//
// Races: a copy's score and history are touched by one warp alone, which writes the new bit after
// its last read of the history, with a warp barrier in between. Shared sums change only by atomics,
// between block barriers. Global sums change only by atomics, and are integers, so order is moot.
// No thread leaves `advance` early, so every barrier and shuffle has all its threads.

constexpr int CHUNK = 32;
constexpr int BLOCK = 256;       // threads, and copies
constexpr int WINDOW = 32;       // chunks whose sums wait in shared memory
constexpr int AHEAD = 8;         // chunks that the second pass loads before it uses any
constexpr unsigned ALL = 0xffffffffu;

// One thread draws eight steps of one copy, as noise.py defines them.
extern "C" __global__ void __launch_bounds__(BLOCK)
draw(uint4* xi, const u64* keys, const short* quantiles, i64 chunk, i64 width, i64 first_copy,
     i64 copies) {
    const i64 thread = (i64)blockIdx.x * BLOCK + threadIdx.x;
    const i64 copy = thread / 4;
    if (copy >= copies) return;
    unsigned packed[4];
#pragma unroll
    for (int k = 0; k < 2; ++k) {
        const u64 x = drawn(keys[chunk * 8 + thread % 4 * 2 + k], first_copy + copy);
#pragma unroll
        for (int j = 0; j < 2; ++j) {
            const unsigned low = (unsigned short)quantiles[(x >> 32 * j) & 0xffff];
            const unsigned high = (unsigned short)quantiles[(x >> (32 * j + 16)) & 0xffff];
            packed[2 * k + j] = low | high << 16;
        }
    }
    xi[chunk * width * 4 + thread] = make_uint4(packed[0], packed[1], packed[2], packed[3]);
}

__device__ __forceinline__ void unpack(uint4 packed, int (&values)[8]) {
    const unsigned words[4] = {packed.x, packed.y, packed.z, packed.w};
#pragma unroll
    for (int k = 0; k < 4; ++k) {
        values[2 * k] = (short)words[k];
        values[2 * k + 1] = (int)words[k] >> 16;
    }
}

// N lanes, STRIDE apart, hold N values each. The k-th of these lanes gets the sum of their k-th
// values, in N - 1 shuffles: at each stage a lane keeps one half and hands over the other.
template <int N, int STRIDE>
__device__ __forceinline__ int transposed_sum(int (&values)[N], int lane) {
#pragma unroll
    for (int half = N / 2; half > 0; half /= 2) {
        const bool upper = lane & half * STRIDE;
#pragma unroll
        for (int k = 0; k < N / 2; ++k) {
            if (k >= half) continue;
            const int kept = upper ? values[k + half] : values[k];
            const int given = upper ? values[k] : values[k + half];
            values[k] = kept + __shfl_xor_sync(ALL, given, half * STRIDE);
        }
    }
    return values[0];
}

__device__ __forceinline__ int warp_sum(int value) {
#pragma unroll
    for (int step = 16; step > 0; step /= 2) value += __shfl_xor_sync(ALL, value, step);
    return value;
}

// Move a block's sums for the steps from `first` on, and below `stop`, to a row of the totals.
__device__ __forceinline__ void flush(int* waiting, u64* totals, i64 first, i64 stop) {
    __syncthreads();
    for (int k = threadIdx.x; k < WINDOW * CHUNK; k += BLOCK) {
        if (waiting[k] != 0 && first + k < stop) atomicAdd(totals + first + k, (u64)(i64)waiting[k]);
        waiting[k] = 0;
    }
    __syncthreads();
}

// Backend.advance. `rows` holds the two coefficient rows, and `sums` three rows that start at
// zero; each row has `span` entries. An int holds one dot product (see round_row) or a block's sum.
extern "C" __global__ void __launch_bounds__(BLOCK, 3)
advance(const uint4* __restrict__ xi, unsigned* history, double* scores,
        const uint4* __restrict__ rows, u64* sums, i64 t, i64 span, i64 width, i64 copies,
        double decay, double constant, double noise_unit, double memory_unit, double sharpness,
        u64 coin_key, i64 first_copy) {
    __shared__ int waiting[2][WINDOW * CHUNK];
    for (int k = threadIdx.x; k < WINDOW * CHUNK; k += BLOCK) waiting[0][k] = waiting[1][k] = 0;
    __syncthreads();

    const short* noise = (const short*)xi;
    const int lane = threadIdx.x % 32;
    const i64 base = (i64)blockIdx.x * BLOCK + threadIdx.x - lane;  // the warp's first copy
    const i64 past = (t + CHUNK - 1) / CHUNK, now = t / CHUNK;

    // The whole history, once. Four lanes share a copy, eight steps each, so one load of the warp
    // covers eight copies in 512 adjacent bytes; four such rounds cover its 32 copies.
    const int quarter = lane % 4, member = lane / 4;
    int fresh[4], noise_dot[4] = {}, memory_dot[4] = {};
#pragma unroll
    for (int round = 0; round < 4; ++round)
        fresh[round] = noise[(now * width + base + 8 * round + member) * CHUNK + t % CHUNK];

    for (i64 first = 0; first < past; first += WINDOW) {
        for (i64 c = first; c < past && c < first + WINDOW; ++c) {
            int noise_row[8], memory_row[8], overlap[8] = {};
            unpack(rows[c * 4 + quarter], noise_row);
            unpack(rows[span / 8 + c * 4 + quarter], memory_row);
#pragma unroll
            for (int round = 0; round < 4; ++round) {
                const i64 at = c * width + base + 8 * round;
                int x[8];
                unpack(xi[at * 4 + lane], x);
                const unsigned bits = history[at + member] >> 8 * quarter;
#pragma unroll
                for (int j = 0; j < 8; ++j) {
                    const int active = bits >> j & 1;
                    noise_dot[round] += noise_row[j] * x[j];
                    memory_dot[round] += memory_row[j] * active;
                    overlap[j] += fresh[round] * active;
                }
            }
            atomicAdd(&waiting[0][(c - first) * CHUNK + 8 * quarter + member],
                      transposed_sum<8, 4>(overlap, lane));
        }
        flush(waiting[0], sums + 2 * span, first * CHUNK, t);
    }

    // Each lane now takes one copy. The rounding intrinsics keep the compiler from fusing a
    // multiply with an add.
    const i64 copy = base + 8 * quarter + member;
    const int noise_total = transposed_sum<4, 1>(noise_dot, lane);
    const int memory_total = transposed_sum<4, 1>(memory_dot, lane);
    int active = 0, was_active = 0;
    if (copy < copies) {
        double y = __dadd_rn(__dmul_rn(decay, scores[copy]), constant);
        y = __dadd_rn(y, __dmul_rn(noise_unit, (double)noise_total));
        y = __dadd_rn(y, __dmul_rn(memory_unit, (double)memory_total));
        scores[copy] = y;
        active = y >= 0;
        if (sharpness != 0) {
            const u64 number = first_copy + copy;
            active = noisy_upper(y, sharpness, drawn(drawn(coin_key, t), number / 2) >> number % 2 * 32);
        }
        if (t > 0) was_active = history[(t - 1) / CHUNK * width + copy] >> (t - 1) % CHUNK & 1;
    }
    const unsigned switched = __ballot_sync(ALL, active != was_active);
    const unsigned now_active = __ballot_sync(ALL, active);

    // The copies that switched, again. Here a lane is a step, so nothing needs reducing. A warp has
    // few of them, so it hides the latency by loading several chunks of each at once. Chunks beyond
    // the last repeat it, and `flush` drops their sums.
    for (i64 first = 0; first < past; first += WINDOW) {
        for (i64 c = first; switched && c < past && c < first + WINDOW; c += AHEAD) {
            int with_noise[AHEAD] = {}, with_state[AHEAD] = {};
            for (unsigned left = switched; left; left &= left - 1) {
                const int owner = __ffs(left) - 1;
                const int sign = now_active >> owner & 1 ? 1 : -1;
                int values[AHEAD];
                unsigned words[AHEAD];
                i64 at = c * width + base + 8 * (owner % 4) + owner / 4;
#pragma unroll
                for (int k = 0; k < AHEAD; ++k) {
                    values[k] = noise[at * CHUNK + lane];
                    words[k] = history[at];
                    if (c + k + 1 < past) at += width;
                }
#pragma unroll
                for (int k = 0; k < AHEAD; ++k) {
                    with_noise[k] += sign * values[k];
                    with_state[k] += sign * (int)(words[k] >> lane & 1);
                }
            }
#pragma unroll
            for (int k = 0; k < AHEAD; ++k) {
                atomicAdd(&waiting[0][(c + k - first) * CHUNK + lane], with_noise[k]);
                atomicAdd(&waiting[1][(c + k - first) * CHUNK + lane], with_state[k]);
            }
        }
        flush(waiting[0], sums, first * CHUNK, t);
        flush(waiting[1], sums + span, first * CHUNK, t);
    }

    __syncwarp();
    if (active) history[now * width + copy] |= 1u << t % CHUNK;
    const int own_noise = noise[(now * width + copy) * CHUNK + t % CHUNK];
    const int last[3] = {warp_sum(own_noise), warp_sum(active), warp_sum(own_noise * active)};
    if (lane == 0)
        for (int k = 0; k < 3; ++k) atomicAdd(&waiting[0][k], last[k]);
    __syncthreads();
    if (threadIdx.x < 3) atomicAdd(sums + threadIdx.x * span + t, (u64)(i64)waiting[0][threadIdx.x]);
}
