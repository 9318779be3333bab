/* What the loops share with the calls from Python. docs/core.md has a map of the files. */
#ifndef IBMI_CORE_H
#define IBMI_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __FINITE_MATH_ONLY__ || defined __ASSOCIATIVE_MATH__
#error "-ffast-math would remove the tests for NaN"
#endif

typedef ptrdiff_t Index; /* NumPy's intp */

typedef enum { DONE, BROKE_DOWN, NO_MEMORY, INTERRUPTED, INVALID } Status;

typedef void Dgemm(const char *, const char *, const int *, const int *, const int *,
                   const double *, const double *, const int *, const double *, const int *,
                   const double *, double *, const int *);

/* One call from Python, while it runs without the GIL. */
typedef struct {
    Status status; /* the first failure stays */
    Dgemm *dgemm;  /* may be null */
    void *thread;
    double due;
    void *blocks; /* from `scratch` */
} Call;

/* Whether the call has failed, or Python wants it to end. Takes a few tens of nanoseconds. */
bool stopped(Call *call);

/* Memory on a cache line's border, which is freed when the call ends. Null if it has failed. */
void *scratch(Call *call, Index count, size_t size);

/* Frees all that was taken since `call->blocks` was `earlier`. */
void free_scratch(Call *call, void *earlier);

/* Like `scratch`, for memory that the caller gives to `free`. */
void *allocate(Call *call, Index count, size_t size);

static inline bool fail(Call *call, Status status) {
    if (!call->status) call->status = status;
    return false;
}

static inline Index smaller(Index a, Index b) {
    return a < b ? a : b;
}

static inline Index larger(Index a, Index b) {
    return a > b ? a : b;
}

/* Entry (i, j) is at[i * down + j * across]. */
typedef struct {
    double *at;
    Index down, across, rows, columns;
} View;

/* A symmetric sparse matrix, by rows that are sorted and have no repeats. */
typedef struct {
    Index size;
    const Index *starts, *columns;
    const double *values;
} Graph;

enum { AHEAD = 8 }; /* rows, whose entries are fetched before they are needed */

static inline void fetch_rows(Graph A, const Index *order, Index at, Index count) {
    if (at + 2 * AHEAD < count) __builtin_prefetch(A.starts + order[at + 2 * AHEAD]);
    if (at + AHEAD >= count) return;
    Index first = A.starts[order[at + AHEAD]];
    __builtin_prefetch(A.columns + first), __builtin_prefetch(A.columns + first + 7);
    if (A.values) __builtin_prefetch(A.values + first), __builtin_prefetch(A.values + first + 7);
}

/* The arrays of `FrontTree`, in methods/sparse/tree.py. */
typedef struct {
    Index count;
    Index *starts, *ends, *later, *place, *parent;
} Tree;

/* A factor is read in whole vectors and strips, so so many rows of zeros follow it. As in dense.py.
 */
enum { SLACK = 8 };

/* A factor, and what its fronts hand to each other in one sweep up or down its tree. */
typedef struct {
    Tree tree;
    double *values;
    Index widest, *offsets, *first_child, *next_sibling;
    double **held;
} Sweep;

/* Entries of H, by columns: e lies in the row rows[pairs[e]], and goes to values[pairs[e]]. */
typedef struct {
    Index count;
    const Index *starts, *pairs, *rows; /* null if none are wanted */
    double *values;
} Wanted;

enum { PROBES = 8, MOST_STEPS = 8, MOST_LANES = 8 };
enum { TINY = 16 }; /* rows, up to which the matrices of a stack go side by side */

/* What is the same for all small matrices of a call. */
typedef struct {
    Index size, steps, glance;
    double jitter, harmless;
    const double *start, *gaussians;
    bool inverts; /* or else it gives the factor */
} Small;

/* The fields of `Findings`, in solver/small.py. */
typedef struct {
    double asymmetry, logdet, residual, condition, least, absolute, relative, weighted_sum, sum;
} Findings;

/* Sets of columns, one after another. */
typedef struct {
    Index count;
    const Index *ends, *columns;
} Samples;

/* The vector code, which is compiled once for each width. */
typedef struct {
    int width;
    Index (*small_room)(Index size);
    void (*small)(const Small *, View A, double *room, double *out, Findings *, double *v);
    void (*tiny)(const Small *, const View *A, double *const *out, Findings *); /* `width` each */
    void (*factor_dense)(Call *, View A, double *U);
    void (*invert_dense)(Call *, View U);
    void (*solve_dense)(Call *, const double *U, View X, bool forwards, bool backwards);
    void (*eliminate)(Call *, Sweep *, const Index *fronts, Index count, Graph A,
                      const Index *order, const Index *rank, const double *negligible);
    void (*descend)(Call *, Sweep *, const Index *fronts, Index count, double *diagonal, Wanted);
    void (*substitute)(Call *, const Sweep *, const Index *fronts, Index count, View X,
                       bool transpose, const Index *slots, View shared);
    double (*widest_gap)(Call *, View below, View above, const double *of_rows,
                         const double *of_columns);
    void (*transpose)(Call *, View from, View to, int triangle);
    void (*thin_product)(Call *, View A, View X, View Y);
    void (*strongest)(const double *row, Index own, const double *scale, Index p, Samples,
                      Index *columns, double *sizes, Index count);
    void (*covariances)(Call *, int formula, View X, View Y, const double *per_length,
                        double variance, double largest_exponent, View out);
} Routines;

extern const Routines routines_2, routines_4, routines_8;

bool is_symmetric(Call *call, Graph A);
void distances(Call *call, Graph A, Index source, double *found);
void breadth_first(Call *call, Graph A, Index *order, Index *labels);
void renumber(Call *call, Graph A, const Index *order, Index *starts, Index *columns,
              double *values);

/* rank[order[i]] = i. Fails unless it is a permutation. */
bool invert_order(Call *call, const Index *order, Index size, Index *rank);

/* The orderings count in 32 bits, which is kinder to the cache. A must be symmetric. */
typedef int32_t Id;
enum { MOST_ENTRIES = 1 << 28 }; /* with the rows. As in methods/sparse/ordering.py */

void minimum_degree(Call *call, Graph A, Index *order);

/* With `sizes`, it splits these rows once, and leaves their two sides to later calls. */
void dissect(Call *call, Graph A, Index smallest, Index *rows, Index count, Index *sizes);

typedef struct {
    Id to, weight;
} Edge;

/* A graph with weights, and with no edge from a vertex to itself. */
typedef struct {
    Id size, *starts, *weights;
    Edge *edges;
} Mesh;

typedef unsigned char Side; /* 0, 1, or: */
enum { SEPARATOR = 2 };

Mesh new_mesh(Call *call, Index size, Index edges);
void find_separator(Call *call, Mesh G, Side *sides);

/* Those of methods/sparse/tuning.py. */
typedef struct {
    Index subtree, chain, most_rows;
    double a_front, passed_on, stored;
} Costs;

/* Rearranges `order`. The tree's arrays are the call's scratch. */
void analyse(Call *call, Graph A, Costs costs, Index *order, Tree *tree);

#endif
