/* Passes over a large matrix. Each reads and writes it along its rows, and turns a tile in cache.
 */

enum { SIDE = 256, SIDE_PITCH = SIDE + 8 };

INLINE View part(View A, Index i, Index j) {
    return (View){A.at + i * A.down + j, A.down, 1, smaller(SIDE, A.rows - i),
                  smaller(SIDE, A.columns - j)};
}

/* tile ← Aᵀ. */
static void turn(double *tile, View A) {
    Index rows = A.rows / WIDTH * WIDTH, columns = A.columns / WIDTH * WIDTH;
    for (Index i = 0; i < rows; i += WIDTH)
        for (Index j = 0; j < columns; j += WIDTH) {
            const double *block = A.at + i * A.down + j;
            if (i + WIDTH < rows) { /* rows so short end before the processor sees their pattern */
                EACH_LANE(k) __builtin_prefetch(block + (WIDTH + k) * A.down, 0, 2);
            }
            transpose_block(tile + j * SIDE_PITCH + i, SIDE_PITCH, block, A.down);
        }
    for (Index i = 0; i < A.rows; i++)
        for (Index j = i < rows ? columns : 0; j < A.columns; j++)
            tile[j * SIDE_PITCH + i] = A.at[i * A.down + j];
}

/* Of |below − aboveᵀ|, with its rows and columns scaled. NaN or infinite if an entry is.
 * Of a square on the diagonal, half the tiles are enough. */
static double widest_gap(Call *call, View below, View above, const double *of_rows,
                         const double *of_columns) {
    double *tile = scratch(call, smaller(SIDE, below.rows) * SIDE_PITCH, sizeof(double));
    Vector widest = {0};
    for (Index i = 0; i < below.rows; i += SIDE)
        for (Index j = 0; j < below.columns && !stopped(call); j += SIDE) {
            if (j > i && below.at == above.at && below.rows == below.columns) break;
            View own = part(below, i, j);
            turn(tile, part(above, j, i));
            for (Index k = 0; k < own.rows; k++) {
                const double *row = own.at + k * own.down, *mirrored = tile + k * SIDE_PITCH;
                const double *ahead = k + 4 < own.rows ? row + 4 * own.down : row;
                Vector gaps = {0};
                Index c = 0;
                for (; c + WIDTH <= own.columns; c += WIDTH) {
                    __builtin_prefetch(ahead + c, 0, 2);
                    Vector gap = (AT(row + c) - AT(mirrored + c)) * AT(of_columns + j + c);
                    gaps = wider(gaps, magnitude(gap));
                }
                for (; c < own.columns; c++)
                    gaps = wider(gaps, filled(fabs((row[c] - mirrored[c]) * of_columns[j + c])));
                widest = wider(widest, magnitude(gaps * of_rows[i + k]));
            }
        }
    return widest_lane(widest);
}

/* to ← fromᵀ: above its diagonal if `triangle` is 1, below if that is −1, and else all of it. */
static void transpose(Call *call, View from, View to, int triangle) {
    double *tile = scratch(call, smaller(SIDE, to.rows) * SIDE_PITCH, sizeof(double));
    for (Index i = 0; i < to.rows; i += SIDE)
        for (Index j = 0; j < to.columns && !stopped(call); j += SIDE) {
            if (triangle * (j - i) < 0) continue;
            View own = part(to, i, j);
            turn(tile, part(from, j, i));
            for (Index k = 0; k < own.rows; k++) {
                Index start = i == j && triangle > 0 ? k + 1 : 0;
                Index stop = i == j && triangle < 0 ? k : own.columns;
                copy(own.at + k * own.down + start, tile + k * SIDE_PITCH + start, stop - start);
            }
        }
}

/* Y ← A X, for an X of few columns. */
static void thin_product(Call *call, View A, View X, View Y) {
    Index width = padded(X.columns), whole = A.rows / WIDTH * WIDTH;
    Index step = A.across == 1 ? 2048 : 16; /* a few long runs of memory at a time */
    double *x = scratch(call, padded(step) * width, sizeof(double));
    double *y = scratch(call, padded(A.rows) * width, sizeof(double));
    if (call->status) return;
    clear(y, padded(A.rows) * width);
    for (Index k = 0; k < A.columns; k += step) {
        Index depth = smaller(step, A.columns - k);
        move_rows((Columns){X, width}, NULL, k, depth, x, true);
        for (Index i = 0; i < A.rows; i += WIDTH) {
            if (i % 1024 == 0 && stopped(call)) return;
            Left a = {A.at + i * A.down + k * A.across, A.down, A.across};
            if (i < whole) {
                strip_product(y + i * width, width, width, ADD, a, x, width, depth);
                continue;
            }
            for (Index row = 0; row < A.rows - whole; row++)
                for (Index j = 0; j < width; j += WIDTH) {
                    Vector sum = {0};
                    for (Index c = 0; c < depth; c++)
                        sum += a.at[row * a.down + c * a.across] * AT(x + c * width + j);
                    AT(y + (i + row) * width + j) += sum;
                }
        }
    }
    move_rows((Columns){Y, width}, NULL, 0, A.rows, y, false);
}

/* Puts a column among the `count` strongest of a row, which descend. */
INLINE void rank_column(Index column, double size, Index *columns, double *sizes, Index count) {
    Index k = count - 1;
    if (!(size > sizes[k])) return;
    for (; k > 0 && size > sizes[k - 1]; k--) sizes[k] = sizes[k - 1], columns[k] = columns[k - 1];
    sizes[k] = size, columns[k] = column;
}

/* `_neighbours` of matrices/ordering.py, for the row of A that has the diagonal entry `own`. */
static void strongest(const double *row, Index own, const double *scale, Index p, Samples samples,
                      Index *columns, double *sizes, Index count) {
    Index near = count - samples.count;
    for (Index k = 0; k < count; k++) columns[k] = own, sizes[k] = 0;
    for (Index j = 0; j < p; j += 4 * WIDTH) {
        Vector widest = filled(j + 4 * WIDTH <= p ? 0 : INFINITY);
        for (Index c = j; c < j + 4 * WIDTH && j + 4 * WIDTH <= p; c += WIDTH) {
            widest = wider(widest, magnitude(AT(row + c) * AT(scale + c)));
        }
        if (!(widest_lane(widest) > sizes[near - 1])) continue;
        for (Index c = j; c < smaller(j + 4 * WIDTH, p); c++)
            if (c != own) rank_column(c, fabs(row[c] * scale[c]), columns, sizes, near);
    }
    for (Index k = 0, e = 0; k < samples.count; k++)
        for (; e < samples.ends[k]; e++) {
            Index c = samples.columns[e];
            if (c != own)
                rank_column(c, fabs(row[c] * scale[c]), columns + near + k, sizes + near + k, 1);
        }
}
