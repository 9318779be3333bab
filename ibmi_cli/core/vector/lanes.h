/* The steps of small.h for WIDTH tiny matrices at once, with one in each lane.
 *
 * Along the rows of one such matrix, the processor would only wait for sums and roots. Here a
 * `Vector` stands for a number, so the loops are those of a textbook.
 */

typedef Vector Row[TINY];

INLINE Vector lane_dot(const Vector *x, const Vector *y, Index n) {
    Vector sum = {0};
    for (Index j = 0; j < n; j++) sum += x[j] * y[j];
    return sum;
}

/* y ← units·M·(units·x). */
static void lane_apply(const Row *M, const Vector *units, const Vector *x, Vector *y, Index p) {
    Row z;
    for (Index j = 0; j < p; j++) z[j] = units[j] * x[j];
    for (Index i = 0; i < p; i++) y[i] = units[i] * lane_dot(M[i], z, p);
}

/* H ← A⁻¹, by way of the lower factor L and W with W L = 1. Returns the product of the pivots. */
static Vector lane_inverse(const Row *A, Row *H, const Vector *scale, Index p) {
    Row L[TINY], V[TINY]; /* V = Wᵀ */
    Vector pivots = filled(1);
    for (Index j = 0; j < p; j++) {
        Vector reciprocal = 1 / root_of(A[j][j] - lane_dot(L[j], L[j], j));
        for (Index i = j; i < p; i++) L[i][j] = (A[j][i] - lane_dot(L[i], L[j], j)) * reciprocal;
        pivots *= L[j][j] * scale[j]; /* those of Â, whose product stays in range */
    }
    for (Index i = p - 1; i >= 0; i--) {
        V[i][i] = 1 / L[i][i];
        for (Index j = i + 1; j < p; j++) {
            Vector sum = {0};
            for (Index k = i + 1; k <= j; k++) sum -= L[k][i] * V[k][j];
            V[i][j] = sum * V[i][i];
        }
    }
    for (Index i = 0; i < p; i++)
        for (Index j = 0; j <= i; j++) H[i][j] = H[j][i] = lane_dot(V[i] + i, V[j] + i, p - i);
    return pivots;
}

/* The top eigenvalue of units·M·units, and a multiple of its vector. */
static Vector lane_lanczos(const Small *job, const Row *M, const Vector *units, Vector *v) {
    Index p = job->size, steps = smaller(job->steps, p);
    Row basis[MOST_STEPS + 1];
    Vector diagonal[MOST_STEPS], beside[MOST_STEPS], weights[MOST_STEPS + 1];
    for (Index j = 0; j < p; j++) v[j] = filled(job->start[j]);
    Vector factor = 1 / root_of(lane_dot(v, v, p));
    for (Index step = 0; step < steps; step++) {
        for (Index j = 0; j < p; j++) basis[step][j] = v[j] * factor;
        lane_apply(M, units, basis[step], v, p);
        diagonal[step] = filled(0);
        for (int pass = 0; pass < 2; pass++) {
            for (Index k = 0; k <= step; k++) weights[k] = lane_dot(basis[k], v, p);
            for (Index k = 0; k <= step; k++)
                for (Index j = 0; j < p; j++) v[j] -= weights[k] * basis[k][j];
            diagonal[step] += weights[step];
        }
        Vector length = root_of(lane_dot(v, v, p));
        Bits goes_on = (Bits)(length > ENDED * magnitude(diagonal[step]));
        beside[step] = where(goes_on, length, filled(0));
        factor = where(goes_on, 1 / length, filled(0));
    }
    Vector value = top_values(diagonal, beside, steps);
    top_weights(diagonal, beside, steps, value, weights);
    for (Index j = 0; j < p; j++) {
        v[j] = filled(0);
        for (Index k = 0; k < steps; k++) v[j] += weights[k] * basis[k][j];
    }
    return value;
}

/* Returns the widest gap between the triangles of Â. */
static Vector lane_take_in(const Small *job, const View *given, Row *A, Vector *root,
                           Vector *scale) {
    Index p = job->size;
    Vector widest = {0};
    for (Index i = 0; i < p; i++)
        for (Index j = 0; j < p; j++) {
            Index at = i * given->down + j * given->across;
            EACH_LANE(k) A[i][j][k] = given[k].at[at];
        }
    for (Index i = 0; i < p; i++) {
        root[i] = root_of(A[i][i] += job->jitter), scale[i] = 1 / root[i];
        for (Index j = 0; j <= i; j++) {
            widest = wider(widest, magnitude((A[i][j] - A[j][i]) * scale[i] * scale[j]));
            A[i][j] = A[j][i] = 0.5 * A[i][j] + 0.5 * A[j][i];
        }
    }
    return widest;
}

static void tiny(const Small *job, const View *given, double *const *out, Findings *found) {
    Index p = job->size;
    Row A[TINY], H[TINY], root, scale, v, z, y;
    Vector asymmetry = lane_take_in(job, given, A, root, scale);
    Vector pivots = lane_inverse(A, H, scale, p), errors = {0}, sum = {0}, weighted = {0};
    Vector norm = lane_lanczos(job, A, scale, v), inverse_norm = lane_lanczos(job, H, root, v);
    double sizes = 0;
    for (int k = 0; k < PROBES - 1; k++) {
        const double *probe = job->gaussians + k * p;
        for (Index j = 0; j < p; j++) y[j] = filled(probe[j]), sizes += probe[j] * probe[j];
        lane_apply(H, root, y, z, p);
        lane_apply(A, scale, z, y, p);
        for (Index j = 0; j < p; j++) errors += (y[j] - probe[j]) * (y[j] - probe[j]);
    }
    lane_apply(H, root, v, z, p);
    Vector factor = 1 / root_of(lane_dot(z, z, p));
    for (Index j = 0; j < p; j++) {
        z[j] *= factor;
        sum += magnitude(z[j]), weighted += magnitude(z[j]) * scale[j];
    }
    lane_apply(A, scale, z, y, p);
    Vector least = lane_dot(z, y, p);

    for (int k = 0; k < WIDTH; k++) {
        Logarithm logdet = {0, pivots[k]};
        double vector[TINY];
        for (Index i = 0; i < p; i++) {
            multiply(&logdet, root[i][k]);
            vector[i] = z[i][k];
            for (Index j = 0; j < p; j++) out[k][i * p + j] = H[i][j][k];
        }
        found[k] = (Findings){asymmetry[k],
                              2 * logarithm(logdet),
                              sqrt(errors[k] / sizes),
                              condition(norm[k], inverse_norm[k], least[k]),
                              least[k],
                              .weighted_sum = weighted[k],
                              .sum = sum[k]};
        glance(given[k], vector, job->glance, found + k);
    }
}
