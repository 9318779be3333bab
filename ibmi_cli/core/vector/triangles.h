/* A = UᵀU, and its inverse, in place and by strips.
 *
 * U is upper triangular and stored by rows, which is LAPACK's lower factor stored by columns. Its
 * order is padded to whole vectors with rows of the identity; `live` rows are not padding.
 */

enum { FEWEST_HALVED = 48 }; /* rows. On fewer, dgemm is slower than the strips */
enum { BAND = 72 };          /* columns that stay in cache while all strips pass over them */

/* A diagonal block of U, and one over each pivot. */
typedef struct {
    double u[WIDTH][WIDTH], reciprocal[WIDTH];
} Block;

INLINE void read_block(Block *block, const double *u, Index ld, Index live) {
    EACH_LANE(i) {
        Vector row = where((Bits)(LANES < live), AT(u + i * ld), filled(0));
        AT(block->u[i]) = i < live ? row : filled(0);
        block->reciprocal[i] = i < live ? 1 / u[i * ld + i] : 1;
    }
}

/* x ← U⁻¹x or U⁻ᵀx, for one strip x and its diagonal block. */
INLINE void solve_strip(const Block *block, bool transpose, double *x, Index ld, Index columns) {
    for (Index j = 0; j < columns; j += WIDTH) {
        Vector rows[WIDTH];
        EACH_LANE(i) rows[i] = AT(x + i * ld + j);
        EACH_LANE(step) {
            int i = transpose ? step : WIDTH - 1 - step;
            rows[i] *= block->reciprocal[i];
            EACH_LANE(k) {
                if (transpose && k > i) rows[k] -= block->u[i][k] * rows[i];
                if (!transpose && k < i) rows[k] -= block->u[k][i] * rows[i];
            }
        }
        EACH_LANE(i) AT(x + i * ld + j) = rows[i];
    }
}

/* A pivot is scaled with the rest of its row, and so is rounded as that is. */
INLINE bool factor_strip(double *a, Index ld, Index columns, Index live) {
    Block block;
    Vector rows[WIDTH];
    EACH_LANE(i) rows[i] = AT(a + i * ld);
    EACH_LANE(i) {
        double square = rows[i][i];
        if (!(square > 0 && square < INFINITY)) return false;
        block.reciprocal[i] = i < live ? 1 / sqrt(square) : 1;
        rows[i] = where((Bits)(LANES >= i), rows[i] * block.reciprocal[i], filled(0));
        AT(a + i * ld) = AT(block.u[i]) = rows[i];
        EACH_LANE(k) if (k > i) rows[k] -= rows[i][k] * rows[i];
    }
    solve_strip(&block, true, a + WIDTH, ld, columns - WIDTH);
    return true;
}

/* The first `live` rows of a symmetric matrix become those of U. */
static bool factor_rows(Call *call, double *a, Index ld, Index live, Index columns) {
    Index rows = padded(live), h = half_of(rows);
    if (rows > FEWEST_HALVED && is_large(call, h, columns, h)) {
        double *rest = a + h * ld + h;
        if (!factor_rows(call, a, ld, h, columns)) return false;
        subtract_gram(call, rest, ld, rows - h, columns - h, a + h, h);
        return factor_rows(call, rest, ld, live - h, columns - h);
    }
    for (Index i = 0; i < rows; i += WIDTH) {
        double *strip = a + i * ld + i;
        strip_product(strip, ld, columns - i, SUBTRACT, transposed(a + i, ld), a + i, ld, i);
        if (!factor_strip(strip, ld, columns - i, live - i)) return fail(call, BROKE_DOWN);
    }
    return true;
}

/* x ← U⁻¹x, where x has the same `ld`. */
static void back_substitute(Call *call, const double *u, Index ld, Index live, double *x,
                            Index columns) {
    Index rows = padded(live), h = half_of(rows);
    if (rows > FEWEST_HALVED && is_large(call, h, columns, h)) {
        back_substitute(call, u + h * ld + h, ld, live - h, x + h * ld, columns);
        product(call, x, ld, h, columns, SUBTRACT, as_stored(u + h, ld), x + h * ld, live - h);
        back_substitute(call, u, ld, h, x, columns);
        return;
    }
    for (Index i = rows - WIDTH; i >= 0 && columns; i -= WIDTH) {
        Index next = i + WIDTH;
        Block block;
        read_block(&block, u + i * ld + i, ld, WIDTH);
        if (next < live)
            strip_product(x + i * ld, ld, columns, SUBTRACT, as_stored(u + i * ld + next, ld),
                          x + next * ld, ld, live - next);
        solve_strip(&block, false, x + i * ld, ld, columns);
    }
}

/* U ← V with U V = 1. The other equation, V U = 1, would leave a far larger residual in V Vᵀ. */
static void invert_triangle(double *u, Index ld, Index live) {
    for (Index end = padded(live), start; end > 0; end = start) { /* leftwards, as V overwrites U */
        start = larger(end - BAND, 0);
        for (Index i = end - WIDTH; i >= 0; i -= WIDTH) {
            double *strip = u + i * ld;
            Index next = i + WIDTH, first = larger(i, start);
            Block block;
            read_block(&block, strip + i, ld, WIDTH);
            for (Index stop = end, j; stop > larger(next, start); stop = j) {
                j = larger(stop - TILE, larger(next, start));
                strip_product(strip + j, ld, stop - j, SET_NEGATIVE, as_stored(strip + next, ld),
                              u + next * ld + j, ld, smaller(stop, live) - next);
            }
            for (Index j = larger(next - TILE, start); j <= i;
                 j += WIDTH) { /* all that tiles read */
                EACH_LANE(k) {
                    AT(strip + k * ld + j) =
                        where((Bits)(LANES == i + k - j), filled(1), filled(0));
                }
            }
            solve_strip(&block, false, strip + first, ld, end - first);
        }
    }
}

/* The blocks right of the diagonal, in the first `rows`, go to their mirror images. */
static void reflect_down(double *a, Index ld, Index rows, Index from, Index columns) {
    for (Index j = from; j < columns; j += WIDTH)
        for (Index i = 0; i < smaller(rows, j); i += WIDTH)
            transpose_block(a + j * ld + i, ld, a + i * ld + j, ld);
}

static void reflect_up(double *a, Index ld, Index n) {
    for (Index i = 0; i < n; i += WIDTH)
        for (Index j = i + WIDTH; j < n; j += WIDTH)
            transpose_block(a + i * ld + j, ld, a + j * ld + i, ld);
}

/* U ← (UᵀU)⁻¹ = V Vᵀ: in the diagonal blocks, and if `whole` in those below them. */
static void invert_factor(double *u, Index ld, Index live, bool whole) {
    Index n = padded(live);
    invert_triangle(u, ld, live);
    reflect_down(u, ld, n, 0, n);
    for (Index i = 0; i < n; i += WIDTH) transpose_block(u + i * ld + i, ld, u + i * ld + i, ld);
    for (Index j = 0, band = whole ? BAND : WIDTH; j < n; j += band)
        for (Index i = j; i < (whole ? n : j + WIDTH); i += WIDTH) {
            double *strip = u + i * ld;
            strip_product(strip + j, ld, smaller(band, i + WIDTH - j), SET,
                          transposed(strip + i, ld), strip + j, ld, live - i);
        }
}
