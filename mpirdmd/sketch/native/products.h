/* The pass over a tall matrix X, for one instruction set and one precision.
 *
 * X is taken a tile of rows at a time. A tile is copied, weighted, into strips that are BLOCK_VECTORS vectors wide,
 * so that the products see one aligned layout whatever the caller's is. The copy goes a panel of strips at a time,
 * and overlaps two tiles: a panel of the old tile is added to Y^T X, and is then replaced by the same panel of the
 * new tile, which is multiplied by Z while it is in cache. So X comes from memory once, and at an even rate.
 */

#define STRIP (BLOCK_VECTORS * LANES)
/* X Z multiplies 8 bytes of a row at a time: one double, or two floats. Y is then padded to only half a vector of
 * floats, and each of its values is the sum of PAIR neighbouring lanes. */
#define PAIR (8 / REAL_BYTES)
/* The height of a block at the edge of a product. It divides LANES, to which the rows of the sums are padded. */
#define FEW_ROWS (BLOCK_ROWS / 2 < LANES ? BLOCK_ROWS / 2 : LANES)

typedef uint64_t NAME(words) __attribute__((vector_size(VECTOR_BYTES)));

typedef struct {
    const pass *task;
    ptrdiff_t tile_rows, columns, padded_columns;
    ptrdiff_t width, padded_width; /* of Y; for the Gram matrix, of X */
    real *tile;                    /* [strip][tile_rows][STRIP] */
    real *Z;                       /* [group of STRIP lanes][padded_columns / PAIR][STRIP] */
    real *lanes;                   /* [tile_rows][PAIR * padded_width]: the new tile's X Z, so far */
    real *Y;                       /* [tile_rows][padded_width]: the old tile's */
    real *partial;                 /* [strip][padded_width][STRIP]: Y^T X or X^T X of the latest rows */
    vector *squares;               /* [tile_rows]: the rows' energies, to be summed over the lanes */
    prefetcher ahead;
    int prefetches_tiles;
} NAME(workspace);

/* The operands of sums[r][:] += a[r, k] b[k][:], for k over `runs` runs of `steps` steps, an even number. */
typedef struct {
    const real *a, *b;
    real *sums;
    ptrdiff_t a_step, a_run, sums_stride, runs, steps;
} NAME(operands);

/* The innermost loop. `along_rows` tells that k runs along the rows of a tile, as in X Z, and not down them. */
INLINED void NAME(block)(const NAME(operands) *o, prefetcher *ahead, const int rows, const int vectors,
                         const int along_rows) {
    vector sums[BLOCK_ROWS][BLOCK_VECTORS];
    real *const totals = o->sums;
    const ptrdiff_t stride = o->sums_stride;
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < vectors; v++) {
            sums[r][v] = (vector){0};
            __builtin_prefetch(totals + r * stride + v * LANES, 1);
        }
    const ptrdiff_t a_step = along_rows ? PAIR : o->a_step, *offset = ahead->offsets + ahead->next;
    const uintptr_t corner = ahead->corner;
    const real *b = o->b;
    for (ptrdiff_t run = 0; run < o->runs; run++) {
        const real *a = o->a + run * o->a_run, *end = b + o->steps * STRIP;
        while (b != end) {
            __builtin_prefetch((const void *)(corner + (uintptr_t)*offset++), 0, 2);
            UNROLLED for (int step = 0; step < 2; step++, a += a_step, b += STRIP) {
                vector right[BLOCK_VECTORS];
                UNROLLED for (int v = 0; v < vectors; v++) right[v] = ((const vector *)b)[v];
                UNROLLED for (int r = 0; r < rows; r++) {
                    vector left;
                    if (along_rows) {
                        uint64_t word;
                        memcpy(&word, a + r * STRIP, 8);
                        left = (vector)(word | (NAME(words)){0});
                    } else {
                        left = a[r] - (vector){0};
                    }
                    UNROLLED for (int v = 0; v < vectors; v++) sums[r][v] += left * right[v];
                }
            }
        }
    }
    ahead->next = smaller(offset - ahead->offsets, ahead->count);
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < vectors; v++) ((vector *)(totals + r * stride))[v] += sums[r][v];
}

/* A block of `lanes` lanes. Each of its shapes is compiled on its own, so that the sums stay in registers. */
INLINED void NAME(block_of)(const NAME(operands) *o, prefetcher *ahead, const int rows, ptrdiff_t lanes,
                            const int along_rows) {
    if (lanes > 2 * LANES) NAME(block)(o, ahead, rows, 3, along_rows);
    else if (lanes > LANES) NAME(block)(o, ahead, rows, 2, along_rows);
    else NAME(block)(o, ahead, rows, 1, along_rows);
}

INLINED real *NAME(strip)(const NAME(workspace) *w, ptrdiff_t column) { return w->tile + column * w->tile_rows; }

/* Copy the columns `first` to `last` of the tile that starts at `row`. Past the end of X, its rows are zero. */
SEPARATE void NAME(load_panel)(NAME(workspace) *w, ptrdiff_t row, ptrdiff_t first, ptrdiff_t last) {
    const pass *task = w->task;
    const ptrdiff_t rows = smaller(w->tile_rows, task->values.rows - row);
    const double *factor = task->factor ? task->factor + row : NULL;
    vector *squares = task->energies ? w->squares : NULL;
    for (ptrdiff_t column = first; column < last; column += STRIP) {
        real *strip = NAME(strip)(w, column);
        vector(*lines)[BLOCK_VECTORS] = (void *)strip;
        NAME(copy_in)(&task->values, row, column, rows, smaller(STRIP, last - column), strip, STRIP);
        memset(lines + rows, 0, (size_t)(w->tile_rows - rows) * sizeof *lines);
        for (ptrdiff_t i = 0; factor && i < rows; i++) {
            const real scale = (real)factor[i];
            if (factor[i] == 0) memset(lines + i, 0, sizeof *lines);
            UNROLLED for (int v = 0; v < BLOCK_VECTORS; v++) lines[i][v] *= scale;
        }
        for (ptrdiff_t i = 0; squares && i < rows; i++) {
            vector sum = squares[i];
            UNROLLED for (int v = 0; v < BLOCK_VECTORS; v++) sum += lines[i][v] * lines[i][v];
            squares[i] = sum;
        }
    }
}

/* Add the panel's term of X Z to `lanes`. */
SEPARATE void NAME(multiply_panel)(NAME(workspace) *w, ptrdiff_t first, ptrdiff_t last) {
    const ptrdiff_t strips = round_up(last - first, STRIP) / STRIP;
    NAME(operands) o = {.a_run = STRIP * w->tile_rows, .sums_stride = PAIR * w->padded_width, .runs = strips};
    o.steps = strips > 1 ? STRIP / PAIR : round_up(last - first, 2 * PAIR) / PAIR;
    for (ptrdiff_t lane = 0; lane < PAIR * w->width; lane += STRIP) {
        o.b = w->Z + (lane * w->padded_columns + first * STRIP) / PAIR;
        for (ptrdiff_t row = 0; row < w->tile_rows; row += BLOCK_ROWS) {
            o.a = NAME(strip)(w, first) + row * STRIP;
            o.sums = w->lanes + row * o.sums_stride + lane;
            NAME(block_of)(&o, &w->ahead, BLOCK_ROWS, PAIR * w->width - lane, 1);
        }
    }
}

/* Add left^T strip to the rows of `partial` from `first_sum` on. `left` has `count` columns, and rows `stride` apart.
 * If it is the strip itself, only the vectors that reach the upper triangle are needed. */
SEPARATE void NAME(project_strip)(NAME(workspace) *w, ptrdiff_t column, const real *left, ptrdiff_t stride,
                                  ptrdiff_t count, ptrdiff_t first_sum) {
    const real *strip = NAME(strip)(w, column);
    NAME(operands) o = {.a_step = stride, .sums_stride = STRIP, .runs = 1, .steps = w->tile_rows};
    for (ptrdiff_t j = 0; j < count;) {
        const ptrdiff_t skipped = left == strip ? j / LANES * LANES : 0;
        const ptrdiff_t lanes = smaller(STRIP, w->columns - column) - skipped;
        const int whole = count - j > FEW_ROWS && j + BLOCK_ROWS <= stride;
        o.a = left + j;
        o.b = strip + skipped;
        o.sums = w->partial + column * w->padded_width + (first_sum + j) * STRIP + skipped;
        if (whole) NAME(block_of)(&o, &w->ahead, BLOCK_ROWS, lanes, 0);
        else NAME(block_of)(&o, &w->ahead, FEW_ROWS, lanes, 0);
        j += whole ? BLOCK_ROWS : FEW_ROWS;
    }
}

/* Add the upper triangle of a panel's columns of X^T X. The panels before it are of the same tile. */
SEPARATE void NAME(gram_panel)(NAME(workspace) *w, ptrdiff_t first, ptrdiff_t last) {
    for (ptrdiff_t column = first; column < last; column += STRIP)
        for (ptrdiff_t other = 0; other <= column; other += STRIP)
            NAME(project_strip)(w, column, NAME(strip)(w, other), STRIP, smaller(STRIP, w->columns - other), other);
}

/* Move the partial sums to the total, which is in double precision. */
SEPARATE void NAME(flush)(NAME(workspace) *w, double *total) {
    for (ptrdiff_t column = 0; column < w->columns; column += STRIP) {
        const ptrdiff_t count = smaller(STRIP, w->columns - column);
        const ptrdiff_t rows = w->task->gram ? column + count : w->width;
        real *sums = w->partial + column * w->padded_width;
        for (ptrdiff_t j = 0; j < rows; j++)
            NAME(add_to_doubles)(sums + j * STRIP, total + j * w->columns + column, count);
        memset(sums, 0, (size_t)(rows * STRIP) * sizeof(real));
    }
}

/* Once a tile is loaded: its rows of Y go to the workspace and to the caller, and so do its energies. */
SEPARATE void NAME(finish_tile)(NAME(workspace) *w, ptrdiff_t row) {
    const pass *task = w->task;
    const ptrdiff_t rows = smaller(w->tile_rows, task->values.rows - row), count = w->tile_rows * w->padded_width;
    if (task->Z.data) {
        vector *Y = (vector *)w->Y, *lanes = (vector *)w->lanes;
        for (ptrdiff_t i = 0; i < count / LANES; i++) Y[i] = NAME(sum_pairs)(lanes + PAIR * i);
        memset(lanes, 0, (size_t)(PAIR * count) * sizeof(real));
        if (task->Y.data) NAME(copy_out)(w->Y, w->padded_width, &task->Y, row, rows);
    } else if (task->Y.data) {
        memset(w->Y, 0, (size_t)count * sizeof(real));
        NAME(copy_in)(&task->Y, row, 0, rows, w->width, w->Y, w->padded_width);
    }
    for (ptrdiff_t i = 0; task->energies && i < rows; i += LANES) {
        vector sum = {0};
        NAME(transpose)(w->squares + i);
        UNROLLED for (int lane = 0; lane < LANES; lane++) sum += w->squares[i + lane];
        for (ptrdiff_t lane = 0; lane < smaller(LANES, rows - i); lane++) task->energies[row + i + lane] = sum[lane];
        memset(w->squares + i, 0, LANES * sizeof(vector));
    }
}

SEPARATE void NAME(pack_Z)(NAME(workspace) *w) {
    for (ptrdiff_t k = 0; k < w->columns; k++) {
        for (ptrdiff_t j = 0; j < w->width; j++) {
            const ptrdiff_t lane = PAIR * j + k % PAIR, line = lane / STRIP * (w->padded_columns / PAIR) + k / PAIR;
            w->Z[line * STRIP + lane % STRIP] = NAME(load_one)(address(&w->task->Z, k, j), w->task->Z.is_double);
        }
    }
}

SEPARATE void NAME(walk_tiles)(NAME(workspace) *w, double *total) {
    const pass *task = w->task;
    const ptrdiff_t rows = task->values.rows, panel = PANEL_STRIPS * STRIP;
    ptrdiff_t unflushed = 0;
    for (ptrdiff_t row = 0; row < rows + w->tile_rows; row += w->tile_rows) {
        for (ptrdiff_t first = 0; first < w->columns; first += panel) {
            const ptrdiff_t last = smaller(first + panel, w->columns);
            for (ptrdiff_t column = first; task->projection && row > 0 && column < last; column += STRIP)
                NAME(project_strip)(w, column, w->Y, w->padded_width, w->width, 0);
            if (row >= rows) continue;
            NAME(load_panel)(w, row, first, last);
            if (w->prefetches_tiles ? first == 0 : last == w->columns)
                aim_prefetch(&w->ahead, &task->values, row + w->tile_rows, 0);
            else if (!w->prefetches_tiles)
                aim_prefetch(&w->ahead, &task->values, row, last);
            if (task->Z.data) NAME(multiply_panel)(w, first, last);
            if (task->gram) NAME(gram_panel)(w, first, last);
        }
        if (row < rows) NAME(finish_tile)(w, row);
        unflushed += w->tile_rows;
        if (total && (unflushed >= PARTIAL_SUM_ROWS || row >= rows)) NAME(flush)(w, total), unflushed = 0;
    }
}

SEPARATE void NAME(walk_stack)(NAME(workspace) *w) {
    pass layer = *w->task;
    w->task = &layer;
    for (ptrdiff_t i = 0; i < layer.stacked; i++) {
        NAME(walk_tiles)(w, layer.gram + i * w->columns * w->columns);
        layer.values.data = address(&layer.values, layer.values.rows, 0);
    }
    w->task = NULL;
}

SEPARATE int NAME(run)(const pass *task) {
    const ptrdiff_t columns = task->values.columns, panel = PANEL_STRIPS * STRIP;
    double *total = task->gram ? task->gram : task->projection;
    NAME(workspace) w = {.task = task, .columns = columns, .padded_columns = round_up(columns, STRIP)};
    w.width = task->gram ? columns : task->Z.data ? task->Z.columns : task->Y.columns;
    w.padded_width = task->gram ? w.padded_columns : round_up(w.width, LANES);

    /* If the matrix is stored by rows and they are short, a tile is one stretch of memory, and the whole next one is
     * prefetched. Otherwise only the next panel is, and taller tiles make for longer stretches. */
    const ptrdiff_t row_bytes = w.padded_columns * REAL_BYTES, work_bytes = 2 * row_bytes * w.width;
    w.prefetches_tiles = task->values.column_stride == item_size(&task->values) && work_bytes <= SMALL_TILE_BYTES &&
                         SHORT_TILE_ROWS * row_bytes <= SMALL_TILE_BYTES;
    const int is_short = w.prefetches_tiles ? TALL_TILE_ROWS * row_bytes > SMALL_TILE_BYTES
                                            : TALL_TILE_ROWS * row_bytes > LARGEST_TILE_BYTES;
    w.tile_rows = smaller(is_short ? SHORT_TILE_ROWS : TALL_TILE_ROWS, round_up(task->values.rows + 1, 16));

    w.tile = zeros((size_t)(w.tile_rows * row_bytes));
    w.Z = zeros(task->Z.data ? (size_t)(round_up(PAIR * w.width, STRIP) / PAIR * row_bytes) : 0);
    w.lanes = zeros(task->Z.data ? (size_t)(w.tile_rows * PAIR * w.padded_width) * sizeof(real) : 0);
    w.Y = zeros(task->gram ? 0 : (size_t)(w.tile_rows * w.padded_width) * sizeof(real));
    w.partial = zeros(total ? (size_t)(w.padded_width * row_bytes) : 0);
    w.squares = zeros((size_t)w.tile_rows * sizeof(vector));
    const ptrdiff_t prefetched = w.prefetches_tiles ? columns : smaller(panel, columns);
    int failed = plan_prefetch(&w.ahead, &task->values, w.tile_rows, prefetched, panel + w.tile_rows);
    failed = failed || !(w.tile && w.Z && w.lanes && w.Y && w.partial && w.squares);
    if (!failed && task->stacked) {
        NAME(walk_stack)(&w);
    } else if (!failed) {
        if (task->Z.data) NAME(pack_Z)(&w);
        if (total) memset(total, 0, (size_t)(w.width * columns) * sizeof(double));
        NAME(walk_tiles)(&w, total);
        for (ptrdiff_t i = 0; task->gram && i < columns; i++)
            for (ptrdiff_t j = 0; j < i; j++) total[i * columns + j] = total[j * columns + i];
    }
    void *buffers[] = {w.tile, w.Z, w.lanes, w.Y, w.partial, w.squares, w.ahead.offsets};
    for (size_t i = 0; i < sizeof buffers / sizeof *buffers; i++) free(buffers[i]);
    return -failed;
}
