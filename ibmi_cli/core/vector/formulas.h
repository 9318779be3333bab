/* The kernels of matrices/formulas.py, in the order of its table. */

enum { EXP, RBF, IQUAD, CAUCHY, MATERN32, MATERN52 };
enum { POINTS = 512 }; /* of Y at a time, whose distances stay in the nearest cache */

/* e⁻ˢ = 2ⁿeᵗ with |t| ≤ log(2)/2, to within a unit in the last place. 0 from `largest` on. */
INLINE Vector decay(Vector s, double largest) {
    const double log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33, shift = 0x1.8p52;
    static const double factorials[] = {6227020800, 479001600, 39916800, 3628800, 362880, 40320,
                                        5040,       720,       120,      24,      6,      2};
    Bits is_kept = (Bits)(s <= largest);
    s = where(is_kept, s, filled(0));
    Vector shifted = shift - s * 0x1.71547652b82fep0, n = shifted - shift; /* rounded to a whole */
    Vector t = (-s - n * log2_high) - n * log2_low, series = {0};
    UNROLLED for (int k = 0; k < 12; k++) series = series * t + 1 / factorials[k];
    Vector power = (Vector)((((Bits)shifted + 1023) & 0x7ff) << 52);
    return where(is_kept, (1 + (t + t * t * series)) * power, filled(0));
}

INLINE Vector correlation(int formula, Vector r2, double largest) {
    Vector s;
    switch (formula) {
    case EXP:
        return decay(root_of(r2), largest);
    case RBF:
        return decay(0.5 * r2, largest);
    case IQUAD:
        return 1 / root_of(1 + r2);
    case CAUCHY:
        return 1 / (1 + r2);
    case MATERN32:
        s = root_of(3 * r2);
        return (1 + s) * decay(s, largest);
    default:
        s = root_of(5 * r2);
        return (1 + s + s * s * (1.0 / 3)) * decay(s, largest);
    }
}

/* Every entry takes the same steps in whole vectors, so the matrix is exactly symmetric. */
static void covariances(Call *call, int formula, View X, View Y, const double *per_length,
                        double variance, double largest, View out) {
    double *axes = scratch(call, Y.columns * POINTS, sizeof(double)), row[POINTS];
    for (Index first = 0; first < Y.rows && !call->status; first += POINTS) {
        Index count = smaller(POINTS, Y.rows - first);
        for (Index d = 0; d < Y.columns; d++)
            for (Index j = 0; j < padded(count); j++)
                axes[d * POINTS + j] =
                    Y.at[(first + smaller(j, count - 1)) * Y.down + d * Y.across];
        for (Index i = 0; i < X.rows && !(i % 64 == 0 && stopped(call)); i++) {
            clear(row, padded(count));
            for (Index d = 0; d < X.columns; d++) {
                double x = X.at[i * X.down + d * X.across];
                for (Index j = 0; j < count; j += WIDTH) {
                    Vector step = (x - AT(axes + d * POINTS + j)) * per_length[d];
                    AT(row + j) += step * step;
                }
            }
            for (Index j = 0; j < count; j += WIDTH) {
                Vector r2 = where((Bits)(AT(row + j) < 1e200), AT(row + j), filled(1e200));
                AT(row + j) = correlation(formula, r2, largest) * variance;
            }
            copy(out.at + i * out.down + first, row, count);
        }
    }
}
