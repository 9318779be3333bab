/* c ← c ± a b, or ± a b. All are stored by rows but a, which is read one entry at a time.
 * The rows and columns of c are whole vectors. Nothing is packed, so large products go to dgemm.
 */

enum { TILE = 3 * WIDTH }; /* columns of a strip that the registers hold */

#define DGEMM_FROM 2e6  /* multiplications. Below, its packing costs more than it gains */
#define DGEMM_UP_TO 3e9 /* in one call, which nothing can interrupt */

typedef enum { ADD, SUBTRACT, SET, SET_NEGATIVE } Effect;

typedef struct {
    const double *at;
    Index down, across;
} Left;

INLINE Left as_stored(const double *a, Index ld) {
    return (Left){a, ld, 1};
}

INLINE Left transposed(const double *a, Index ld) {
    return (Left){a, 1, ld};
}

INLINE void tile_product(int vectors, double *c, Index ldc, Effect effect, Left a, const double *b,
                         Index ldb, Index depth) {
    Vector sums[WIDTH][TILE / WIDTH] = {0};
    for (Index k = 0; k < depth; k++, a.at += a.across, b += ldb) {
        EACH_LANE(i) UNROLLED for (int j = 0; j < vectors; j++) {
            sums[i][j] += a.at[i * a.down] * AT(b + j * WIDTH);
        }
    }
    double sign = effect == ADD || effect == SET ? 1 : -1;
    EACH_LANE(i) UNROLLED for (int j = 0; j < vectors; j++) {
        double *entries = c + i * ldc + j * WIDTH;
        AT(entries) = sign * sums[i][j] + (effect < SET ? AT(entries) : filled(0));
    }
}

/* For one strip of c. A tile is written only when all of it is known, from left to right. */
static void strip_product(double *c, Index ldc, Index columns, Effect effect, Left a,
                          const double *b, Index ldb, Index depth) {
    if (!depth && effect < SET) return;
    Index j = 0;
    for (; columns - j >= TILE && columns - j != TILE + WIDTH; j += TILE)
        tile_product(3, c + j, ldc, effect, a, b + j, ldb, depth);
    for (; columns - j >= 2 * WIDTH; j += 2 * WIDTH)
        tile_product(2, c + j, ldc, effect, a, b + j, ldb, depth);
    if (j < columns) tile_product(1, c + j, ldc, effect, a, b + j, ldb, depth);
}

INLINE bool is_large(const Call *call, Index rows, Index columns, Index depth) {
    return call->dgemm && (double)rows * columns * depth >= DGEMM_FROM;
}

/* Here b and c have the same `ld`. */
static void product(Call *call, double *c, Index ld, Index rows, Index columns, Effect effect,
                    Left a, const double *b, Index depth) {
    if (!is_large(call, rows, columns, depth)) {
        for (Index i = 0; i < rows; i += WIDTH, a.at += WIDTH * a.down)
            strip_product(c + i * ld, ld, columns, effect, a, b, ld, depth);
        return;
    }
    double alpha = effect == ADD || effect == SET ? 1 : -1, beta = effect < SET;
    int m = rows, k = depth, lda = a.across == 1 ? a.down : a.across, ldc = ld;
    Index step = padded(DGEMM_UP_TO / rows / depth + 1);
    for (Index j = 0; j < columns && !stopped(call); j += step) {
        int n = smaller(step, columns - j);
        call->dgemm("N", a.across == 1 ? "N" : "T", &n, &m, &k, &alpha, b + j, &ldc, a.at, &lda,
                    &beta, c + j, &ldc);
    }
}

INLINE Index half_of(Index n) {
    return padded(n / 2);
}

/* c ← c − uᵀu, from the diagonal blocks on. u has `depth` rows. */
static void subtract_gram(Call *call, double *c, Index ld, Index rows, Index columns,
                          const double *u, Index depth) {
    if (columns > rows && is_large(call, rows, columns - rows, depth)) {
        product(call, c + rows, ld, rows, columns - rows, SUBTRACT, transposed(u, ld), u + rows,
                depth);
        columns = rows;
    }
    Index h = half_of(rows);
    if (h < rows && is_large(call, h, rows - h, depth)) {
        subtract_gram(call, c, ld, h, columns, u, depth);
        subtract_gram(call, c + h * ld + h, ld, rows - h, columns - h, u + h, depth);
        return;
    }
    for (Index i = 0; i < rows; i += WIDTH)
        strip_product(c + i * ld + i, ld, columns - i, SUBTRACT, transposed(u + i, ld), u + i, ld,
                      depth);
}
