/* The Fourier coefficients of segments of rows, for one instruction set and in double precision.
 *
 * A library's FFT spends most of its time on such short transforms in gathering and scattering them. Here each lane of
 * a vector has a transform of its own, so the butterflies need no shuffles, and neighbouring lanes go to neighbouring
 * places of the outcome. The values are real, so each transform takes two segments, as its real and imaginary part.
 */

/* The segments that are transformed together. */
#define BATCH (2 * LANES)

typedef struct {
    vector re, im;
} NAME(number);
#define number NAME(number)

INLINED number NAME(plus)(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }

INLINED number NAME(minus)(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }

INLINED number NAME(times)(number a, const double *root) {
    return (number){a.re * root[0] - a.im * root[1], a.re * root[1] + a.im * root[0]};
}

/* One stage of Stockham's FFT, from x to y. The radices of the stages before it multiply to `done`. */
INLINED void NAME(stage)(const transform *task, ptrdiff_t done, const ptrdiff_t radix, const number *x, number *y) {
    const ptrdiff_t length = task->length, apart = length / radix;
    const double *roots = task->roots;
    for (ptrdiff_t first = 0; first < apart; first += done) {
        for (ptrdiff_t i = 0; i < done; i++) {
            const number *in = x + first + i;
            number *out = y + radix * first + i;
            if (radix == 2) {
                out[0] = NAME(plus)(in[0], in[apart]);
                out[done] = NAME(times)(NAME(minus)(in[0], in[apart]), roots + 2 * first);
            } else if (radix == 4) {
                const number even = NAME(plus)(in[0], in[2 * apart]), odd = NAME(plus)(in[apart], in[3 * apart]);
                const number left = NAME(minus)(in[0], in[2 * apart]), right = NAME(minus)(in[apart], in[3 * apart]);
                const number turned = {right.im, -right.re};
                out[0] = NAME(plus)(even, odd);
                out[done] = NAME(times)(NAME(plus)(left, turned), roots + 2 * first);
                out[2 * done] = NAME(times)(NAME(minus)(even, odd), roots + 4 * first);
                out[3 * done] = NAME(times)(NAME(minus)(left, turned), roots + 6 * first);
            } else {
                for (ptrdiff_t k = 0; k < radix; k++) {
                    number sum = in[0];
                    for (ptrdiff_t r = 1, turn = k * apart; r < radix; r++) {
                        sum = NAME(plus)(sum, NAME(times)(in[r * apart], roots + 2 * turn));
                        turn += k * apart - (turn + k * apart >= length ? length : 0);
                    }
                    out[k * done] = NAME(times)(sum, roots + 2 * k * first);
                }
            }
        }
    }
}

/* Transform x, with y as room to work in, and return the one of them that holds the outcome. */
SEPARATE number *NAME(fft)(const transform *task, number *x, number *y) {
    for (ptrdiff_t done = 1, radix; done < task->length; done *= radix) {
        radix = next_radix(task->length / done);
        if (radix == 4) NAME(stage)(task, done, 4, x, y);
        else if (radix == 2) NAME(stage)(task, done, 2, x, y);
        else NAME(stage)(task, done, radix, x, y);
        number *const outcome = y;
        y = x, x = outcome;
    }
    return x;
}

/* A row in double precision. Its values less `mean` are transformed times `shrink`, and the outcome times `restore`.
 * So all rows have one size meanwhile, and the rounding of a large one cannot swamp a small one in the same lane. */
typedef struct {
    double *values, mean, shrink, restore;
} NAME(record);

/* The segments that are transformed together: their first values, and the numbers of their records lane by lane. */
typedef struct {
    const double *values[2][LANES];
    vector mean[2], shrink[2], restore[2];
} NAME(batch);

/* Sum the values less `shift`, or their magnitudes. */
INLINED double NAME(sum)(const double *values, ptrdiff_t count, double shift, const int magnitudes) {
    const int64_t kept_bits = magnitudes ? INT64_MAX : -1;
    vector sums[2] = {{0}, {0}};
    double sum = 0;
    ptrdiff_t j = 0;
    for (; j + 2 * LANES <= count; j += 2 * LANES)
        UNROLLED for (int v = 0; v < 2; v++)
            sums[v] += (vector)((NAME(positions))(((const vector *)(values + j))[v] - shift) & kept_bits);
    for (; j < count; j++) sum += magnitudes ? __builtin_fabs(values[j] - shift) : values[j] - shift;
    UNROLLED for (int lane = 0; lane < LANES; lane++) sum += sums[0][lane] + sums[1][lane];
    return sum;
}

/* Copy `count` rows from `row` on to the records, which are `stride` values apart, and measure them. */
SEPARATE void NAME(load_records)(const transform *task, ptrdiff_t row, ptrdiff_t count, NAME(record) *records,
                                 ptrdiff_t stride) {
    const ptrdiff_t columns = task->values.columns;
    /* A row that lies together is copied on its own, and is then still in the cache to be measured. */
    const int by_rows = task->values.column_stride == item_size(&task->values);
    if (!by_rows) NAME(copy_in)(&task->values, row, 0, count, columns, records->values, stride);
    for (NAME(record) *r = records; r < records + count; r++, row++) {
        if (by_rows) NAME(copy_in)(&task->values, row, 0, 1, columns, r->values, stride);
        r->mean = task->remove_mean ? NAME(sum)(r->values, columns, 0, 0) / (double)columns : 0;
        const double size = NAME(sum)(r->values, columns, r->mean, 1);
        r->shrink = size < DBL_MIN ? 0 : 1 / size;
        r->restore = size * (task->factor ? task->factor[row] : 1);
    }
}

/* Put each segment of a batch in its lane of x. Up to a vector past its end is read. */
SEPARATE void NAME(load_segments)(const transform *task, const NAME(batch) *batch, number *x) {
    const ptrdiff_t length = task->length;
    const double *window = task->window;
    for (int part = 0; part < 2; part++) {
        const vector mean = batch->mean[part], shrink = batch->shrink[part];
        for (ptrdiff_t t = 0; t < length; t += LANES) {
            vector square[LANES];
            UNROLLED for (int lane = 0; lane < LANES; lane++)
                square[lane] = NAME(load)((const char *)(batch->values[part][lane] + t), 1);
            NAME(transpose)(square);
            UNROLLED for (int k = 0; k < LANES; k++)
                if (t + k < length) *(part ? &x[t + k].im : &x[t + k].re) = (square[k] - mean) * shrink * window[t + k];
        }
    }
}

/* Tell the two real segments of each lane apart by their symmetry, and store `count` of them from number `first` on. */
SEPARATE void NAME(store_coefficients)(const transform *task, const NAME(batch) *batch, const number *z,
                                       ptrdiff_t first, ptrdiff_t count) {
    const vector half[2] = {batch->restore[0] / 2, batch->restore[1] / 2};
    for (ptrdiff_t f = 0; f < task->frequencies; f++) {
        const number a = z[task->cycles[f]], b = z[task->cycles[f] ? task->length - task->cycles[f] : 0];
        double *out = task->coefficients + 2 * (f * task->values.rows * task->segments + first);
        vector values[4];
        /* The processor does not foresee so many streams, so the place of the next batch is fetched now. */
        UNROLLED for (size_t next = sizeof values; next < 2 * sizeof values; next += CACHE_LINE)
            __builtin_prefetch((const void *)((uintptr_t)out + next + CACHE_LINE - 1), 1, 2);
        NAME(interleave)((a.re + b.re) * half[0], (a.im - b.im) * half[0], values);
        NAME(interleave)((a.im + b.im) * half[1], (b.re - a.re) * half[1], values + 2);
        if (count < BATCH) memcpy(out, values, (size_t)(2 * count) * sizeof(double));
        else UNROLLED for (int v = 0; v < 4; v++) NAME(store)((char *)(out + v * LANES), 1, values[v]);
    }
}

/* Transform all segments of `count` records, of which the first is `row`. x has room for two transforms. */
SEPARATE void NAME(transform_records)(const transform *task, ptrdiff_t row, ptrdiff_t count,
                                      const NAME(record) *record, number *x) {
    const ptrdiff_t total = count * task->segments;
    for (ptrdiff_t first = 0, segment = 0; first < total; first += BATCH) {
        NAME(batch) batch;
        for (int i = 0; i < BATCH; i++) {
            batch.values[i / LANES][i % LANES] = record->values + task->starts[segment];
            batch.mean[i / LANES][i % LANES] = record->mean;
            batch.shrink[i / LANES][i % LANES] = record->shrink;
            batch.restore[i / LANES][i % LANES] = record->restore;
            /* The lanes past the last segment repeat it. */
            if (first + i + 1 < total && ++segment == task->segments) segment = 0, record++;
        }
        NAME(load_segments)(task, &batch, x);
        const number *z = NAME(fft)(task, x, x + task->length);
        NAME(store_coefficients)(task, &batch, z, row * task->segments + first, smaller(BATCH, total - first));
    }
}

SEPARATE int NAME(run_transform)(const transform *task) {
    const ptrdiff_t rows = task->values.rows, height = smaller(RECORDS_AT_ONCE, rows);
    const ptrdiff_t stride = round_up(task->values.columns, LANES) + LANES;
    double *copies = zeros((size_t)(height * stride) * sizeof(double));
    number *x = zeros((size_t)(2 * task->length) * sizeof(number));
    const int failed = !(copies && x);
    NAME(record) records[RECORDS_AT_ONCE];
    for (ptrdiff_t row = 0; !failed && row < rows; row += height) {
        const ptrdiff_t count = smaller(height, rows - row);
        for (ptrdiff_t i = 0; i < count; i++) records[i].values = copies + i * stride;
        NAME(load_records)(task, row, count, records, stride);
        NAME(transform_records)(task, row, count, records, x);
    }
    free(copies), free(x);
    return -failed;
}

#undef number
