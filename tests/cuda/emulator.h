// Runs unchanged CUDA source on the CPU: one block at a time, and one fiber for each thread.
// A fiber runs until it waits at a barrier, so this cannot see races. It does see a barrier that
// some thread never reaches.
#include <ucontext.h>

#include <functional>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static

struct alignas(16) uint4 { unsigned x, y, z, w; };
inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }
static struct { unsigned x; } threadIdx, blockIdx;

namespace emulator {
struct Barrier { unsigned arrived, passed; };
struct Warp { Barrier barrier; int values[2][32]; };
struct Fiber { ucontext_t context; bool done; char stack[32768]; };
static ucontext_t scheduler;
static std::vector<Fiber> fibers;
static Warp warps[32];
static Barrier block;
static bool progressed;
static std::function<void()> kernel;

inline void wait(Barrier& barrier, unsigned size) {
    const unsigned passed = barrier.passed;
    progressed = true;
    if (++barrier.arrived == size) barrier = {0, passed + 1};
    while (barrier.passed == passed) swapcontext(&fibers[threadIdx.x].context, &scheduler);
}

// Every lane's value. Two buffers take turns, so a fast lane cannot overwrite a slow one's.
inline const int* exchange(int value) {
    Warp& warp = warps[threadIdx.x / 32];
    int* values = warp.values[warp.barrier.passed % 2];
    values[threadIdx.x % 32] = value;
    wait(warp.barrier, 32);
    return values;
}

inline void enter() {
    kernel();
    fibers[threadIdx.x].done = progressed = true;
}

// Returns 1 on a deadlock. Odd blocks run their threads backwards, to vary the order.
inline int launch(unsigned blocks, unsigned threads, std::function<void()> body) {
    kernel = body;
    fibers.resize(threads);
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        for (Fiber& fiber : fibers) {
            getcontext(&fiber.context);
            fiber.context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
            fiber.context.uc_link = &scheduler;
            fiber.done = false;
            makecontext(&fiber.context, enter, 0);
        }
        for (bool waiting = true; waiting;) {
            waiting = progressed = false;
            for (unsigned k = 0; k < threads; ++k) {
                threadIdx.x = blockIdx.x % 2 ? threads - 1 - k : k;
                Fiber& fiber = fibers[threadIdx.x];
                if (!fiber.done) swapcontext(&scheduler, &fiber.context);
                waiting |= !fiber.done;
            }
            if (waiting && !progressed) return 1;
        }
    }
    return 0;
}
}  // namespace emulator

inline void __syncthreads() { emulator::wait(emulator::block, emulator::fibers.size()); }
inline void __syncwarp() { emulator::exchange(0); }
inline int __shfl_xor_sync(unsigned, int value, int mask) {
    return emulator::exchange(value)[threadIdx.x % 32 ^ mask];
}
inline unsigned __ballot_sync(unsigned, int vote) {
    const int* votes = emulator::exchange(vote);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; ++lane) bits |= unsigned(votes[lane] != 0) << lane;
    return bits;
}
template <class T> T atomicAdd(T* address, T value) { return (*address += value) - value; }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dmul_rn(double a, double b) { return a * b; }
