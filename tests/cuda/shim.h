// Lets g++ compile the kernels, and runs a launch on the CPU, one block after another.
//
// Each CUDA thread is a fiber, which is quick and notices threads that part ways at a barrier.
// With SHIM_RACES the thread sanitiser takes the fibers for threads that only the barriers put in order.
// Each kernel file is built four times, and <string>, <thread> or <vector> would cost more than most of them.
#pragma once
#include <math.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>

#ifdef SHIM_RACES
#include <sanitizer/tsan_interface.h>
#endif

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static
#define __syncthreads() shim::barrier(__LINE__)
#define threadIdx (shim::place().thread)
#define blockIdx (shim::place().block)
#define gridDim (shim::place().grid)
#define SHIM_OWN __attribute__((noipa, no_sanitize("address", "thread", "undefined")))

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

// What the thread sanitiser is told. A round takes all threads of a block to their next barrier.
constexpr unsigned HOST = MOST_THREADS;
#ifdef SHIM_RACES
inline char round_begins, round_ends;
inline void* identities[HOST + 1];
SHIM_OWN inline void publish(unsigned who) { __tsan_release(who == HOST ? &round_begins : &round_ends); }
SHIM_OWN inline void catch_up(unsigned who) { __tsan_acquire(who == HOST ? &round_ends : &round_begins); }
SHIM_OWN inline void become(unsigned who) {
    if (!identities[HOST]) identities[HOST] = __tsan_get_current_fiber();
    if (!identities[who]) identities[who] = __tsan_create_fiber(0);
    __tsan_switch_to_fiber(identities[who], __tsan_switch_to_fiber_no_sync);
}
#else
__attribute__((always_inline)) inline void publish(unsigned) {}
__attribute__((always_inline)) inline void catch_up(unsigned) {}
__attribute__((always_inline)) inline void become(unsigned) {}
#endif

constexpr int FINISHED = -1;
using Resume = void* [5];  // for __builtin_setjmp, which is several times quicker than the C library's
struct Machine {
    bool running, together;
    Place place;
    Body body;
    void** arguments;
    unsigned threads, started;
    int waits_at;  // where the block's first thread does: the line of a barrier, or FINISHED
    Resume scheduler, fibers[MOST_THREADS];
    char stacks[MOST_THREADS][(1 << 16) + 320];  // not a power of two apart, or their tops would share a cache set
};
inline Machine machine;

#ifdef __SANITIZE_THREAD__
SHIM_OWN  // hidden from the sanitiser and the tracer
#endif
inline const Place& place() { return machine.place; }

SHIM_OWN inline void jump(Resume to) { __builtin_longjmp(to, 1); }

// Hand over to the next thread, and from the last one to the scheduler.
SHIM_OWN inline void barrier(int line) {
    const unsigned t = machine.place.thread.x++;
    if (t == 0) machine.waits_at = line;
    else if (line != machine.waits_at) machine.together = false;
    const bool last = t + 1 == machine.threads || t + 1 == machine.started;
    publish(t);
    become(last ? HOST : t + 1);
    if (!__builtin_setjmp(machine.fibers[t])) jump(last ? machine.scheduler : machine.fibers[t + 1]);
    catch_up(t);
}

SHIM_OWN inline void fiber_main() {
    catch_up(machine.place.thread.x);
    for (;;) {
        machine.body(machine.arguments);
        barrier(FINISHED);
    }
}

// Run on from the current thread. Only a fiber's first entry needs a context switch, which is a system call.
SHIM_OWN inline void advance() {
    if (__builtin_setjmp(machine.scheduler)) return;
    const unsigned t = machine.place.thread.x;
    become(t);
    if (t < machine.started) jump(machine.fibers[t]);
    machine.started = t + 1;
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {machine.stacks[t], 0, sizeof machine.stacks[t]};
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
}

SHIM_OWN inline const char* launch(Body body, void** arguments, Index grid, unsigned threads) {
    machine.body = body;
    machine.arguments = arguments;
    machine.threads = threads;
    machine.running = machine.together = true;
    for (unsigned long long n = 0; n < 1ull * grid.x * grid.y * grid.z; ++n) {
        machine.place = {{0, 0, 0}, block_number(n, grid), grid};
        do {
            publish(HOST);
            for (machine.place.thread.x = 0; machine.place.thread.x < threads;) advance();
            catch_up(HOST);
            if (!machine.together) {
                machine.started = 0;
                return "the threads of a block do not all reach the same barrier";
            }
        } while (machine.waits_at != FINISHED);
    }
    machine.running = false;
    return nullptr;
}

// While one exists, denormals count as zero in this thread.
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

// The parameters' types as NumPy spells them, with a star for a pointer.
template <class T, class Value = std::remove_pointer_t<T>>
constexpr char spelling[] = {
    std::is_pointer_v<T> ? '*' : ' ',
    std::is_class_v<Value> ? 'c' : std::is_floating_point_v<Value> ? 'f' : 'i',
    sizeof(Value) < 10 ? '0' + sizeof(Value) : '0' + sizeof(Value) / 10,
    sizeof(Value) < 10 ? '\0' : '0' + sizeof(Value) % 10,
    '\0',
};
template <class... Parameters>
constexpr const char* spellings[] = {spelling<Parameters>..., nullptr};

struct Kernel {
    Body body;
    const char* const* parameters;
};

template <auto kernel, class... Parameters, size_t... I>
constexpr Kernel describe(void (*)(Parameters...), std::index_sequence<I...>) {
    return {[](void** arguments) { kernel(*static_cast<Parameters*>(arguments[I])...); }, spellings<Parameters...>};
}

template <auto kernel, class... Parameters>
constexpr Kernel describe(void (*function)(Parameters...)) {
    return describe<kernel>(function, std::index_sequence_for<Parameters...>{});
}

extern const Kernel kernels[];  // written out beside the kernels' source

}  // namespace shim

extern "C" const char* const* shim_parameters(int kernel) { return shim::kernels[kernel].parameters; }

extern "C" const char* shim_launch(int kernel, void** arguments, const unsigned* grid, unsigned threads) {
    shim::FlushDenormals as_cupy_compiles;
    return shim::launch(shim::kernels[kernel].body, arguments, {grid[0], grid[1], grid[2]}, threads);
}

// For the tracer: who is running, and which addresses are the shim's own.
extern "C" SHIM_OWN bool shim_locate(const void* address, unsigned long long* block, unsigned* thread) {
    const shim::Place& at = shim::machine.place;
    *block = at.block.x + 1ull * at.grid.x * (at.block.y + 1ull * at.grid.y * at.block.z);
    *thread = at.thread.x;
    return !shim::machine.running || (address >= &shim::machine && address < &shim::machine + 1);
}
