/* Each row's sum and its squared norm, for one instruction set and in double precision.
 *
 * With so little arithmetic, a copy into tiles would take most of the time, so the values are read where they lie.
 */

/* Sum the first values of a row that lies together, in whole vectors, and return how many those are. */
INLINED ptrdiff_t NAME(sum_along)(const matrix *m, ptrdiff_t row, const int is_double, double *sum, double *energy) {
    const char *from = address(m, row, 0);
    vector sums[2] = {{0}, {0}}, squares[2] = {{0}, {0}};
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= m->columns; j += 2 * LANES) {
        __builtin_prefetch((const void *)((uintptr_t)from + PREFETCH_BYTES));
        UNROLLED for (int v = 0; v < 2; v++, from += LANES * (is_double ? 8 : 4)) {
            const vector values = NAME(load)(from, is_double);
            sums[v] += values, squares[v] += values * values;
        }
    }
    sums[0] += sums[1], squares[0] += squares[1];
    UNROLLED for (int lane = 0; lane < LANES; lane++) *sum += sums[0][lane], *energy += squares[0][lane];
    return j;
}

/* Add `count` columns that each lie together to the sums of the rows from `first` to `last`, in whole vectors. */
INLINED void NAME(sum_across)(const matrix *m, ptrdiff_t first, ptrdiff_t last, ptrdiff_t column, ptrdiff_t count,
                              const int is_double, double *sums, double *energies) {
    for (ptrdiff_t i = first; i < last; i += LANES) {
        vector sum = NAME(load)((char *)(sums + i), 1), energy = NAME(load)((char *)(energies + i), 1);
        const char *from = address(m, i, column);
        for (ptrdiff_t j = 0; j < count; j++, from += m->column_stride) {
            const vector values = NAME(load)(from, is_double);
            sum += values, energy += values * values;
        }
        NAME(store)((char *)(sums + i), 1, sum), NAME(store)((char *)(energies + i), 1, energy);
    }
}

INLINED void NAME(sum_rows_of)(const matrix *m, const int is_double, double *sums, double *energies) {
    /* So many sums stay in the L1 cache, and so many columns are streams that the processor follows. */
    enum { ROWS = 1024, COLUMNS = 8 };
    const int by_rows = m->column_stride == item_size(m), by_columns = !by_rows && m->row_stride == item_size(m);
    const ptrdiff_t rows_done = by_columns ? m->rows / LANES * LANES : 0;
    for (ptrdiff_t first = 0; first < rows_done; first += ROWS)
        for (ptrdiff_t j = 0; j < m->columns; j += COLUMNS)
            NAME(sum_across)(m, first, smaller(first + ROWS, rows_done), j, smaller(COLUMNS, m->columns - j), is_double,
                             sums, energies);
    for (ptrdiff_t i = rows_done; i < m->rows; i++) {
        double sum = 0, energy = 0;
        for (ptrdiff_t j = by_rows ? NAME(sum_along)(m, i, is_double, &sum, &energy) : 0; j < m->columns; j++) {
            const double value = NAME(load_one)(address(m, i, j), is_double);
            sum += value, energy += value * value;
        }
        sums[i] = sum, energies[i] = energy;
    }
}

SEPARATE int NAME(sum_rows)(const matrix *values, double *sums, double *energies) {
    const matrix m = *values;
    memset(sums, 0, (size_t)m.rows * sizeof(double));
    memset(energies, 0, (size_t)m.rows * sizeof(double));
    if (m.is_double) NAME(sum_rows_of)(&m, 1, sums, energies);
    else NAME(sum_rows_of)(&m, 0, sums, energies);
    return 0;
}
