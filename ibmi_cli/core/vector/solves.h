/* Solves with a stored factor.
 *
 * A panel is r rows of U, with no padding: the r×r triangle, with zeros below its diagonal, and
 * then the r×s block on the later columns. Reads run past the ends of its rows, into finite numbers
 * that meet zeros or are dropped. `own` and `later` are padded, with zeros in the padding.
 */

typedef struct {
    const double *triangle, *block;
    Index r, s;
} Panel;

INLINE Panel panel_at(const double *values, Index r, Index s) {
    return (Panel){values, values + r * r, r, s};
}

/* y ← y − Σ x[i]·(row i of a), for a few rows at a time. */
INLINE void subtract_rows(double *y, Index n, const double *x, const double *a, Index ld,
                          Index rows) {
    Index i = 0;
    for (; i + 4 <= rows; i += 4, a += 4 * ld)
        for (Index j = 0; j < n; j += WIDTH)
            AT(y + j) -= (x[i] * AT(a + j) + x[i + 1] * AT(a + ld + j)) +
                         (x[i + 2] * AT(a + 2 * ld + j) + x[i + 3] * AT(a + 3 * ld + j));
    for (; i < rows; i++, a += ld)
        for (Index j = 0; j < n; j += WIDTH) AT(y + j) -= x[i] * AT(a + j);
}

/* own ← U⁻ᵀown, and later ← later − blockᵀown. */
static void forward_vector(Panel U, double *own, double *later) {
    for (Index i = 0; i < U.r; i += WIDTH) {
        const double *corner = U.triangle + i * U.r + i;
        Index live = smaller(WIDTH, U.r - i);
        Vector x = AT(own + i), solved = {0};
        EACH_LANE(k) if (k < live) {
            double entry = x[k] * (1 / corner[k * U.r + k]); /* which need not wait for x */
            solved = where((Bits)(LANES == k), filled(entry), solved);
            x -= entry * AT(corner + k * U.r);
        }
        AT(own + i) = solved;
        subtract_rows(own + i + WIDTH, U.r - i - WIDTH, own + i, corner + WIDTH, U.r, live);
    }
    subtract_rows(later, U.s, own, U.block, U.s, U.r);
}

/* own ← U⁻¹(own − block·later). */
static void backward_vector(Panel U, double *own, const double *later) {
    for (Index i = padded(U.r) - WIDTH; i >= 0; i -= WIDTH) {
        const double *rows = U.triangle + i * U.r, *block = U.block + i * U.s;
        Vector sums[WIDTH] = {0}, columns[WIDTH], x = AT(own + i), solved = {0};
        for (Index j = 0; j < U.s; j += WIDTH) {
            EACH_LANE(k) sums[k] += AT(block + k * U.s + j) * AT(later + j);
        }
        for (Index j = padded(U.r) - WIDTH; j > i; j -= WIDTH) {
            EACH_LANE(k) sums[k] += AT(rows + k * U.r + j) * AT(own + j);
        }
        load_transposed(columns, (const double *)sums, WIDTH);
        EACH_LANE(k) x -= columns[k];
        load_transposed(columns, rows + i, U.r);
        EACH_LANE(step) {
            int k = WIDTH - 1 - step;
            if (i + k >= U.r) continue;
            double entry = x[k] * (1 / columns[k][k]);
            solved = where((Bits)(LANES == k), filled(entry), solved);
            x -= entry * columns[k];
        }
        AT(own + i) = solved;
    }
}

/* The same two, on rows of several columns. One column is no such row, but a plain vector. */
static void forward(Panel U, double *own, double *later, Index columns) {
    if (columns == 1) {
        forward_vector(U, own, later);
        return;
    }
    for (Index i = 0; i < U.r; i += WIDTH) {
        Block block;
        read_block(&block, U.triangle + i * U.r + i, U.r, U.r - i);
        strip_product(own + i * columns, columns, columns, SUBTRACT,
                      transposed(U.triangle + i, U.r), own, columns, i);
        solve_strip(&block, true, own + i * columns, columns, columns);
    }
    for (Index k = 0, depth; k < U.r; k += depth) { /* so few rows that they stream from memory */
        depth = smaller(U.r - k, 32);
        for (Index i = 0; i < U.s; i += WIDTH)
            strip_product(later + i * columns, columns, columns, SUBTRACT,
                          transposed(U.block + k * U.s + i, U.s), own + k * columns, columns,
                          depth);
    }
}

static void backward(Panel U, double *own, const double *later, Index columns) {
    if (columns == 1) {
        backward_vector(U, own, later);
        return;
    }
    for (Index i = padded(U.r) - WIDTH; i >= 0; i -= WIDTH) {
        double *x = own + i * columns;
        Index next = smaller(i + WIDTH, U.r);
        Block block;
        read_block(&block, U.triangle + i * U.r + i, U.r, U.r - i);
        strip_product(x, columns, columns, SUBTRACT, as_stored(U.block + i * U.s, U.s), later,
                      columns, U.s);
        strip_product(x, columns, columns, SUBTRACT, as_stored(U.triangle + i * U.r + next, U.r),
                      own + next * columns, columns, U.r - next);
        clear(own + next * columns, (i + WIDTH - next) * columns);
        solve_strip(&block, false, x, columns, columns);
    }
}

/* Some columns of X, and the length of a row that holds them. */
typedef struct {
    View X;
    Index width;
} Columns;

enum { MOST_COLUMNS = 48 }; /* at a time: whole tiles, which stay in cache */

INLINE Columns columns_from(View X, Index first) {
    X.at += first * X.across;
    X.columns = smaller(X.columns - first, MOST_COLUMNS);
    return (Columns){X, X.columns == 1 ? 1 : padded(X.columns)};
}

/* Between a buffer and `count` rows of X: those that are `listed`, or else those from `first`. */
INLINE void move_rows(Columns C, const Index *listed, Index first, Index count, double *buffer,
                      bool reads) {
    if (reads && C.width == 1) AT(buffer + larger(padded(count) - WIDTH, 0)) = filled(0);
    if (reads && C.width > 1) clear(buffer, padded(count) * C.width);
    for (Index i = 0; i < count; i++, buffer += C.width) {
        double *row = C.X.at + (listed ? listed[i] : first + i) * C.X.down;
        Index j = 0;
        for (; C.X.across == 1 && j + WIDTH <= C.X.columns; j += WIDTH)
            AT(reads ? buffer + j : row + j) = AT(reads ? row + j : buffer + j);
        for (; j < C.X.columns; j++)
            *(reads ? buffer + j : row + j * C.X.across) = reads ? row[j * C.X.across] : buffer[j];
    }
}

/* X ← U⁻ᵀX, and then U⁻¹X, for a U that is one panel. */
static void solve_dense(Call *call, const double *values, View X, bool forwards, bool backwards) {
    double *own = scratch(call, padded(X.rows) * columns_from(X, 0).width, sizeof(double));
    Panel U = panel_at(values, X.rows, 0);
    for (Index j = 0; j < X.columns && !stopped(call); j += MOST_COLUMNS) {
        Columns C = columns_from(X, j);
        move_rows(C, NULL, 0, U.r, own, true);
        if (forwards) forward(U, own, own, C.width);
        if (backwards) backward(U, own, own, C.width);
        move_rows(C, NULL, 0, U.r, own, false);
    }
}

INLINE bool is_zero(const double *x, Index n) {
    for (Index j = 0; j < n; j++)
        if (x[j] != 0) return false;
    return true;
}

/* A small panel is not read in its own order, so the processor would not fetch it ahead. */
INLINE void fetch_panel(const Sweep *sweep, Index k) {
    const Tree *tree = &sweep->tree;
    Index r = tree->starts[k + 1] - tree->starts[k], s = tree->ends[k + 1] - tree->ends[k];
    for (Index j = 0; j < smaller(r * (r + s), 4096); j += 8)
        __builtin_prefetch(sweep->values + sweep->offsets[k] + j, 0, 2);
}

/* X ← X + buffer on these rows. What is due to a row that has a slot goes there. */
INLINE void add_rows(Columns C, const Index *rows, Index count, const double *buffer,
                     const Index *slots, View shared) {
    for (Index i = 0; i < count; i++, buffer += C.width) {
        Index slot = slots ? slots[rows[i]] : 0, across = slot ? shared.across : C.X.across, j = 0;
        double *row = slot ? shared.at + slot * shared.down : C.X.at + rows[i] * C.X.down;
        for (; across == 1 && j + WIDTH <= C.X.columns; j += WIDTH) AT(row + j) += AT(buffer + j);
        for (; j < C.X.columns; j++) row[j * across] += buffer[j];
    }
}

/* The steps of some fronts in X ← F⁻¹X, up the tree; or in F⁻ᵀX, down it. F is Uᵀ. */
static void substitute(Call *call, const Sweep *sweep, const Index *fronts, Index count, View X,
                       bool transpose, const Index *slots, View shared) {
    const Tree *tree = &sweep->tree;
    Index room = (sweep->widest + WIDTH) * columns_from(X, 0).width;
    double *own = scratch(call, room, sizeof(double)), *later = scratch(call, room, sizeof(double));
    for (Index j = 0; j < X.columns && !call->status; j += MOST_COLUMNS) {
        Columns C = columns_from(X, j);
        for (Index step = 0; step < count; step++) {
            Index n = transpose ? count - 1 - step : step, k = fronts[n], first = tree->starts[k];
            const Index *rows = tree->later + tree->ends[k];
            Panel U = panel_at(sweep->values + sweep->offsets[k], tree->starts[k + 1] - first,
                               tree->ends[k + 1] - tree->ends[k]);
            if ((step % 64 == 0 || U.s > 256) && stopped(call)) return;
            if (step + 1 < count) fetch_panel(sweep, fronts[transpose ? n - 1 : n + 1]);
            move_rows(C, NULL, first, U.r, own, true);
            if (!transpose && is_zero(own, U.r * C.width)) continue; /* as in unit columns */
            if (transpose) {
                move_rows(C, rows, 0, U.s, later, true);
                backward(U, own, later, C.width);
            } else {
                clear(later, padded(U.s) * C.width);
                forward(U, own, later, C.width);
                add_rows(C, rows, U.s, later, slots, columns_from(shared, j).X);
            }
            move_rows(C, NULL, first, U.r, own, false);
        }
    }
}
