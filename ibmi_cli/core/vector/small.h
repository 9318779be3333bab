/* A small matrix, from the check to the measures of solver/verification.py. Python judges them. */

typedef struct {
    Index live, n, ld;
    double *A, *F;   /* F is the factor, and then H */
    const double *U; /* the factor as it is stored, if H is not formed */
    double *scale, *root, *work, *B, *X, *AX, *bases;
} Problem;

static Index small_room(Index size) {
    return 2 * padded(size) * pitch(size) + padded(size) * (3 + 3 * PROBES + 2 * (MOST_STEPS + 1));
}

static Problem laid_out(Index size, double *room) {
    Index n = padded(size), ld = pitch(size);
    double *rest = room + 2 * n * ld, *probes = rest + 3 * n;
    return (Problem){size,
                     n,
                     ld,
                     room,
                     room + n * ld,
                     NULL,
                     rest,
                     rest + n,
                     rest + 2 * n,
                     probes,
                     probes + PROBES * n,
                     probes + 2 * PROBES * n,
                     probes + 3 * PROBES * n};
}

/* F becomes the upper triangle of A. Returns the widest gap between the triangles of Â, which is
 * NaN or infinite if an entry is, or a variance is not positive. */
static double take_in(const Problem *P, View given, double jitter) {
    Index n = P->n, ld = P->ld;
    bool is_turned = given.down == 1; /* it is read in the order in which it is stored */
    if (is_turned) given = (View){given.at, given.across, given.down, P->live, P->live};
    for (Index i = 0; i < n; i++) {
        double *row = P->A + i * ld;
        const double *from = given.at + (i < P->live ? i * given.down : 0);
        Index j = 0, count = i < P->live ? P->live : 0;
        for (; given.across == 1 && j + WIDTH <= count; j += WIDTH) AT(row + j) = AT(from + j);
        for (Index k = j; k < n; k += WIDTH) AT(row + k) = filled(0);
        for (; j < count; j++) row[j] = from[j * given.across];
        P->root[i] = row[i] = count ? row[i] + jitter : 1;
    }
    for (Index i = 0; i < n; i++) P->root[i] = sqrt(P->root[i]);
    for (Index i = 0; i < n; i++) P->scale[i] = 1 / P->root[i];

    Vector widest = {0};
    for (Index i = 0; i < n; i += WIDTH)
        for (Index j = i; j < n; j += WIDTH) {
            Vector mirrored[WIDTH], gaps = {0};
            load_transposed(mirrored, P->A + j * ld + i, ld);
            EACH_LANE(k) {
                Vector upper = AT(P->A + (i + k) * ld + j), gap = mirrored[k] - upper;
                gaps = wider(gaps, magnitude(gap * P->scale[i + k] * AT(P->scale + j)));
                AT(P->F + (i + k) * ld + j) = is_turned ? mirrored[k] : upper;
            }
            widest = wider(widest, gaps);
        }
    return widest_lane(widest);
}

static void take_mean(const Problem *P) {
    for (Index i = 0, ld = P->ld; i < P->n; i += WIDTH)
        for (Index j = i; j < P->n; j += WIDTH) {
            Vector mirrored[WIDTH];
            load_transposed(mirrored, P->A + j * ld + i, ld);
            EACH_LANE(k) {
                double *upper = P->A + (i + k) * ld + j;
                AT(upper) = AT(P->F + (i + k) * ld + j) = 0.5 * AT(upper) + 0.5 * mirrored[k];
            }
            transpose_block(P->A + j * ld + i, ld, P->F + i * ld + j, ld);
        }
}

/* Of a product. A logarithm for each factor would be slow, so those wait while they are in range.
 */
typedef struct {
    double sum, waiting;
} Logarithm;

INLINE void multiply(Logarithm *x, double factor) {
    x->waiting *= factor;
    if (!(x->waiting > 1e-100 && x->waiting < 1e100)) *x = (Logarithm){x->sum + log(x->waiting), 1};
}

INLINE double logarithm(Logarithm x) {
    return x.sum + log(x.waiting);
}

INLINE double condition(double norm, double inverse_norm, double least) {
    double by_least = norm / least, by_norms = norm * inverse_norm;
    double most = by_least > by_norms ? by_least : by_norms;
    return isnan(by_least + by_norms) ? NAN : most > 1 ? most : 1;
}

INLINE void columns_product(int vectors, double *y, const double *x, const double *M, Index ld,
                            Index live) {
    Vector sums[4] = {0}, more[4] = {0};
    for (Index k = 0; k < live; k += 2) UNROLLED for (int j = 0; j < vectors; j++) {
            sums[j] += x[k] * AT(M + k * ld + j * WIDTH);
            more[j] += x[k + 1] * AT(M + (k + 1) * ld + j * WIDTH);
        }
    UNROLLED for (int j = 0; j < vectors; j++) AT(y + j * WIDTH) = sums[j] + more[j];
}

/* y ← Â x or Ĥ x. */
static void apply_scaled(const Problem *P, bool inverse, const double *x, double *y) {
    const double *units = inverse ? P->root : P->scale, *M = inverse ? P->F : P->A;
    bool solves = inverse && P->U;
    double *z = solves ? y : P->work;
    Index j = 0, n = P->n;
    for (Index i = 0; i < n; i += WIDTH) AT(z + i) = AT(x + i) * AT(units + i);
    if (solves) {
        forward_vector(panel_at(P->U, P->live, 0), y, y);
        backward_vector(panel_at(P->U, P->live, 0), y, y);
    } else {
        for (; j + 4 * WIDTH <= n; j += 4 * WIDTH)
            columns_product(4, y + j, z, M + j, P->ld, P->live);
        for (; j + 2 * WIDTH <= n; j += 2 * WIDTH)
            columns_product(2, y + j, z, M + j, P->ld, P->live);
        if (j < n) columns_product(1, y + j, z, M + j, P->ld, P->live);
    }
    for (Index i = 0; i < n; i += WIDTH) AT(y + i) *= AT(units + i);
}

/* `draw_probes`, with a probe in each row of B. Returns the estimates of ‖Â‖₂ and ‖Ĥ‖₂. */
static void draw_probes(const Problem *P, const Small *job, double norms[2]) {
    Index n = P->n;
    double *v = P->B + (PROBES - 1) * n;
    Lanczos ends[2];
    for (int k = 0; k < PROBES; k++) {
        AT(P->B + (k + 1) * n - WIDTH) = filled(0);
        copy(P->B + k * n, k < PROBES - 1 ? job->gaussians + k * P->live : job->start, P->live);
    }
    double factor = 1 / sqrt(dot(v, v, n));
    for (int end = 0; end < 2; end++) {
        Lanczos *run = ends + end;
        run->n = n, run->steps = 0, run->has_ended = false;
        run->basis = P->bases + end * (MOST_STEPS + 1) * n;
        for (Index j = 0; j < n; j += WIDTH) AT(run->basis + j) = factor * AT(v + j);
    }
    for (Index step = 0; step < smaller(job->steps, P->live); step++)
        for (int end = 0; end < 2; end++) { /* in turns, so that each fills the other's waits */
            if (ends[end].has_ended) continue;
            apply_scaled(P, end, newest(ends + end), next_vector(ends + end));
            lanczos_step(ends + end);
        }
    top_eigenpairs(ends, norms, v);
    for (int k = 0; k < PROBES; k++)
        for (Index j = 0; j < n; j += WIDTH) AT(P->B + k * n + j) *= AT(P->root + j);
}

static void probes_times(const Problem *P, const double *rows, const double *M, double *out) {
    for (int k = 0; k < PROBES; k += WIDTH)
        strip_product(out + k * P->n, P->n, P->n, SET, as_stored(rows + k * P->n, P->n), M, P->ld,
                      P->live);
}

static void solve_probes(const Problem *P) {
    Panel U = panel_at(P->U, P->live, 0);
    double *columns = P->AX;
    for (Index j = 0; j < P->n; j += WIDTH)
        for (int k = 0; k < PROBES; k += WIDTH)
            transpose_block(columns + j * PROBES + k, PROBES, P->B + k * P->n + j, P->n);
    forward(U, columns, columns, PROBES);
    backward(U, columns, columns, PROBES);
    for (Index j = 0; j < P->n; j += WIDTH)
        for (int k = 0; k < PROBES; k += WIDTH)
            transpose_block(P->X + k * P->n + j, P->n, columns + j * PROBES + k, PROBES);
}

/* `measure`, without the forward error. v becomes the least eigenvector. */
static void measure(const Problem *P, const double norms[2], Findings *found, double *v) {
    Index n = P->n, last = (PROBES - 1) * n;
    Vector errors = {0}, sizes = {0}, sum = {0}, weighted = {0};
    probes_times(P, P->X, P->A, P->AX);
    for (Index k = 0; k < last; k += n)
        for (Index j = 0; j < n; j += WIDTH) {
            Vector exact = AT(P->B + k + j), scale = AT(P->scale + j);
            Vector error = (AT(P->AX + k + j) - exact) * scale;
            errors += error * error;
            sizes += (exact * scale) * (exact * scale);
        }
    for (Index j = 0; j < n; j += WIDTH) AT(v + j) = AT(P->X + last + j) * AT(P->root + j);
    double squared_gain = dot(v, v, n), factor = 1 / sqrt(squared_gain);
    for (Index j = 0; j < n; j += WIDTH) {
        AT(v + j) *= factor;
        sum += magnitude(AT(v + j));
        weighted += magnitude(AT(v + j)) * AT(P->scale + j);
    }
    found->residual = sqrt(total(errors) / total(sizes));
    found->least = dot(P->X + last, P->AX + last, n) / squared_gain;
    found->condition = condition(norms[0], norms[1], found->least);
    found->sum = total(sum), found->weighted_sum = total(weighted);
}

INLINE bool is_nearly_whole(double x) {
    return !(fabs(x - rint(x)) > 2 * FLT_EPSILON * x);
}

/* A bound on `coarsest_limits` of matrices/resolution.py, from the first digits alone. */
static void glance(View given, const double *v, Index count, Findings *found) {
    Index row = 0;
    for (Index i = 1; i < given.rows; i++) row = fabs(v[i]) > fabs(v[row]) ? i : row;
    Index start = larger(0, smaller(row - 1, given.rows - count));
    double absolute = 1, relative = 1, of_float16 = 0x1p-10;
    for (Index j = start; j < smaller(start + count, given.rows); j++) {
        double x = fabs(given.at[row * given.down + j * given.across]), unit = 1;
        if (!(x > 1e-300)) continue;
        double leading = pow(10, floor(log10(x))), digits = x / leading;
        int count_of_digits = 1, exponent;
        for (; count_of_digits <= FLT_DIG && !is_nearly_whole(digits); count_of_digits++)
            digits *= 10, unit *= 0.1;
        absolute = fmin(absolute, leading * unit), relative = fmin(relative, unit);
        if (!is_nearly_whole(frexp(x, &exponent) * 0x1p11)) of_float16 = 0;
        if (count_of_digits > FLT_DIG && !of_float16) break;
    }
    found->absolute = absolute, found->relative = fmax(relative, of_float16);
}

static void store_factor(const double *F, Index p, double *out) {
    store_panel(F, (Front){.r = p, .ld = pitch(p), .panel = out});
    clear(out + p * p, SLACK * (p + 1));
}

/* `out` gets H, or the factor and its slack. What could not be found is NaN. v may be null. */
static void small(const Small *job, View given, double *room, double *out, Findings *found,
                  double *v) {
    Problem P = laid_out(job->size, room);
    Index p = job->size;
    Call alone = {0};
    double norms[2];
    *found = (Findings){take_in(&P, given, job->jitter), NAN, NAN, NAN, NAN, NAN, NAN, NAN, NAN};
    if (!(found->asymmetry < 1)) return;
    if (found->asymmetry > job->harmless) take_mean(&P);
    if (!factor_rows(&alone, P.F, P.ld, p, P.n)) return;
    Logarithm logdet = {0, 1};
    for (Index i = 0; i < p; i++) multiply(&logdet, P.F[i * (P.ld + 1)]);
    found->logdet = 2 * logarithm(logdet);
    if (job->inverts) {
        invert_factor(P.F, P.ld, p, true);
        reflect_up(P.F, P.ld, P.n);
        for (Index i = 0; i < p; i++) copy(out + i * p, P.F + i * P.ld, p);
    } else {
        store_factor(P.F, p, out);
        P.U = out;
    }
    draw_probes(&P, job, norms);
    job->inverts ? probes_times(&P, P.B, P.F, P.X) : solve_probes(&P);
    measure(&P, norms, found, P.work);
    glance(given, P.work, job->glance, found);
    if (v) copy(v, P.work, p);
}

/* The same steps one at a time, for a matrix that goes the usual way. */

static double *padded_triangle(Call *call, View A) {
    Index p = A.rows, n = padded(p), ld = pitch(p);
    double *F = scratch(call, n * ld, sizeof(double));
    for (Index i = 0; i < n && F; i++) {
        double *row = F + i * ld;
        AT(row + i / WIDTH * WIDTH) = AT(row + n - WIDTH) = filled(0);
        row[i] = 1;
        if (i < p && A.across == 1) copy(row + i, A.at + i * A.down + i, p - i);
        for (Index j = i; j < p && A.across != 1; j++) row[j] = A.at[i * A.down + j * A.across];
    }
    return F;
}

static void factor_dense(Call *call, View A, double *out) {
    double *F = padded_triangle(call, A);
    if (F && factor_rows(call, F, pitch(A.rows), A.rows, padded(A.rows)))
        store_factor(F, A.rows, out);
}

static void invert_dense(Call *call, View U) {
    Index p = U.rows, ld = pitch(p);
    double *F = padded_triangle(call, U);
    if (!F) return;
    invert_factor(F, ld, p, true);
    reflect_up(F, ld, padded(p));
    for (Index i = 0; i < p; i++) copy(U.at + i * U.down + i, F + i * ld + i, p - i);
}
