/* `top_eigenpair` of linalg/norms.py, for a few steps. The caller applies the operator. */
#include <float.h>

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
    run->beside[last] = length;
    run->steps++;
    run->has_ended = !(length > 8 * DBL_EPSILON * fabs(own));
    for (Index j = 0; j < n && !run->has_ended; j += WIDTH) AT(w + j) *= 1 / length;
}

/* By Laguerre's method on the characteristic polynomial, which descends to its largest root. */
static double top_value(const Lanczos *run) {
    const double *d = run->diagonal, *b = run->beside;
    Index m = run->steps;
    double x = 0;
    for (Index k = 0; k < m; k++) {
        double bound = d[k] + (k ? b[k - 1] : 0) + (k < m - 1 ? b[k] : 0);
        if (!(bound <= x)) x = bound;
        if (isnan(x)) return x;
    }
    for (int turn = 0; turn < 60; turn++) {
        double f[2] = {1, 0}, slope[2] = {0, 0}, bend[2] = {0, 0}; /* of this order, and the last */
        for (Index k = 0; k < m; k++) {
            double a = x - d[k], c = k ? b[k - 1] * b[k - 1] : 0;
            double next[3] = {a * f[0] - c * f[1], a * slope[0] + (f[0] - c * slope[1]),
                              a * bend[0] + (2 * slope[0] - c * bend[1])};
            f[1] = f[0], slope[1] = slope[0], bend[1] = bend[0];
            f[0] = next[0], slope[0] = next[1], bend[0] = next[2];
        }
        double square = (m - 1) * ((m - 1) * slope[0] * slope[0] - m * f[0] * bend[0]);
        double step = m * f[0] / (slope[0] + sqrt(square > 0 ? square : 0));
        if (!(step > 0)) break;
        x -= step;
        if (step < 1e-9 * x) break;
    }
    return x;
}

/* Its weights grow from the last to the first, so that is the stable way to find them. */
static void top_vector(const Lanczos *run, double value, double *v) {
    double weights[MOST_STEPS + 1] = {0};
    Index m = run->steps;
    weights[m - 1] = 1;
    for (Index k = m - 1; k > 0; k--)
        weights[k - 1] = ((value - run->diagonal[k]) * weights[k] - run->beside[k] * weights[k + 1]) *
                         (1 / run->beside[k - 1]);
    clear(v, run->n);
    subtract_rows(v, run->n, weights, run->basis, run->n, m);
    double factor = 1 / sqrt(dot(v, v, run->n));
    for (Index j = 0; j < run->n; j += WIDTH) AT(v + j) *= factor;
}
