/* Vectors of WIDTH doubles, and square blocks of them. A strip is WIDTH rows of a matrix. */
#include "../core.h"
#include <math.h>

#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 12")
#endif
#define EACH_LANE(i) UNROLLED for (int i = 0; i < WIDTH; i++)

typedef double Vector __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

#define AT(pointer) (*(Vector *)(pointer))

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Bits){__VA_ARGS__})
#endif

/* Two vectors, with their lanes taken in turn: from the first halves, and from the second. */
#if WIDTH == 8
#define LANES ((Bits){0, 1, 2, 3, 4, 5, 6, 7})
#define ZIP_FIRST(a, b) SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11)
#define ZIP_SECOND(a, b) SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15)
#elif WIDTH == 4
#define LANES ((Bits){0, 1, 2, 3})
#define ZIP_FIRST(a, b) SHUFFLE(a, b, 0, 4, 1, 5)
#define ZIP_SECOND(a, b) SHUFFLE(a, b, 2, 6, 3, 7)
#else
#define LANES ((Bits){0, 1})
#define ZIP_FIRST(a, b) SHUFFLE(a, b, 0, 2)
#define ZIP_SECOND(a, b) SHUFFLE(a, b, 1, 3)
#endif

INLINE Vector filled(double x) {
    return x - (Vector){0};
}

INLINE Vector where(Bits holds, Vector a, Vector b) {
    return (Vector)((holds & (Bits)a) | (~holds & (Bits)b));
}

INLINE Vector magnitude(Vector x) {
    return (Vector)((Bits)x & INT64_MAX);
}

INLINE Vector root_of(Vector x) {
    EACH_LANE(k) x[k] = sqrt(x[k]);
    return x;
}

INLINE double total(Vector x) {
    UNROLLED for (int half = WIDTH / 2; half; half /= 2) {
        x = ZIP_FIRST(x, x) + ZIP_SECOND(x, x);
    }
    return x[0];
}

/* Magnitudes are ordered as their bits are, with NaN above all. */
INLINE Vector wider(Vector a, Vector b) {
    return where((Bits)((Bits)a > (Bits)b), a, b);
}

INLINE double widest_lane(Vector x) {
    UNROLLED for (int half = WIDTH / 2; half; half /= 2) {
        x = wider(ZIP_FIRST(x, x), ZIP_SECOND(x, x));
    }
    return x[0];
}

INLINE Index padded(Index n) {
    return (n + WIDTH - 1) / WIDTH * WIDTH;
}

/* The distance between rows of n entries. Multiples of 32 would collide in the cache. */
INLINE Index pitch(Index n) {
    return padded(n) % 32 ? padded(n) : padded(n) + 8;
}

INLINE double dot(const double *x, const double *y, Index n) {
    Vector sum = {0};
    for (Index j = 0; j < n; j += WIDTH) sum += AT(x + j) * AT(y + j);
    return total(sum);
}

INLINE void clear(double *x, Index n) {
    memset(x, 0, n * sizeof(double));
}

INLINE void copy(double *to, const double *from, Index n) {
    memcpy(to, from, n * sizeof(double));
}

INLINE void load_transposed(Vector rows[WIDTH], const double *block, Index ld) {
    EACH_LANE(i) rows[i] = AT(block + i * ld);
    UNROLLED for (int round = 1; round < WIDTH; round *= 2) {
        Vector zipped[WIDTH];
        UNROLLED for (int i = 0; i < WIDTH / 2; i++) {
            zipped[2 * i] = ZIP_FIRST(rows[i], rows[i + WIDTH / 2]);
            zipped[2 * i + 1] = ZIP_SECOND(rows[i], rows[i + WIDTH / 2]);
        }
        EACH_LANE(i) rows[i] = zipped[i];
    }
}

INLINE void transpose_block(double *to, Index ld_to, const double *from, Index ld_from) {
    Vector rows[WIDTH];
    load_transposed(rows, from, ld_from);
    EACH_LANE(i) AT(to + i * ld_to) = rows[i];
}
