/* Compile the kernels once for each instruction set and precision, and choose among them at run time. */

#include "kernels.h"

#include <float.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define JOIN_EXPANDED(a, b) a##_##b
#define JOIN(a, b) JOIN_EXPANDED(a, b)
#define UNROLLED _Pragma("GCC unroll 16")

enum {
    CACHE_LINE = 64,
    /* The block of a product that stays in registers is this many vectors wide. */
    BLOCK_VECTORS = 3,
    /* Strips that are copied and multiplied together. The part of Z that goes with them fills half of an L1 cache. */
    PANEL_STRIPS = 4,
    /* Fewer rows do not pay for loading and storing Y^T X; with more, a strip leaves the L1 cache. */
    SHORT_TILE_ROWS = 48,
    TALL_TILE_ROWS = 128,
    /* Two tiles of this size stay in the L2 cache, beside as much of Z and Y^T X. */
    SMALL_TILE_BYTES = 200 << 10,
    LARGEST_TILE_BYTES = 4 << 20,
    /* Sums run over this many rows in the working precision, and go on in double precision. */
    PARTIAL_SUM_ROWS = 4096,
    /* So many rows make whole batches of transforms, and fill whole cache lines where the columns lie together. */
    RECORDS_AT_ONCE = 16,
    /* A plain sum fetches this far ahead, since the processor's own prefetcher stops at the end of each page. */
    PREFETCH_BYTES = 2048,
};

static ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

static ptrdiff_t round_up(ptrdiff_t count, ptrdiff_t unit) { return (count + unit - 1) / unit * unit; }

static ptrdiff_t item_size(const matrix *m) { return m->is_double ? 8 : 4; }

static char *address(const matrix *m, ptrdiff_t row, ptrdiff_t column) {
    return m->data + row * m->row_stride + column * m->column_stride;
}

/* Zeros that start at a cache line. */
static void *zeros(size_t size) {
    void *memory = NULL;
    return posix_memalign(&memory, CACHE_LINE, size + CACHE_LINE) ? NULL : memset(memory, 0, size);
}

/* The radix of the next stage of an FFT, whose stages to come have radices that multiply to `left`. */
static ptrdiff_t next_radix(ptrdiff_t left) {
    if (left % 4 == 0) return 4;
    ptrdiff_t radix = 2;
    while (left % radix) radix++;
    return radix;
}

/* The cache lines that are copied next, which the products fetch one by one while they work. The processor's own
 * prefetcher would start only with the copy, and the arithmetic would wait meanwhile. */
typedef struct {
    uintptr_t corner;
    ptrdiff_t *offsets;
    ptrdiff_t next, count;
} prefetcher;

/* List the cache lines of so many rows and columns of `m`. A product may run `slack` entries past their end. */
static int plan_prefetch(prefetcher *ahead, const matrix *m, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t slack) {
    int by_rows = m->column_stride == item_size(m), by_columns = m->row_stride == item_size(m);
    ptrdiff_t runs = by_rows ? rows : by_columns ? columns : 0, stride = by_rows ? m->row_stride : m->column_stride;
    ptrdiff_t bytes = (by_rows ? columns : rows) * item_size(m), lines = (bytes + CACHE_LINE - 1) / CACHE_LINE + 1;
    ahead->offsets = zeros((size_t)(runs * lines + slack) * sizeof(ptrdiff_t));
    if (!ahead->offsets) return -1;
    for (ptrdiff_t run = 0; run < runs; run++)
        for (ptrdiff_t line = 0; line < lines; line++)
            ahead->offsets[ahead->count++] = run * stride + smaller(line * CACHE_LINE, bytes - 1);
    return 0;
}

/* The row may lie past the end of the matrix, since a prefetch never faults. */
static void aim_prefetch(prefetcher *ahead, const matrix *m, ptrdiff_t row, ptrdiff_t column) {
    ahead->corner = (uintptr_t)m->data + (uintptr_t)(row * m->row_stride + column * m->column_stride);
    ahead->next = 0;
}

#if defined(__x86_64__)

#define SET avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define VECTOR_BYTES 64
#define BLOCK_ROWS 8
#include "precisions.h"

#define SET avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#define BLOCK_ROWS 4
#include "precisions.h"

#endif

/* The compiler turns these vectors into whatever every processor of its target has: NEON on ARM64, and scalars if
 * need be. So the tests of this set, on any machine, are those of the code that ARM64 runs. */
#define SET plain
#define TARGET
#define VECTOR_BYTES 16
#define BLOCK_ROWS 8
#include "precisions.h"

#if defined(__aarch64__)
#define PLAIN_NAME "NEON"
#else
#define PLAIN_NAME "plain"
#endif

#define KERNELS_OF(name, set) \
    (instruction_set){name, run_##set##_4, run_##set##_8, run_transform_##set##_8, sum_rows_##set##_8}

int usable_instruction_sets(instruction_set *sets) {
    int count = 0;
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f")) sets[count++] = KERNELS_OF("AVX-512", avx512);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets[count++] = KERNELS_OF("AVX2", avx2);
#endif
    sets[count++] = KERNELS_OF(PLAIN_NAME, plain);
    return count;
}

/* Where the columns lie together, each run of neighbouring rows is a cache miss in every column. So the runs are
 * taken in groups, a column at a time, and the same group is prefetched from a later column. */
void take_rows(const matrix *source, const ptrdiff_t *chosen, const matrix *target) {
    enum { GROUP = 16, COLUMNS_AHEAD = 2 };
    const ptrdiff_t size = item_size(source), ahead = COLUMNS_AHEAD * source->column_stride;
    const int contiguous = source->row_stride == size && target->row_stride == size;
    ptrdiff_t edges[GROUP + 1] = {0};
    while (edges[0] < target->rows) {
        int runs = 0;
        for (ptrdiff_t row = edges[0] + 1; row <= target->rows && runs < GROUP; row++)
            if (row == target->rows || !contiguous || chosen[row] != chosen[row - 1] + 1) edges[++runs] = row;
        for (ptrdiff_t column = 0; column < target->columns; column++) {
            for (int run = 0; run < runs; run++) {
                const char *from = address(source, chosen[edges[run]], column);
                const ptrdiff_t bytes = (edges[run + 1] - edges[run]) * size;
                __builtin_prefetch((const void *)((uintptr_t)from + (uintptr_t)ahead));
                __builtin_prefetch((const void *)((uintptr_t)from + (uintptr_t)(ahead + bytes - 1)));
                memcpy(address(target, edges[run], column), from, (size_t)bytes);
            }
        }
        edges[0] = edges[runs];
    }
}
