/* CHOLMOD's best time for one of two jobs. Reading is off the clock.
 *
 *     cholmod MATRIX.mtx TURNS DIAGONAL.bin
 *
 * The diagonal of the inverse: analysis, factor, and the Takahashi recurrences on its supernodes.
 *
 *     cholmod MATRIX.mtx TURNS again WIDTH...
 *
 * The factor alone, after an analysis, and then a solve with each of these numbers of columns.
 */
#include <cholmod.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void dtrsm_(), dsymm_(), dgemm_(), dpotri_();

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

/* Overwrites the factor, from the last supernode back, with the inverse on the same pattern. */
static void takahashi(cholmod_factor *F, double *diagonal) {
    int *first = F->super, *row_start = F->pi, *start = F->px, *rows = F->s, *order = F->Perm;
    int *owner = malloc(F->n * sizeof(int)), *place = malloc(F->n * sizeof(int));
    double *X = F->x, one = 1, minus = -1, zero = 0;
    for (int k = 0; k < (int)F->nsuper; k++)
        for (int j = first[k]; j < first[k + 1]; j++) owner[j] = k;

    for (int k = F->nsuper - 1; k >= 0; k--) {
        int r = first[k + 1] - first[k], m = row_start[k + 1] - row_start[k], s = m - r, info;
        int *later = rows + row_start[k] + r;
        double *L = X + start[k], *E = L + r;
        double *H = malloc((size_t)s * (s + r) * sizeof(double) + 1), *W = H + (size_t)s * s;
        for (int j = 0, t = -1, height = 0; j < s; j++) {
            if (owner[later[j]] != t) {
                t = owner[later[j]];
                height = row_start[t + 1] - row_start[t];
                for (int i = j, at = 0; i < s; i++) {
                    while (rows[row_start[t] + at] < later[i]) at++;
                    place[i] = at;
                }
            }
            double *column = X + start[t] + (size_t)(later[j] - first[t]) * height;
            for (int i = j; i < s; i++) H[i + (size_t)j * s] = column[place[i]];
        }
        if (s) {
            for (int j = 0; j < r; j++) memcpy(W + (size_t)j * s, E + (size_t)j * m, s * sizeof(double));
            dtrsm_("R", "L", "N", "N", &s, &r, &one, L, &m, W, &s);
            dsymm_("L", "L", &s, &r, &minus, H, &s, W, &s, &zero, E, &m);
        }
        dpotri_("L", &r, L, &m, &info);
        if (s) dgemm_("T", "N", &r, &r, &s, &minus, W, &s, E, &m, &one, L, &m);
        for (int j = 0; j < r; j++) diagonal[order[first[k] + j]] = L[j + (size_t)j * m];
        free(H);
    }
    free(owner);
    free(place);
}

static double diagonal(cholmod_sparse *A, const char *path, int turns, cholmod_common *common) {
    double *h = malloc(A->nrow * sizeof(double)), best = 1e300;
    common->supernodal = CHOLMOD_SUPERNODAL;
    while (turns--) {
        double began = now();
        cholmod_factor *F = cholmod_analyze(A, common);
        if (!cholmod_factorize(A, F, common) || common->status != CHOLMOD_OK) exit(1);
        takahashi(F, h);
        best = fmin(best, now() - began);
        cholmod_free_factor(&F, common);
    }
    FILE *out = fopen(path, "wb");
    if (fwrite(h, sizeof(double), A->nrow, out) != A->nrow || fclose(out)) exit(1);
    return best;
}

/* With supernodes or without, whichever is faster. The solves keep their workspace. */
static double again(cholmod_sparse *A, char **widths, int turns, cholmod_common *common) {
    double best = 1e300;
    for (int kind = 0; kind < 2; kind++) {
        cholmod_dense *B[65] = {0}, *X[65] = {0}, *Y[65] = {0}, *E[65] = {0};
        common->supernodal = kind ? CHOLMOD_SUPERNODAL : CHOLMOD_SIMPLICIAL;
        cholmod_factor *F = cholmod_analyze(A, common);
        for (int turn = 0; turn <= turns; turn++) { /* the first allocates */
            double began = now();
            if (!cholmod_factorize(A, F, common) || common->status != CHOLMOD_OK) exit(1);
            for (char **width = widths; *width; width++) {
                int n = atoi(*width);
                if (n < 1 || n > 64) exit(2);
                if (!B[n]) B[n] = cholmod_ones(A->nrow, n, CHOLMOD_REAL, common);
                cholmod_solve2(CHOLMOD_A, F, B[n], NULL, X + n, NULL, Y + n, E + n, common);
            }
            best = fmin(best, now() - began);
        }
    }
    return best;
}

int main(int count, char **arguments) {
    if (count < 4) return 2;
    cholmod_common common;
    cholmod_start(&common);
    cholmod_sparse *A = cholmod_read_sparse(fopen(arguments[1], "r"), &common);
    int turns = atoi(arguments[2]);
    printf("%g\n", strcmp(arguments[3], "again") ? diagonal(A, arguments[3], turns, &common)
                                                 : again(A, arguments + 4, turns, &common));
    return 0;
}
