// The GPU's steps. base.py has the equations, and these kernels give reference.py's bits.
//
// The replicas lie one after another, and a block takes a tile of 4096 copies: 16 for each thread,
// in registers. In phase p the 16 differ in the bits 4p to 4p + 3 of their place in the tile, so four
// stages of a transform need no other thread. Shared memory leads from one phase to the next.
//
// As on the CPU, a sweep within the tiles finishes one mix, does the pointwise work in phase 0, and
// begins the next. What only phase 0 reads is stored as [tile][register][thread], so that a warp's
// loads are adjacent. A thread's 16 bits are one short. The host allows at most 2^30 copies.
//
// Races: a launch changes a tile's memory from that tile's block alone, and each address from the
// thread that read it. `tally` gives each output a block of its own.

typedef unsigned short bits16;

constexpr int BLOCK = 256, EACH = 16, TILE = BLOCK * EACH;
constexpr unsigned ALL = 0xffffffffu;

// -x if the lowest bit is set.
__device__ __forceinline__ float flip(float x, unsigned bit) {
    return __uint_as_float(__float_as_uint(x) ^ bit << 31);
}

// Where in the tile this thread's k-th value is.
template <int PHASE>
__device__ __forceinline__ int place(int k) {
    const int low = (1 << 4 * PHASE) - 1, thread = threadIdx.x;
    return (thread & ~low) << 4 | k << 4 * PHASE | (thread & low);
}

// Of an array that is stored as [tile][register][thread], or of the transform's values in phase 2.
__device__ __forceinline__ i64 stored(int k) {
    return (i64)(blockIdx.x * TILE + threadIdx.x) + k * BLOCK;
}

__device__ __forceinline__ int thread_number() { return blockIdx.x * BLOCK + threadIdx.x; }

// With this padding at most two lanes of a warp share a bank, and a thread needs one address a phase.
__device__ __forceinline__ int padded(int at) { return at + (at >> 4); }
constexpr int ROOM = TILE + TILE / 16;

// A thread's next write goes where it has just read, so one barrier is enough.
template <int FROM, int TO>
__device__ __forceinline__ void exchange(float (&v)[EACH], float* room) {
#pragma unroll
    for (int k = 0; k < EACH; ++k) room[padded(place<FROM>(0)) + padded(k << 4 * FROM)] = v[k];
    __syncthreads();
#pragma unroll
    for (int k = 0; k < EACH; ++k) v[k] = room[padded(place<TO>(0)) + padded(k << 4 * TO)];
}

// Those of the phase's four stages whose distance is a bit of `stages`.
template <int PHASE, bool RISING>
__device__ __forceinline__ void butterflies(float (&v)[EACH], int stages) {
#pragma unroll
    for (int j = 0; j < 4; ++j) {
        const int apart = RISING ? 1 << j : 8 >> j;
        if (!(stages & apart << 4 * PHASE)) continue;
#pragma unroll
        for (int k = 0; k < EACH; ++k) {
            if (k & apart) continue;
            const float first = v[k], second = v[k | apart];
            v[k] = add(first, second);
            v[k | apart] = subtract(first, second);
        }
    }
}

// The first sweep of a mix, from phase 0 into x.
__device__ __forceinline__ void begin(float (&v)[EACH], float* x, int stages, float* room) {
    butterflies<0, true>(v, stages);
    exchange<0, 1>(v, room);
    butterflies<1, true>(v, stages);
    exchange<1, 2>(v, room);
    butterflies<2, true>(v, stages);
#pragma unroll
    for (int k = 0; k < EACH; ++k) x[stored(k)] = v[k];
}

// The last sweep of a mix, from x into phase 0.
__device__ __forceinline__ void finish(float (&v)[EACH], const float* x, int stages, float* room) {
#pragma unroll
    for (int k = 0; k < EACH; ++k) v[k] = x[stored(k)];
    butterflies<2, false>(v, stages);
    exchange<2, 1>(v, room);
    butterflies<1, false>(v, stages);
    exchange<1, 0>(v, room);
    butterflies<0, false>(v, stages);
}

__device__ __forceinline__ void signed_states(float (&v)[EACH], unsigned upper, unsigned signs,
                                              float low, float high) {
#pragma unroll
    for (int k = 0; k < EACH; ++k) v[k] = flip(upper >> k & 1 ? high : low, signs >> k);
}

// Begin mix(S s).
extern "C" __global__ void __launch_bounds__(BLOCK)
enter(float* x, const bits16* states, const bits16* signs, int stages, float low, float high) {
    __shared__ float room[ROOM];
    float v[EACH];
    signed_states(v, states[thread_number()], signs[thread_number()], low, high);
    begin(v, x, stages, room);
}

// Stages beyond a tile's length. Here a tile is rows of 2^columns copies, at least 16, which lie
// 2^apart apart. If it both rises and falls, or does neither, it is the middle of the mix.
extern "C" __global__ void __launch_bounds__(BLOCK)
across(float* x, const bits16* signs, int columns, int apart, int rising, int falling) {
    __shared__ float room[ROOM];
    const int between = apart - columns, block = blockIdx.x;
    const int corner = (block & ((1 << between) - 1)) << columns | block >> between << (between + 12);
    const auto copy = [=](int at) {
        return corner | at >> columns << apart | (at & ((1 << columns) - 1));
    };
    float v[EACH];
#pragma unroll
    for (int k = 0; k < EACH; ++k) v[k] = x[copy(place<1>(k))];
    butterflies<1, true>(v, rising);
    exchange<1, 2>(v, room);
    butterflies<2, true>(v, rising);
    if (rising == falling) {
#pragma unroll
        for (int k = 0; k < EACH; ++k) {
            const int at = copy(place<2>(k));
            v[k] = flip(v[k], signs[at >> 4] >> (at & 15));
        }
    }
    butterflies<2, false>(v, falling);
    exchange<2, 1>(v, room);
    butterflies<1, false>(v, falling);
#pragma unroll
    for (int k = 0; k < EACH; ++k) x[copy(place<1>(k))] = v[k];
}

// Finish A and its groups' sums of A^2, and begin mix(g A). A group is four threads. Jitter has to
// wait for the whole sum, so then A is left in x.
extern "C" __global__ void __launch_bounds__(BLOCK)
bid(float* x, const float* __restrict__ gains, double* groups, int stages, float fixed, int jittery) {
    __shared__ float room[ROOM];
    float v[EACH], squares[EACH];
    finish(v, x, stages, room);
#pragma unroll
    for (int k = 0; k < EACH; ++k) {
        const float g = gains[stored(k)];
        const float A = add(times(g, v[k]), __float_as_uint(g) << 1 ? fixed : 0.0f);
        v[k] = jittery ? A : times(g, A);
        squares[k] = times(A, A);
        squares[k] = add(squares[k], __shfl_xor_sync(ALL, squares[k], 2));
        squares[k] = add(squares[k], __shfl_xor_sync(ALL, squares[k], 1));
    }
#pragma unroll
    for (int half = EACH / 2; half > 0; half /= 2) {
#pragma unroll
        for (int k = 0; k < EACH / 2; ++k)
            if (k < half) squares[k] = add(squares[k], squares[k + half]);
    }
    if (threadIdx.x % 4 == 0) groups[thread_number() / 4] = widen(squares[0]);
    if (jittery) {
#pragma unroll
        for (int k = 0; k < EACH; ++k) x[stored(k)] = v[k];
    } else {
        begin(v, x, stages, room);
    }
}

// Begin mix(g B), from A. `squares` is what `tally` wrote at `step`, which is step `number` of the run.
extern "C" __global__ void __launch_bounds__(BLOCK)
add_jitter(float* x, const float* __restrict__ gains, const u64* keys, const double* squares, int step,
     i64 number, int replicas, int words, int stages, double jitter, double rest) {
    __shared__ float room[ROOM];
    const int group = thread_number() / 4;
    const int replica = group / words < replicas ? group / words : 0;  // The padding has no gains.
    const unsigned signs = drawn(keys[replica], number * words + group % words) >> threadIdx.x % 4 * EACH;
    const float size =
        narrow(__dsqrt_rn(__dmul_rn(jitter, __dadd_rn(squares[step * replicas + replica], rest))));
    float v[EACH];
#pragma unroll
    for (int k = 0; k < EACH; ++k)
        v[k] = times(gains[stored(k)], add(x[stored(k)], flip(size, signs >> k)));
    begin(v, x, stages, room);
}

// Finish one mix', and begin mix'(k swap(that)). A copy's partner is two threads away.
extern "C" __global__ void __launch_bounds__(BLOCK)
twist(float* x, const float* __restrict__ sizes, int stages) {
    __shared__ float room[ROOM];
    float v[EACH];
    finish(v, x, stages, room);
#pragma unroll
    for (int k = 0; k < EACH; ++k) v[k] = times(sizes[stored(k)], __shfl_xor_sync(ALL, v[k], 2));
    begin(v, x, stages, room);
}

// Four bits, each in a byte.
__device__ __forceinline__ unsigned spread(unsigned bits) {
    return (bits & 15) * 0x00204081u & 0x01010101u;
}

// Finish the field, find the next scores and states, and begin the next step. The old states go
// into `last` and `counts`. The next step has that `number` in the run.
extern "C" __global__ void __launch_bounds__(BLOCK)
decide(float* __restrict__ x, const float* __restrict__ twisted, double* __restrict__ scores,
       bits16* states, bits16* last, uint4* counts, const bits16* signs, const bits16* twist_signs,
       int twisting, int stages, float low, float high, float own, double decay, double gain,
       double drift, const u64* keys, i64 number, int replicas, int words, double sharpness) {
    __shared__ float room[ROOM];
    const int me = thread_number();
    const unsigned upper = states[me], sign = signs[me];
    float v[EACH];
    finish(v, x, stages, room);
#pragma unroll
    for (int k = 0; k < EACH; ++k)
        v[k] = add(flip(v[k], sign >> k), times(own, upper >> k & 1 ? high : low));
    if (twisting) {
        float w[EACH];
        __syncthreads();  // `finish` begins in another phase than it ended in.
        finish(w, twisted, stages, room);
        const unsigned twist_sign = twist_signs[me];
#pragma unroll
        for (int k = 0; k < EACH; ++k) v[k] = add(v[k], flip(w[k], twist_sign >> k));
    }
    unsigned next = 0;
#pragma unroll
    for (int k = 0; k < EACH; ++k) {
        double y = __dadd_rn(__dmul_rn(decay, scores[stored(k)]), __dmul_rn(gain, widen(v[k])));
        scores[stored(k)] = y = __dadd_rn(y, drift);
        next |= (unsigned)(y >= 0) << k;
    }
    if (sharpness != 0) {
        const int replica = me / 4 / words < replicas ? me / 4 / words : 0;  // Or it is padding.
        const u64 key = drawn(keys[replica], number);
        next = 0;
#pragma unroll 1
        for (int k = 0; k < EACH; k += 2) {
            const u64 random = drawn(key, (me % (4 * words) * EACH + k) / 2);
            next |= (unsigned)noisy_upper(scores[stored(k)], sharpness, random) << k;
            next |= (unsigned)noisy_upper(scores[stored(k + 1)], sharpness, random >> 32) << (k + 1);
        }
    }
    const uint4 had = counts[me];
    counts[me] = make_uint4(had.x + spread(upper), had.y + spread(upper >> 4),
                            had.z + spread(upper >> 8), had.w + spread(upper >> 12));
    last[me] = upper;
    states[me] = next;
    signed_states(v, next, sign, low, high);
    begin(v, x, stages, room);
}

// One block for each replica and sum: of A^2, of the states, and of their overlap with each row of
// `earlier`. A replica has `words` groups, and as many words of states; a row has `pitch` words.
extern "C" __global__ void __launch_bounds__(BLOCK)
tally(double* groups, const u64* states, const u64* earlier, double* squares, i64* overlaps,
      int step, int replicas, int rows, int words, int pitch) {
    __shared__ int parts[BLOCK / 32];
    const int replica = blockIdx.x % replicas, row = (int)(blockIdx.x / replicas) - 2;
    if (row == -2) {
        double* own = groups + replica * words;
        for (int half = words / 2; half > 0; half /= 2) {
            for (int k = threadIdx.x; k < half; k += BLOCK) own[k] = __dadd_rn(own[k], own[k + half]);
            __syncthreads();
        }
        if (threadIdx.x == 0) squares[step * replicas + replica] = own[0];
        return;
    }
    const u64* now = states + replica * words;
    const u64* then = row < 0 ? now : earlier + (i64)row * pitch + replica * words;
    int count = 0;
    for (int k = threadIdx.x; k < words; k += BLOCK) count += __popcll(now[k] & then[k]);
    for (int apart = 16; apart > 0; apart /= 2) count += __shfl_xor_sync(ALL, count, apart);
    if (threadIdx.x % 32 == 0) parts[threadIdx.x / 32] = count;
    __syncthreads();
    if (threadIdx.x > 0) return;
    for (int k = 1; k < BLOCK / 32; ++k) count += parts[k];
    overlaps[((i64)step * (rows + 1) + row + 1) * replicas + replica] = count;
}
