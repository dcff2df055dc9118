// mix(x) = H S H x in float32, as in hadamard.py. It takes a sweep within the tiles (`begin`), sweeps
// `across` them, and a sweep within them again (`finish`). A caller's kernel finishes one mix, does
// its pointwise work in phase 0, and begins the next.
//
// A block takes a tile of 4096 copies: 16 for each thread, in registers. In phase p the 16 differ in
// the bits 4p to 4p + 3 of their place in the tile, so four stages of a transform need no other
// thread. Shared memory leads from one phase to the next. A thread's 16 signs are one short. The host
// allows at most 2^30 copies.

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
