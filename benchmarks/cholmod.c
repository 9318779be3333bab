/* The diagonal of a sparse inverse by CHOLMOD and the Takahashi recurrences on its supernodes.
 *
 *     cholmod MATRIX.mtx DIAGONAL.bin TURNS
 *
 * prints the best time of analysis, factor and recurrences together. Reading is off the clock.
 */
#include <cholmod.h>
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

int main(int count, char **arguments) {
    if (count != 4) return 2;
    cholmod_common common;
    cholmod_start(&common);
    common.supernodal = CHOLMOD_SUPERNODAL;
    cholmod_sparse *A = cholmod_read_sparse(fopen(arguments[1], "r"), &common);
    double *diagonal = malloc(A->nrow * sizeof(double)), best = 1e300;
    for (int turn = 0; turn < atoi(arguments[3]); turn++) {
        double began = now();
        cholmod_factor *F = cholmod_analyze(A, &common);
        if (!cholmod_factorize(A, F, &common) || common.status != CHOLMOD_OK) return 1;
        takahashi(F, diagonal);
        double taken = now() - began;
        best = taken < best ? taken : best;
        cholmod_free_factor(&F, &common);
    }
    FILE *out = fopen(arguments[2], "wb");
    fwrite(diagonal, sizeof(double), A->nrow, out);
    printf("%g\n", best);
    return fclose(out);
}
