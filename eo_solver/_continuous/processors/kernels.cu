// The couplings of continuous agents. The files in operators/ and tensors/ have the equations.
//
// Races: each address is written by one thread of a launch, and read by no other.

#include "hadamard.cu"

// Begin mix(S values). A tile that the copies do not fill is padded with zeros.
extern "C" __global__ void __launch_bounds__(BLOCK)
send(float* x, const double* __restrict__ values, const bits16* signs, int stages, int copies) {
    __shared__ float room[ROOM];
    const int first = thread_number() * EACH;
    const unsigned sign = signs[thread_number()];
    float v[EACH];
#pragma unroll
    for (int k = 0; k < EACH; ++k)
        v[k] = flip(first < copies ? narrow(values[first + k]) : 0.0f, sign >> k);
    begin(v, x, stages, room);
}

// Finish one mix, and begin the next with the gains. If it `swaps`, each copy first takes the value of
// its partner, two threads away. The gains are stored as [tile][register][thread].
extern "C" __global__ void __launch_bounds__(BLOCK)
weigh(float* x, const float* __restrict__ gains, int stages, int swaps) {
    __shared__ float room[ROOM];
    float v[EACH];
    finish(v, x, stages, room);
#pragma unroll
    for (int k = 0; k < EACH; ++k)
        v[k] = times(gains[stored(k)], swaps ? __shfl_xor_sync(ALL, v[k], 2) : v[k]);
    begin(v, x, stages, room);
}

// Finish the mix, and add S times that to the field.
extern "C" __global__ void __launch_bounds__(BLOCK)
receive(const float* x, double* __restrict__ field, const bits16* signs, int stages, int copies) {
    __shared__ float room[ROOM];
    const int first = thread_number() * EACH;
    const unsigned sign = signs[thread_number()];
    float v[EACH];
    finish(v, x, stages, room);
    if (first >= copies) return;
#pragma unroll
    for (int k = 0; k < EACH; ++k)
        field[first + k] = __dadd_rn(field[first + k], widen(flip(v[k], sign >> k)));
}

// sums = rows . values, with a block for each row.
extern "C" __global__ void __launch_bounds__(BLOCK)
project(double* sums, const float* __restrict__ rows, const float* __restrict__ values, i64 copies) {
    __shared__ double parts[BLOCK];
    const float* row = rows + blockIdx.x * copies;
    double sum = 0;
    for (i64 at = threadIdx.x; at < copies; at += BLOCK)
        sum = __dadd_rn(sum, widen(times(row[at], values[at])));
    parts[threadIdx.x] = sum;
    __syncthreads();
    if (threadIdx.x > 0) return;
    for (int k = 1; k < BLOCK; ++k) sum = __dadd_rn(sum, parts[k]);
    sums[blockIdx.x] = sum;
}

// out += weights . rows, with a thread for each copy.
extern "C" __global__ void __launch_bounds__(BLOCK)
add_rows(float* out, const float* __restrict__ weights, const float* __restrict__ rows, i64 count,
         i64 copies) {
    const i64 at = (i64)blockIdx.x * BLOCK + threadIdx.x;
    if (at >= copies) return;
    float sum = out[at];
    for (i64 k = 0; k < count; ++k) sum = add(sum, times(weights[k], rows[k * copies + at]));
    out[at] = sum;
}

// vectors.gaussians, with a thread for each number.
extern "C" __global__ void __launch_bounds__(BLOCK)
gaussians(double* out, const short* __restrict__ quantiles, u64 key, double scale, i64 count) {
    const i64 at = (i64)blockIdx.x * BLOCK + threadIdx.x;
    if (at >= count) return;
    const u64 word = drawn(key, (u64)(at >> 2));
    out[at] = __dmul_rn(scale, (double)quantiles[(word >> (16 * (at & 3))) & 0xFFFF]);
}

// add_terms of tensors/kernels.py, with a thread for each place. A group has 4 terms.
extern "C" __global__ void __launch_bounds__(BLOCK)
add_terms(float* out, const float* first, const float* second, const float* third,
          const float* signs, const i64* shifts, float weight, int factors, int terms, int length) {
    const i64 j = (i64)blockIdx.x * BLOCK + threadIdx.x, last = length - 1;
    float sum = out[j], total = 0.0f;
    for (int k = 0; k < terms; ++k) {
        const i64* shift = shifts + 4 * k;
        float term = times(signs[(j + shift[3]) & last], first[(j + shift[0]) & last]);
        term = times(term, second[(j + shift[1]) & last]);
        if (factors == 3) term = times(term, third[(j + shift[2]) & last]);
        total = k % 4 ? add(total, term) : term;
        if (k % 4 == 3) sum = add(sum, times(weight, total));
    }
    out[j] = sum;
}
