/* `top_eigenpair` of linalg/norms.py, for a few steps. The caller applies the operator. */
#include <float.h>

#define ENDED (8 * DBL_EPSILON) /* a new direction so short is only rounding */

typedef struct {
    Index n, steps; /* n is padded */
    bool has_ended;
    double *basis, diagonal[MOST_STEPS], beside[MOST_STEPS];
} Lanczos;

INLINE double *newest(const Lanczos *run) {
    return run->basis + run->steps * run->n;
}

/* Where the operator's product with the newest vector goes. */
INLINE double *next_vector(const Lanczos *run) {
    return newest(run) + run->n;
}

static void lanczos_step(Lanczos *run) {
    Index n = run->n, last = run->steps;
    double *w = next_vector(run), own = 0, length = 0, parts[MOST_STEPS];
    for (int pass = 0; pass < 2 && !(length > fabs(own) / 4); pass++) { /* Gram–Schmidt */
        for (Index k = 0; k <= last; k++) parts[k] = dot(run->basis + k * n, w, n);
        subtract_rows(w, n, parts, run->basis, n, last + 1);
        own += parts[last];
        length = sqrt(dot(w, w, n));
    }
    run->diagonal[last] = own;
    run->has_ended = !(length > ENDED * fabs(own));
    run->beside[run->steps++] = run->has_ended ? 0 : length;
    for (Index j = 0; j < n && !run->has_ended; j += WIDTH) AT(w + j) *= 1 / length;
}

/* The largest eigenvalue of a tridiagonal matrix in each lane, with d on its diagonal and b beside.
 * Laguerre's method on the characteristic polynomial descends to it from any upper bound. */
static Vector top_values(const Vector *d, const Vector *b, Index m) {
    const Vector zero = {0};
    Vector x = zero;
    for (Index k = 0; k < m; k++) {
        Vector bound = d[k];
        if (k > 0) bound += b[k - 1];
        if (k < m - 1) bound += b[k];
        x = wider(x, magnitude(bound));
    }
    Bits goes_on = (Bits)(x > 0);
    for (int turn = 0; turn < 60 && widest_lane(where(goes_on, x, zero)) != 0; turn++) {
        Vector f[2] = {filled(1)}, slope[2] = {0}, bend[2] = {0}; /* of this order, and the last */
        Vector before = zero;
        for (Index k = 0; k < m; k++) {
            Vector a = x - d[k], c = before * before;
            before = b[k];
            Vector next[3] = {a * f[0] - c * f[1], a * slope[0] + (f[0] - c * slope[1]),
                              a * bend[0] + (2 * slope[0] - c * bend[1])};
            f[1] = f[0], slope[1] = slope[0], bend[1] = bend[0];
            f[0] = next[0], slope[0] = next[1], bend[0] = next[2];
        }
        double n = m;
        Vector square = (n - 1) * ((n - 1) * slope[0] * slope[0] - n * f[0] * bend[0]);
        Vector step = n * f[0] / (slope[0] + root_of(where((Bits)(square > 0), square, zero)));
        x -= where(goes_on &= (Bits)(step > 0) & (Bits)(step < x), step, zero);
        goes_on &= (Bits)(step > 1e-9 * x);
    }
    return x;
}

/* Its eigenvector. That grows from the last entry to the first, which is the stable way to go. A
 * run that ended early has zeros beside the diagonal from there on. */
static void top_weights(const Vector *d, const Vector *b, Index m, Vector value, Vector *weights) {
    weights[m] = filled(0), weights[m - 1] = filled(1);
    for (Index k = m - 1; k > 0; k--) {
        Vector next = ((value - d[k]) * weights[k] - b[k] * weights[k + 1]) * (1 / b[k - 1]);
        weights[k - 1] = where((Bits)(b[k - 1] > 0), next, filled(1));
    }
}

/* The top eigenvalues of two runs, and the unit eigenvector of the second. */
static void top_eigenpairs(const Lanczos runs[2], double values[2], double *v) {
    Vector d[MOST_STEPS] = {0}, b[MOST_STEPS] = {0}, weights[MOST_STEPS + 1];
    Index m = larger(runs[0].steps, runs[1].steps), n = runs->n;
    for (int run = 0; run < 2; run++)
        for (Index k = 0; k < runs[run].steps; k++) {
            d[k] = where((Bits)(LANES == run), filled(runs[run].diagonal[k]), d[k]);
            b[k] = where((Bits)(LANES == run), filled(runs[run].beside[k]), b[k]);
        }
    Vector top = top_values(d, b, m);
    values[0] = top[0], values[1] = top[1];
    top_weights(d, b, m, top, weights);
    clear(v, n);
    for (Index k = 0; k < runs[1].steps; k++)
        for (Index j = 0; j < n; j += WIDTH)
            AT(v + j) += weights[k][1] * AT(runs[1].basis + k * n + j);
    double factor = 1 / sqrt(dot(v, v, n));
    for (Index j = 0; j < n; j += WIDTH) AT(v + j) *= factor;
}
