/* Runs the threads of a translated kernel one by one, and watches every word of memory that they touch. */
#include <setjmp.h>
#include <stdint.h>

#define POISON 0xFFF7DEADFFF7DEADull
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define FMA(a, b, c) _Generic((a), float: __builtin_fmaf(a, b, c), double: __builtin_fma(a, b, c))

enum { READS, READS_CONSTANT, WRITES };
enum { MANY = -1 };

/* Threads count from 1. A word's reader and writer are those of its `launch`. */
typedef struct { int32_t is_written, launch, reader, writer; } Word;
typedef struct { uint64_t start, size; Word* words; } Allocation;
typedef void Kernel(const uint64_t*, uint32_t, uint32_t);

static const Allocation* allocations;
static int32_t allocation_count, this_launch, this_thread;
static const char* fault;
static jmp_buf way_out;

static float as_f32(uint64_t bits) { return (union { uint32_t bits; float value; }){bits}.value; }
static double as_f64(uint64_t bits) { return (union { uint64_t bits; double value; }){bits}.value; }
static uint64_t bits_f32(float value) { return (union { float value; uint32_t bits; }){value}.bits; }
static uint64_t bits_f64(double value) { return (union { double value; uint64_t bits; }){value}.bits; }

static void require(int holds, const char* otherwise) {
    if (!holds) fault = otherwise, longjmp(way_out, 1);
}

static void touch(uint64_t address, uint64_t size, int way) {
    const Allocation* own = allocations;
    while (own < allocations + allocation_count && address - own->start >= own->size) own++;
    require(own < allocations + allocation_count && address + size <= own->start + own->size, "out of bounds");
    require(address % size == 0, "misaligned");
    for (Word* word = own->words + (address - own->start) / 4; size; size -= 4, word++) {
        if (word->launch != this_launch) word->launch = this_launch, word->reader = word->writer = 0;
        require(!word->writer || (word->writer == this_thread && way != READS_CONSTANT), "a race");
        if (way == WRITES) {
            require(!word->reader || word->reader == this_thread, "a race");
            word->is_written = 1, word->writer = this_thread;
        } else {
            require(word->is_written, "a read of unwritten memory");
            int is_alone = way == READS && (!word->reader || word->reader == this_thread);
            word->reader = is_alone ? this_thread : MANY;
        }
    }
}

/* Returns the fault, if there is one. */
const char* launch(
    Kernel* kernel, const uint64_t* arguments, int blocks, int lanes, int number, const Allocation* all, int count
) {
    allocations = all, allocation_count = count, this_launch = number, fault = 0;
    if (!setjmp(way_out))
        for (this_thread = 1; this_thread <= blocks * lanes; this_thread++)
            kernel(arguments, (this_thread - 1) / lanes, (this_thread - 1) % lanes);
    return fault;
}
