// Lets g++ compile the kernels, and runs a launch on the CPU, one block after another.
//
// By default each CUDA thread is a fiber, which is quick and notices threads that part ways at a barrier.
// With SHIM_OS_THREADS each is a thread of the system, so that the sanitisers see the kernel as they would any program.
#pragma once
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <ucontext.h>

#include <string>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() shim::barrier(__LINE__)
#define threadIdx (shim::place().thread)
#define blockIdx (shim::place().block)
#define gridDim (shim::place().grid)
#define SHIM_OWN __attribute__((noinline, no_sanitize("thread")))

inline void sincospi(double x, double* s, double* c) { sincos(M_PI * x, s, c); }
inline void sincospif(float x, float* s, float* c) { sincosf(float(M_PI * x), s, c); }

inline unsigned __umulhi(unsigned a, unsigned b) { return unsigned(1ull * a * b >> 32); }

// The fast functions, with their last bits cut: CUDA promises 2^-21.4 for a sine between -pi and pi.
#define __expf(x) (expf(x) * (1 - 0x1p-21f))
#define __sincosf(x, s, c) shim_sincos(x, s, c)
inline void shim_sincos(float x, float* s, float* c) {
    sincosf(x, s, c);
    *s = float(int(*s * 0x1p21f)) * 0x1p-21f;
    *c = float(int(*c * 0x1p21f)) * 0x1p-21f;
}

namespace shim {

struct Index {
    unsigned x, y, z;
};
struct Place {
    Index thread, block, grid;
};
using Body = void (*)(void**);
constexpr unsigned MOST_THREADS = 1024;

inline Index block_number(unsigned long long n, Index grid) {
    return {unsigned(n % grid.x), unsigned(n / grid.x % grid.y), unsigned(n / grid.x / grid.y)};
}

#ifdef SHIM_OS_THREADS

inline thread_local Place here;
inline pthread_barrier_t meeting;
inline const Place& place() { return here; }
inline void barrier(int) { pthread_barrier_wait(&meeting); }

inline const char* launch(Body body, void** arguments, Index grid, unsigned threads) {
    pthread_barrier_init(&meeting, nullptr, threads);
    std::vector<std::thread> pool;
    for (unsigned t = 0; t < threads; ++t)
        pool.emplace_back([=] {
            for (unsigned long long n = 0; n < 1ull * grid.x * grid.y * grid.z; ++n) {
                here = {{t, 0, 0}, block_number(n, grid), grid};
                body(arguments);
                barrier(0);  // the next block reuses the shared memory
            }
        });
    for (std::thread& each : pool) each.join();
    pthread_barrier_destroy(&meeting);
    return nullptr;
}

#else

constexpr int FINISHED = -1;
struct Fiber {
    jmp_buf resume;
    bool started;
    int waits_at;  // the line of a barrier, or FINISHED
    char stack[1 << 16];
};
struct Machine {
    bool running;
    Place place;
    Body body;
    void** arguments;
    jmp_buf scheduler;
    Fiber fibers[MOST_THREADS];
};
inline Machine machine;

SHIM_OWN inline const Place& place() { return machine.place; }

SHIM_OWN inline void barrier(int line) {
    Fiber& self = machine.fibers[machine.place.thread.x];
    self.waits_at = line;
    if (!_setjmp(self.resume)) _longjmp(machine.scheduler, 1);
}

SHIM_OWN inline void fiber_main() {
    for (;;) {
        machine.body(machine.arguments);
        barrier(FINISHED);
    }
}

// Run one thread up to its next barrier. Only the first entry needs a context switch, which is a system call.
SHIM_OWN inline void advance(Fiber& fiber) {
    if (_setjmp(machine.scheduler)) return;
    if (fiber.started) _longjmp(fiber.resume, 1);
    fiber.started = true;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

SHIM_OWN inline const char* launch(Body body, void** arguments, Index grid, unsigned threads) {
    machine.body = body;
    machine.arguments = arguments;
    machine.running = true;
    for (unsigned long long n = 0; n < 1ull * grid.x * grid.y * grid.z; ++n) {
        machine.place = {{0, 0, 0}, block_number(n, grid), grid};
        do {
            bool together = true;
            for (unsigned t = 0; t < threads; ++t) {
                machine.place.thread.x = t;
                advance(machine.fibers[t]);
                together &= machine.fibers[t].waits_at == machine.fibers[0].waits_at;
            }
            if (!together) {
                for (Fiber& fiber : machine.fibers) fiber.started = false;
                return "the threads of a block do not all reach the same barrier";
            }
        } while (machine.fibers[0].waits_at != FINISHED);
    }
    machine.running = false;
    return nullptr;
}

#endif

// While one exists, denormals count as zero in this thread and in those that it starts.
struct FlushDenormals {
#if defined(__x86_64__)
    const unsigned before = __builtin_ia32_stmxcsr();
    FlushDenormals() { __builtin_ia32_ldmxcsr(before | 0x8040); }
    ~FlushDenormals() { __builtin_ia32_ldmxcsr(before); }
#elif defined(__aarch64__) && !defined(__clang__)
    const unsigned before = __builtin_aarch64_get_fpcr();
    FlushDenormals() { __builtin_aarch64_set_fpcr(before | 1 << 24); }
    ~FlushDenormals() { __builtin_aarch64_set_fpcr(before); }
#endif
};

// A parameter's type as NumPy spells it, with a star for a pointer.
template <class T>
std::string spelling() {
    using Value = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char* kind = std::is_class_v<Value> ? "c" : std::is_floating_point_v<Value> ? "f" : "i";
    return (std::is_pointer_v<T> ? "*" : "") + (kind + std::to_string(sizeof(Value))) + " ";
}

struct Kernel {
    Body body;
    std::string parameters;
};

template <auto kernel, class... Parameters, size_t... I>
Kernel describe(void (*)(Parameters...), std::index_sequence<I...>) {
    return {[](void** arguments) { kernel(*static_cast<Parameters*>(arguments[I])...); }, (spelling<Parameters>() + ...)};
}

template <auto kernel, class... Parameters>
Kernel describe(void (*function)(Parameters...)) {
    return describe<kernel>(function, std::index_sequence_for<Parameters...>{});
}

extern const std::vector<Kernel> kernels;  // written out beside the kernels' source

}  // namespace shim

extern "C" const char* shim_parameters(int kernel) { return shim::kernels[kernel].parameters.c_str(); }

extern "C" const char* shim_launch(int kernel, void** arguments, const unsigned* grid, unsigned threads) {
    shim::FlushDenormals as_cupy_compiles;
    return shim::launch(shim::kernels[kernel].body, arguments, {grid[0], grid[1], grid[2]}, threads);
}

#ifndef SHIM_OS_THREADS
// For the tracer: who is running, and which addresses are the shim's own.
extern "C" SHIM_OWN bool shim_locate(const void* address, unsigned long long* block, unsigned* thread) {
    const shim::Place& at = shim::machine.place;
    *block = at.block.x + 1ull * at.grid.x * (at.block.y + 1ull * at.grid.y * at.block.z);
    *thread = at.thread.x;
    return !shim::machine.running || (address >= &shim::machine && address < &shim::machine + 1);
}
#endif
