/* The sweeps of methods/sparse/factor.py and inverse.py, which have the formulas.
 *
 * A front is a square by rows. Its r own rows and its s later ones are each padded to whole
 * vectors.
 */

typedef struct {
    Index r, s, own, size, ld; /* `own` and `size` count the padding */
    const Index *later, *place;
    double *panel;
} Front;

INLINE Front front_at(const Sweep *sweep, Index k) {
    const Tree *tree = &sweep->tree;
    Index r = tree->starts[k + 1] - tree->starts[k], s = tree->ends[k + 1] - tree->ends[k];
    Index size = padded(r) + padded(s), first = tree->ends[k];
    return (Front){r,
                   s,
                   padded(r),
                   size,
                   pitch(size),
                   tree->later + first,
                   tree->place + first,
                   sweep->values + sweep->offsets[k]};
}

/* Where a child's later rows stand in its parent, with the padding. */
INLINE void find_places(Front child, Front parent, Index *at) {
    for (Index i = 0; i < child.s; i++)
        at[i] = child.place[i] + (child.place[i] < parent.r ? 0 : parent.own - parent.r);
}

INLINE bool is_run(const Index *at) {
    return at[WIDTH - 1] - at[0] == WIDTH - 1;
}

/* The position of a row among some that ascend; −1 if it is none of them. */
INLINE Index position(const Index *rows, Index count, Index row) {
    const Index *low = rows;
    for (Index left = count; left > 1; left -= left / 2) low += low[left / 2] <= row ? left / 2 : 0;
    return count && *low == row ? low - rows : -1;
}

static bool add_entries(double *F, Front front, Index first, Graph A, const Index *order,
                        const Index *rank) {
    for (Index i = 0; i < front.r; i++) {
        Index row = order[first + i];
        for (Index e = A.starts[row]; e < A.starts[row + 1]; e++) {
            Index j = rank[A.columns[e]] - first;
            if (j < i) continue;
            if (j >= front.r) {
                if ((j = position(front.later, front.s, j + first)) < 0) return false;
                j += front.own;
            }
            F[i * front.ld + j] = A.values[e];
        }
    }
    return true;
}

/* `left` is the upper triangle of what a child left, packed by rows. */
static void add_child(Call *call, double *F, Index ld, const double *left, const Index *at,
                      Index s) {
    for (Index i = 0; i < s && !(i % 256 == 255 && stopped(call)); left += s - i++) {
        double *row = F + at[i] * ld;
        Index j = i;
        for (; j + WIDTH <= s; j += WIDTH) {
            if (is_run(at + j)) {
                AT(row + at[j]) += AT(left + j - i);
            } else {
                EACH_LANE(k) row[at[j + k]] += left[j + k - i];
            }
        }
        for (; j < s; j++) row[at[j]] += left[j - i];
    }
}

/* Products of negligible entries would be subnormal, and those are slow. */
static void flush(double *block, Front front, const double *negligible, double *limits) {
    for (Index j = 0; j < padded(front.s); j++)
        limits[j] = j < front.s ? negligible[front.later[j]] : 0;
    for (Index i = 0; i < front.r; i++, block += front.ld)
        for (Index j = 0; j < front.s; j += WIDTH) {
            Vector x = AT(block + j);
            AT(block + j) = where((Bits)(magnitude(x) < AT(limits + j)), filled(0), x);
        }
}

static void store_panel(const double *F, Front front) {
    for (Index i = 0; i < front.r; i++, F += front.ld) {
        double *row = front.panel + i * front.r;
        clear(row, i);
        copy(row + i, F + i, front.r - i);
        copy(front.panel + front.r * front.r + i * front.s, F + front.own, front.s);
    }
}

static Index widest_of(const Sweep *sweep, const Index *fronts, Index count) {
    Index widest = 0;
    for (Index n = 0; n < count; n++) widest = larger(widest, front_at(sweep, fronts[n]).size);
    return widest;
}

/* Room for the triangle that passes between front k and its parent. */
static double *hold(Call *call, Sweep *sweep, Index k, Index s) {
    free(sweep->held[k]);
    return sweep->held[k] = allocate(call, s * (s + 1) / 2, sizeof(double));
}

INLINE void let_go(Sweep *sweep, Index k) {
    free(sweep->held[k]);
    sweep->held[k] = NULL;
}

/* Each of these fronts, whose children must be done or come before it. */
static void eliminate(Call *call, Sweep *sweep, const Index *fronts, Index count, Graph A,
                      const Index *order, const Index *rank, const double *negligible) {
    Index widest = widest_of(sweep, fronts, count);
    double *F = scratch(call, widest * (widest + 8), sizeof(double));
    double *limits = scratch(call, widest, sizeof(double));
    Index *at = scratch(call, widest, sizeof(Index));
    for (Index n = 0; n < count && !stopped(call); n++) {
        Index k = fronts[n];
        Front front = front_at(sweep, k);
        Index ld = front.ld, s = front.s;
        for (Index i = 0; i < front.size; i++) {
            if (i % 256 == 255 && stopped(call)) return;
            clear(F + i * ld + i / WIDTH * WIDTH, front.size - i / WIDTH * WIDTH);
        }
        for (Index i = front.r; i < front.own; i++) F[i * ld + i] = 1;
        if (!add_entries(F, front, sweep->tree.starts[k], A, order, rank)) fail(call, INVALID);
        for (Index c = sweep->first_child[k]; c >= 0; c = sweep->next_sibling[c]) {
            Front child = front_at(sweep, c);
            if (!sweep->held[c]) fail(call, INVALID);
            if (call->status) return;
            find_places(child, front, at);
            add_child(call, F, ld, sweep->held[c], at, child.s);
            let_go(sweep, c);
        }

        if (call->status || !factor_rows(call, F, ld, front.r, front.size)) return;
        flush(F + front.own, front, negligible, limits);
        store_panel(F, front);
        if (!s) continue;
        double *rest = F + front.own * (ld + 1);
        subtract_gram(call, rest, ld, padded(s), padded(s), F + front.own, front.r);
        double *left = hold(call, sweep, k, s);
        for (Index i = 0; i < s && left; left += s - i++) copy(left, rest + i * (ld + 1), s - i);
    }
}

static void load_panel(double *F, Front front) {
    for (Index i = 0; i < front.own; i++, F += front.ld) {
        clear(F, front.size);
        F[i] = 1;
        if (i >= front.r) continue;
        copy(F, front.panel + i * front.r, front.r);
        copy(F + front.own, front.panel + front.r * front.r + i * front.s, front.s);
    }
}

/* A child's H[s, s], as a packed upper triangle. */
static void take_child(Call *call, double *packed, const double *H, Index ld, const Index *at,
                       Index s) {
    for (Index i = 0; i < s && !(i % 256 == 255 && stopped(call)); packed += s - i++) {
        const double *row = H + at[i] * ld;
        Index j = i;
        for (; j + WIDTH <= s; j += WIDTH) {
            if (is_run(at + j)) {
                AT(packed + j - i) = AT(row + at[j]);
            } else {
                EACH_LANE(k) packed[j + k - i] = row[at[j + k]];
            }
        }
        for (; j < s; j++) packed[j - i] = row[at[j]];
    }
}

/* Both triangles, and zeros in the padding. */
static void unpack(Call *call, double *H, Index ld, const double *packed, Index s) {
    Index n = padded(s);
    for (Index i = 0; i < n && !(i % 256 == 248 && stopped(call)); i += WIDTH) {
        double *corner = H + i * (ld + 1);
        Vector mirrored[WIDTH];
        for (Index k = i; k < i + WIDTH; k++) {
            AT(H + k * ld + i) = AT(H + k * ld + n - WIDTH) = filled(0);
            if (k < s) copy(H + k * (ld + 1), packed, s - k), packed += s - k;
        }
        load_transposed(mirrored, corner, ld);
        EACH_LANE(k)
        AT(corner + k * ld) = where((Bits)(LANES < k), mirrored[k], AT(corner + k * ld));
    }
    if (!call->status) reflect_down(H, ld, n, 0, n);
}

/* From the panel and H[s, s] to the upper triangle of H; or, unless `whole`, to its diagonal. */
static void invert_front(Call *call, double *H, Front front, bool whole) {
    Index ld = front.ld, r = front.own, s = front.size - r;
    double *H_rs = H + r, *W = H + r * ld;
    back_substitute(call, H, ld, front.r, H_rs, s); /* Wᵀ */
    reflect_down(H, ld, r, r, front.size);
    invert_factor(H, ld, front.r, whole);
    product(call, H_rs, ld, r, s, SET_NEGATIVE, transposed(W, ld), W + r, front.s);
    Index step = whole && is_large(call, r, r, s) ? 128 : WIDTH; /* so as to skip a triangle */
    for (Index i = 0; i < r; i += step) {
        Index rows = smaller(step, r - i), j = whole ? 0 : i;
        product(call, H + i * ld + j, ld, rows, i + rows - j, SUBTRACT,
                as_stored(H_rs + i * ld, ld), W + j, front.s);
    }
    if (whole) reflect_up(H, ld, r);
}

/* Those wanted of a front's own columns. One that lies outside the front is left as it is. */
static bool pick(const double *H, Front front, Index first, Wanted wanted) {
    for (Index j = 0; j < front.r; j++, H += front.ld) {
        Index e = wanted.starts[first + j], end = wanted.starts[first + j + 1];
        if (e < 0 || end > wanted.count) return false;
        for (; e < end; e++) {
            Index pair = wanted.pairs[e];
            if (pair < 0 || pair >= wanted.count || wanted.rows[pair] < first + j) return false;
            Index i = wanted.rows[pair] - first;
            if (i >= front.r) {
                if ((i = position(front.later, front.s, i + first)) < 0) continue;
                i += front.own;
            }
            wanted.values[pair] = H[i];
        }
    }
    return true;
}

/* The diagonal of H on these fronts, from the last back. Their parents must be done by then. */
static void descend(Call *call, Sweep *sweep, const Index *fronts, Index count, double *diagonal,
                    Wanted wanted) {
    Index widest = widest_of(sweep, fronts, count), *at = scratch(call, widest, sizeof(Index));
    double *H = scratch(call, widest * (widest + 8), sizeof(double));
    for (Index n = count - 1; n >= 0; n--) {
        Index k = fronts[n];
        Front front = front_at(sweep, k);
        if (front.s && !sweep->held[k]) fail(call, INVALID);
        if (stopped(call)) return;
        unpack(call, H + front.own * (front.ld + 1), front.ld, sweep->held[k], front.s);
        let_go(sweep, k);
        load_panel(H, front);
        if (!call->status)
            invert_front(call, H, front, wanted.starts || sweep->first_child[k] >= 0);
        for (Index i = 0; i < front.r; i++)
            diagonal[sweep->tree.starts[k] + i] = H[i * (front.ld + 1)];
        if (wanted.starts && !pick(H, front, sweep->tree.starts[k], wanted)) fail(call, INVALID);
        for (Index c = sweep->first_child[k]; c >= 0; c = sweep->next_sibling[c]) {
            Front child = front_at(sweep, c);
            find_places(child, front, at);
            if (hold(call, sweep, c, child.s))
                take_child(call, sweep->held[c], H, front.ld, at, child.s);
        }
    }
}
