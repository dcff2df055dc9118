// The quick way to run a kernel: one block at a time, and a fiber for each thread, which runs until
// it waits. This sees a barrier that some thread never reaches, and shared memory that is read before
// it is written. It cannot see races.
#include <setjmp.h>
#include <ucontext.h>

#include <cstring>

#define __shared__ static __attribute__((section("shared_memory")))
extern char __start_shared_memory[], __stop_shared_memory[];
static struct { unsigned x; } threadIdx, blockIdx;

namespace emulator {
constexpr unsigned THREADS = 256;
struct Barrier { unsigned size, arrived, passed; };
struct Warp { Barrier barrier{32}; unsigned turn[32], values[2][32]; };
struct Team { Barrier barrier{THREADS}; Warp warps[THREADS / 32]; };
struct Fiber { jmp_buf place; bool done; char stack[32768]; };
static Team block;
static Fiber fibers[THREADS];
static jmp_buf scheduler;
static bool progressed;
static const char* failure;
static void (*kernel)(void**);
static void** arguments;

inline Team& team() { return block; }
inline void fail(const char* reason) { failure = reason; }

// Unlike swapcontext, these make no call to the system.
static void __attribute__((noinline)) jump(jmp_buf from, jmp_buf to) {
    if (!_setjmp(from)) _longjmp(to, 1);
}

inline void wait(Barrier& barrier) {
    const unsigned passed = barrier.passed;
    progressed = true;
    if (++barrier.arrived == barrier.size) barrier = {barrier.size, 0, passed + 1};
    while (barrier.passed == passed) jump(fibers[threadIdx.x].place, scheduler);
}

static void live() {
    for (;;) {
        jump(fibers[threadIdx.x].place, scheduler);
        kernel(arguments);
        fibers[threadIdx.x].done = progressed = true;
    }
}

static void __attribute__((noinline)) create(Fiber& fiber) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    makecontext(&context, live, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

// Returns what went wrong, if anything. Odd blocks run their threads backwards, to vary the order.
inline const char* launch(unsigned first, unsigned stop, void (*body)(void**), void** values) {
    kernel = body, arguments = values, failure = nullptr;
    for (threadIdx.x = 0; threadIdx.x < THREADS; ++threadIdx.x) create(fibers[threadIdx.x]);
    for (blockIdx.x = first; blockIdx.x < stop; ++blockIdx.x) {
        block = {};
        std::memset(__start_shared_memory, 0xAB, __stop_shared_memory - __start_shared_memory);
        for (Fiber& fiber : fibers) fiber.done = false;
        for (bool waiting = true; waiting;) {
            waiting = progressed = false;
            for (unsigned k = 0; k < THREADS; ++k) {
                threadIdx.x = blockIdx.x % 2 ? THREADS - 1 - k : k;
                if (!fibers[threadIdx.x].done) jump(scheduler, fibers[threadIdx.x].place);
                waiting |= !fibers[threadIdx.x].done;
            }
            if (waiting && !progressed) return "a barrier was never reached";
        }
    }
    return failure;
}
}  // namespace emulator
