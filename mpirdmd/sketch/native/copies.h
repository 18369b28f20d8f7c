/* Copies between a caller's matrix, of any layout and either type, and the kernels' own rows of `real`. */

typedef real vector __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef integer NAME(positions) __attribute__((vector_size(VECTOR_BYTES)));
typedef float NAME(floats) __attribute__((vector_size(4 * LANES), aligned(1), may_alias));
typedef double NAME(doubles) __attribute__((vector_size(8 * LANES), aligned(1), may_alias));

/* Single precision is never used on a matrix of doubles, so that case is compiled away. */
#define HOLDS_DOUBLES(m) (REAL_BYTES == 8 && (m)->is_double)

INLINED vector NAME(load)(const char *from, int is_double) {
    if (is_double) return __builtin_convertvector(*(const NAME(doubles) *)from, vector);
    return __builtin_convertvector(*(const NAME(floats) *)from, vector);
}

INLINED void NAME(store)(char *to, int is_double, vector values) {
    if (is_double) *(NAME(doubles) *)to = __builtin_convertvector(values, NAME(doubles));
    else *(NAME(floats) *)to = __builtin_convertvector(values, NAME(floats));
}

INLINED real NAME(load_one)(const char *from, int is_double) {
    return is_double ? (real)(*(const double *)from) : (real)(*(const float *)from);
}

#if LANES == 2
#define LOW_HALVES 0, 2
#define HIGH_HALVES 1, 3
#define EVEN_LANES 0, 2
#define ODD_LANES 1, 3
#elif LANES == 4
#define LOW_HALVES 0, 4, 1, 5
#define HIGH_HALVES 2, 6, 3, 7
#define EVEN_LANES 0, 2, 4, 6
#define ODD_LANES 1, 3, 5, 7
#elif LANES == 8
#define LOW_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define HIGH_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#define EVEN_LANES 0, 2, 4, 6, 8, 10, 12, 14
#define ODD_LANES 1, 3, 5, 7, 9, 11, 13, 15
#else
#define LOW_HALVES 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23
#define HIGH_HALVES 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31
#define EVEN_LANES 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30
#define ODD_LANES 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define SHUFFLE(a, b, lanes) __builtin_shuffle(a, b, (NAME(positions)){lanes})
#endif

INLINED void NAME(interleave)(vector a, vector b, vector both[2]) {
    both[0] = SHUFFLE(a, b, LOW_HALVES);
    both[1] = SHUFFLE(a, b, HIGH_HALVES);
}

/* Interleaving the upper half of the rows with the lower, log2(LANES) times over, transposes a square. */
INLINED void NAME(transpose)(vector square[LANES]) {
    UNROLLED for (int round = 0; round < __builtin_ctz(LANES); round++) {
        vector mixed[LANES];
        UNROLLED for (int i = 0; i < LANES / 2; i++) NAME(interleave)(square[i], square[i + LANES / 2], mixed + 2 * i);
        UNROLLED for (int i = 0; i < LANES; i++) square[i] = mixed[i];
    }
}

/* The values that the next 8 / REAL_BYTES vectors hold, where a float is the sum of two neighbouring lanes. */
INLINED vector NAME(sum_pairs)(const vector *pairs) {
    if (REAL_BYTES == 8) return pairs[0];
    return SHUFFLE(pairs[0], pairs[1], EVEN_LANES) + SHUFFLE(pairs[0], pairs[1], ODD_LANES);
}

#undef LOW_HALVES
#undef HIGH_HALVES
#undef EVEN_LANES
#undef ODD_LANES

INLINED void NAME(add_to_doubles)(const real *from, double *to, ptrdiff_t count) {
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES)
        *(NAME(doubles) *)(to + i) += __builtin_convertvector(*(const vector *)(from + i), NAME(doubles));
    for (; i < count; i++) to[i] += from[i];
}

/* Turn `count` columns of LANES values, which are `across` bytes apart, into LANES rows. */
INLINED void NAME(copy_square_in)(const char *from, ptrdiff_t across, int is_double, ptrdiff_t count, real *to,
                                  ptrdiff_t stride) {
    vector square[LANES];
    UNROLLED for (int c = 0; c < LANES; c++, from += across)
        square[c] = c < count ? NAME(load)(from, is_double) : (vector){0};
    NAME(transpose)(square);
    UNROLLED for (int r = 0; r < LANES; r++, to += stride) *(vector *)to = square[r];
}

/* Copy `rows` by `columns` values of `m`, from (row, column) on, to aligned rows that are `stride` values apart.
 * Whole vectors are written, and their lanes past the last column are zero. */
SEPARATE void NAME(copy_in)(const matrix *m, ptrdiff_t row, ptrdiff_t column, ptrdiff_t rows, ptrdiff_t columns,
                                 real *to, ptrdiff_t stride) {
    const int is_double = HOLDS_DOUBLES(m);
    const ptrdiff_t size = is_double ? 8 : 4, down = m->row_stride, across = m->column_stride;
    const char *from = address(m, row, column);
    ptrdiff_t rows_done = 0, columns_done = 0;
    if (across == size) {
        rows_done = rows, columns_done = columns / LANES * LANES;
        for (ptrdiff_t j = 0; j < columns_done; j += LANES)
            for (ptrdiff_t i = 0; i < rows; i++)
                *(vector *)(to + i * stride + j) = NAME(load)(from + i * down + j * size, is_double);
    } else if (down == size) {
        rows_done = rows / LANES * LANES, columns_done = columns;
        for (ptrdiff_t j = 0; j < columns; j += LANES) {
            for (ptrdiff_t i = 0; i < rows_done; i += LANES) {
                const char *corner = from + i * size + j * across;
                if (j + LANES <= columns) NAME(copy_square_in)(corner, across, is_double, LANES, to + i * stride + j, stride);
                else NAME(copy_square_in)(corner, across, is_double, columns - j, to + i * stride + j, stride);
            }
        }
    }
    for (ptrdiff_t i = columns_done == columns ? rows_done : 0; i < rows; i++) {
        if (columns % LANES) *(vector *)(to + i * stride + columns / LANES * LANES) = (vector){0};
        for (ptrdiff_t j = i < rows_done ? columns_done : 0; j < columns; j++)
            to[i * stride + j] = NAME(load_one)(from + i * down + j * across, is_double);
    }
}

/* Copy aligned rows that are `stride` values apart to `rows` whole rows of `m`, from `row` on. */
SEPARATE void NAME(copy_out)(const real *from, ptrdiff_t stride, const matrix *m, ptrdiff_t row, ptrdiff_t rows) {
    const int is_double = HOLDS_DOUBLES(m);
    const ptrdiff_t size = is_double ? 8 : 4, down = m->row_stride, across = m->column_stride, columns = m->columns;
    char *to = address(m, row, 0);
    ptrdiff_t rows_done = 0, columns_done = 0;
    if (across == size) {
        rows_done = rows, columns_done = columns / LANES * LANES;
        for (ptrdiff_t i = 0; i < rows; i++)
            for (ptrdiff_t j = 0; j < columns_done; j += LANES)
                NAME(store)(to + i * down + j * size, is_double, *(const vector *)(from + i * stride + j));
    } else if (down == size) {
        rows_done = rows / LANES * LANES, columns_done = columns;
        for (ptrdiff_t j = 0; j < columns; j += LANES) {
            for (ptrdiff_t i = 0; i < rows_done; i += LANES) {
                vector square[LANES];
                UNROLLED for (int r = 0; r < LANES; r++) square[r] = *(const vector *)(from + (i + r) * stride + j);
                NAME(transpose)(square);
                UNROLLED for (int c = 0; c < LANES; c++)
                    if (j + c < columns) NAME(store)(to + i * size + (j + c) * across, is_double, square[c]);
            }
        }
    }
    for (ptrdiff_t i = columns_done == columns ? rows_done : 0; i < rows; i++) {
        for (ptrdiff_t j = i < rows_done ? columns_done : 0; j < columns; j++) {
            if (is_double) *(double *)(to + i * down + j * across) = from[i * stride + j];
            else *(float *)(to + i * down + j * across) = (float)from[i * stride + j];
        }
    }
}
