// The slow way to run a kernel, for the compiler's sanitizers: a program with a real thread for each
// of CUDA's. Even and odd blocks run at once, in two teams that never wait for each other. Each team
// has its own copy of the kernels, and so of their shared memory.
#include <pthread.h>

#include <cstdio>
#include <cstdlib>
#include <thread>
#include <vector>

#define __shared__ static
static thread_local struct { unsigned x; } threadIdx, blockIdx;

namespace emulator {
constexpr unsigned THREADS = 256;
struct Barrier {
    pthread_barrier_t own;
    Barrier(unsigned size) { pthread_barrier_init(&own, nullptr, size); }
};
struct Warp { Barrier barrier{32}; unsigned turn[32] = {}, values[2][32]; };
struct Team { Barrier barrier{THREADS}; Warp warps[THREADS / 32]; };
static Team teams[2];

inline Team& team() { return teams[blockIdx.x % 2]; }
inline void wait(Barrier& barrier) { pthread_barrier_wait(&barrier.own); }
inline void fail(const char* reason) { std::fputs(reason, stderr), std::_Exit(1); }

// Reads each argument's length and bytes from standard input, and writes them all out afterwards.
inline int launch(unsigned blocks, void (*even)(void**), void (*odd)(void**)) {
    std::vector<std::vector<char>> buffers;
    std::vector<void*> arguments;
    for (size_t length; std::fread(&length, sizeof length, 1, stdin);) {
        arguments.push_back(buffers.emplace_back(length).data());
        if (std::fread(arguments.back(), 1, length, stdin) != length) return 1;
    }
    std::vector<std::thread> threads;
    for (unsigned k = 0; k < 2 * THREADS; ++k)
        threads.emplace_back([&, k] {
            threadIdx.x = k / 2;
            for (blockIdx.x = k % 2; blockIdx.x < blocks; blockIdx.x += 2) {
                (k % 2 ? odd : even)(arguments.data());
                wait(team().barrier);
            }
        });
    for (auto& thread : threads) thread.join();
    for (auto& buffer : buffers) std::fwrite(buffer.data(), 1, buffer.size(), stdout);
    return 0;
}
}  // namespace emulator
