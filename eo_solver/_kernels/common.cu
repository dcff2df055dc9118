// What the kernels of every method begin with.

typedef long long i64;
typedef unsigned long long u64;

// CuPy compiles with -ftz=true, which would flush the tiny numbers that the CPU keeps.
#ifdef __CUDA_ARCH__
#define EXACT(name, instruction, sign)                                   \
    __device__ __forceinline__ float name(float a, float b) {            \
        asm(instruction " %0, %0, %1;" : "+f"(a) : "f"(b));              \
        return a;                                                        \
    }
__device__ __forceinline__ double widen(float a) {
    double wide;
    asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(a));
    return wide;
}
__device__ __forceinline__ float narrow(double a) {
    float near;
    asm("cvt.rn.f32.f64 %0, %1;" : "=f"(near) : "d"(a));
    return near;
}
#else
#define EXACT(name, instruction, sign) inline float name(float a, float b) { return a sign b; }
inline double widen(float a) { return a; }
inline float narrow(double a) { return a; }
#endif
EXACT(add, "add.rn.f32", +)
EXACT(subtract, "sub.rn.f32", -)
EXACT(times, "mul.rn.f32", *)

// That output of the SplitMix64 sequence which starts at the key.
__device__ __forceinline__ u64 drawn(u64 key, u64 position) {
    u64 x = key + 0x9E3779B97F4A7C15ull * position;
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBull;
    return x ^ (x >> 31);
}

// coins.upper for one copy, whose half of a SplitMix64 output is `random`.
__device__ __forceinline__ bool noisy_upper(double y, double sharpness, unsigned random) {
    const float x = __uint_as_float(__float_as_uint(narrow(__dmul_rn(y, sharpness))) & 0x7fffffffu);
    float growth = add(1.0f, times(x, add(1.0f, times(x, add(0.5f, times(x, (float)(1.0 / 6)))))));
#pragma unroll
    for (int k = 0; k < 7; ++k) growth = times(growth, growth);
    const float product = times((float)(int)(random >> 1 | 1), add(1.0f, growth));
    return (y >= 0) != (__float_as_uint(product) < 0x4f000000u);  // 2^31: positive floats sort as bits
}

