// Watches every load and store of a kernel. g++ -fsanitize=thread inserts the calls; this file answers them in place
// of the sanitiser's library. It finds what one block after another would hide: arrays that two blocks race on,
// and shared memory read before its block wrote it. It also counts the 32-byte sectors that each warp touches.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <set>
#include <tuple>
#include <unordered_map>
#include <vector>

extern "C" bool shim_locate(const void*, unsigned long long*, unsigned*);
extern "C" char __executable_start, _end;

namespace {

constexpr unsigned WARP = 32, SECTOR = 32;
struct Array {
    char* start;
    size_t bytes, item;
};
struct Use {
    unsigned long long block;
    bool written, shared;
};
struct Request {  // what a warp asks for with one instruction
    std::set<uintptr_t> items;
    size_t item;
};

bool active = false;
std::vector<Array> arrays;
std::unordered_map<const void*, Use> uses;
std::map<std::pair<unsigned, const void*>, unsigned> visits;  // of each thread to each instruction
std::map<std::tuple<unsigned, const void*, unsigned>, Request> requests;
unsigned long long current_block, touched, needed;

void fail(const char* cause) {
    fprintf(stderr, "%s\n", cause);
    _Exit(1);
}

void close_block() {
    for (const auto& [key, request] : requests) {
        std::set<uintptr_t> sectors;
        for (uintptr_t address : request.items) sectors.insert(address / SECTOR);
        touched += sectors.size();
        needed += (request.items.size() * request.item + SECTOR - 1) / SECTOR;
    }
    requests.clear();
    visits.clear();
}

void record(char* address, bool write, const void* instruction) {
    unsigned long long block;
    unsigned thread;
    if (shim_locate(address, &block, &thread)) return;
    if (block != current_block) close_block();
    current_block = block;
    const auto known = uses.find(address);
    for (const Array& array : arrays) {
        if (address < array.start || address >= array.start + array.bytes) continue;
        Use& use = known == uses.end() ? uses[address] = {block, false, false} : known->second;
        use.written |= write;
        use.shared |= use.block != block;
        if (use.written && use.shared) fail("two blocks race on an array");
        Request& request = requests[{thread / WARP, instruction, visits[{thread, instruction}]++}];
        request.item = array.item;
        request.items.insert(uintptr_t(address) / array.item * array.item);
        return;
    }
    if (address < &__executable_start || address >= &_end) return;  // an argument, not shared memory
    if (write) uses[address] = {block, true, false};
    else if (known == uses.end() || known->second.block != block) fail("shared memory is read before it is written");
}

void access(void* address, bool write, const void* instruction) {
    if (!active) return;
    active = false;  // the containers above may be instrumented too
    record(static_cast<char*>(address), write, instruction);
    active = true;
}

}  // namespace

void trace_array(char* start, size_t bytes, size_t item) { arrays.push_back({start, bytes, item}); }

void trace_begin() {
    touched = needed = current_block = 0;
    active = true;
}

void trace_end(int kernel) {
    active = false;
    close_block();
    fprintf(stderr, "sectors %d %llu %llu\n", kernel, touched, needed);
    arrays.clear();
    uses.clear();
}

#define HOOKS(size)                                                                                     \
    extern "C" void __tsan_read##size(void* address) { access(address, false, __builtin_return_address(0)); } \
    extern "C" void __tsan_write##size(void* address) { access(address, true, __builtin_return_address(0)); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16) HOOKS(_range)
extern "C" void __tsan_init() {}
extern "C" void __tsan_func_entry(void*) {}
extern "C" void __tsan_func_exit() {}
extern "C" void __tsan_vptr_update(void*, void*) {}
