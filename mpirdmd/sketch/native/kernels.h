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
 */
typedef struct {
    matrix values, Z, Y;
    const double *factor;
    double *projection, *gram, *energies;
} pass;

/* The kernels for one instruction set. Each returns 0, or -1 if there is no memory for its buffers. */
typedef struct {
    const char *name;
    int (*in_single)(const pass *);
    int (*in_double)(const pass *);
} instruction_set;

enum { MOST_INSTRUCTION_SETS = 3 };

/* Fill `sets` with those that this processor runs, the fastest first, and return their number. */
int usable_instruction_sets(instruction_set *sets);

/* Copy the rows at the positions `chosen` of `source` to `target`, which has the same type. */
void take_rows(const matrix *source, const ptrdiff_t *chosen, const matrix *target);

#endif
