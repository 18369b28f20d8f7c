/* The tall products in C: what the Python module and the kernels share. Nothing here knows of Python. */

#ifndef MPIRDMD_KERNELS_H
#define MPIRDMD_KERNELS_H

#include <stddef.h>

/* A matrix of float or double with any strides, which are in bytes. Without `data` it is not given. */
typedef struct {
    char *data;
    ptrdiff_t rows, columns, row_stride, column_stride;
    int is_double;
} matrix;

/* One pass over the rows of X = diag(factor) values. A row whose factor is 0 is zero, whatever it holds.
 *
 * With Z, the pass computes Y = X Z, and stores it if Y is given; Y may be a part of `values`. Without Z, Y is read.
 * `projection` is set to Y^T X, `gram` to X^T X and `energies` to the squared norms of the rows, each if it is given.
 * A pass computes either the Gram matrix or the products with Y, not both.
 *
 * If `stacked` is not 0, so many matrices like `values` follow each other in memory, and so do their Gram matrices.
 * Those are then added to, and only their upper triangles are right.
 */
typedef struct {
    matrix values, Z, Y;
    const double *factor;
    double *projection, *gram, *energies;
    ptrdiff_t stacked;
} pass;

/* The Fourier coefficients of segments of the rows of diag(factor) values, less the rows' means if `remove_mean`.
 *
 * Segment j is the `length` columns from starts[j] on, times `window`. roots[t] is exp(-2 pi i t / length).
 * `coefficients` is set to (frequencies, rows, segments), where frequency f has cycles[f] cycles in a segment.
 * A complex number is two doubles.
 */
typedef struct {
    matrix values;
    const double *factor, *window, *roots;
    const ptrdiff_t *starts, *cycles;
    ptrdiff_t length, segments, frequencies;
    int remove_mean;
    double *coefficients;
} transform;

/* The kernels for one instruction set. Each returns 0, or -1 if there is no memory for its buffers. */
typedef struct {
    const char *name;
    int (*in_single)(const pass *);
    int (*in_double)(const pass *);
    int (*run_transform)(const transform *);
    /* Set each row's sum and its squared norm. */
    int (*sum_rows)(const matrix *values, double *sums, double *energies);
} instruction_set;

enum { MOST_INSTRUCTION_SETS = 3 };

/* Fill `sets` with those that this processor runs, the fastest first, and return their number. */
int usable_instruction_sets(instruction_set *sets);

/* Copy the rows at the positions `chosen` of `source` to `target`, which has the same type. */
void take_rows(const matrix *source, const ptrdiff_t *chosen, const matrix *target);

#endif
