// Replays recorded launches from standard input, and writes each array afterwards to standard output.
// Every array gets an allocation of exactly its size, so that the address sanitiser sees an overrun.
//
// A launch is int64 words: kernel, grid x, y, z, threads, the count of arguments; then for each argument its
// item size (0 for a scalar), its length in bytes, and those bytes.
#include <cstdio>
#include <cstdlib>
#include <vector>

extern "C" const char* shim_launch(int, void**, const unsigned*, unsigned);
#ifdef SHIM_TRACE
void trace_array(char* start, size_t bytes, size_t item);
void trace_begin();
void trace_end(int kernel);
#endif

static bool read_word(long long& word) { return fread(&word, sizeof word, 1, stdin) == 1; }

int main() {
    for (long long head[6]; fread(head, sizeof head, 1, stdin) == 1;) {
        const size_t count = head[5];
        std::vector<char*> data(count);
        std::vector<long long> items(count), sizes(count);
        std::vector<void*> arguments(count);
        for (size_t i = 0; i < count; ++i) {
            if (!read_word(items[i]) || !read_word(sizes[i])) return 2;
            if (posix_memalign(reinterpret_cast<void**>(&data[i]), 256, sizes[i])) return 2;  // as cudaMalloc aligns
            if (fread(data[i], 1, sizes[i], stdin) != size_t(sizes[i])) return 2;
            arguments[i] = items[i] ? static_cast<void*>(&data[i]) : data[i];
#ifdef SHIM_TRACE
            if (items[i]) trace_array(data[i], sizes[i], items[i]);
#endif
        }
        const unsigned grid[] = {unsigned(head[1]), unsigned(head[2]), unsigned(head[3])};
#ifdef SHIM_TRACE
        trace_begin();
#endif
        if (const char* failure = shim_launch(head[0], arguments.data(), grid, head[4])) {
            fprintf(stderr, "%s\n", failure);
            return 1;
        }
#ifdef SHIM_TRACE
        trace_end(head[0]);
#endif
        for (size_t i = 0; i < count; ++i) {
            if (items[i]) fwrite(data[i], 1, sizes[i], stdout);
            free(data[i]);
        }
    }
}
