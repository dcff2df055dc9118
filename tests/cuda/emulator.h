// What the kernels need of CUDA, to run unchanged on the CPU. fibers.h or threads.h comes first, and
// gives threadIdx, blockIdx, __shared__, a Barrier to `wait` at, `team()` and `fail`.
#include <cstring>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)

struct alignas(16) uint4 { unsigned x, y, z, w; };
inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }

namespace emulator {
template <class To, class From> To cast(From value) {
    static_assert(sizeof(To) == sizeof(From));
    To same;
    std::memcpy(&same, &value, sizeof same);
    return same;
}

// Every lane's value. Two buffers take turns, so a fast lane cannot overwrite a slow one's.
inline const unsigned* exchange(unsigned mask, unsigned value) {
    if (mask != ~0u) fail("a mask leaves out lanes that take part");
    Warp& warp = team().warps[threadIdx.x / 32];
    unsigned* values = warp.values[warp.turn[threadIdx.x % 32] ^= 1];
    values[threadIdx.x % 32] = value;
    wait(warp.barrier);
    return values;
}
}  // namespace emulator

inline void __syncthreads() { emulator::wait(emulator::team().barrier); }
inline void __syncwarp() { emulator::exchange(~0u, 0); }
template <class T> T __shfl_xor_sync(unsigned mask, T value, int apart) {
    using emulator::cast;
    return cast<T>(emulator::exchange(mask, cast<unsigned>(value))[threadIdx.x % 32 ^ apart]);
}
inline unsigned __ballot_sync(unsigned mask, int vote) {
    const unsigned* votes = emulator::exchange(mask, vote);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(votes[lane] != 0) << lane;
    return bits;
}
template <class T> T atomicAdd(T* address, T value) {
    return __atomic_fetch_add(address, value, __ATOMIC_RELAXED);
}
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline unsigned __float_as_uint(float x) { return emulator::cast<unsigned>(x); }
inline float __uint_as_float(unsigned x) { return emulator::cast<float>(x); }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dsqrt_rn(double a) { return __builtin_sqrt(a); }
inline double __dmul_rn(double a, double b) { return a * b; }
