/* From the pattern of A to a tree of fronts, by the steps of methods/sparse/fronts.py. */
#include "core.h"

enum { NONE = -1 };

/* A front in the making. The first one stands above all roots, and has no rows. */
typedef struct {
    Index parent, first_child, next_sibling;
    Index rows, first_row; /* how many it has; the first of its own list */
    Index later, start;    /* how many it touches, and where those are listed */
    Index bundle, room;    /* its last bundle of small subtrees, and the room in that */
    Index number, fronts;  /* as a front; those in its subtree */
    bool is_merged;
} Piece;

typedef struct {
    Call *call;
    Graph A;
    Costs costs;
    Index *order, *rank, *parent, *piece_of, *next_row, *upper_starts, *upper;
    Piece *pieces;
    Index count, room;
    Index *later, listed, later_room;
} Analysis;

static Index *indices(Call *call, Index count) {
    return scratch(call, count, sizeof(Index));
}

/* An array with room for at least `needed` items. If that fails, it is the same as before. */
static void *grown(Call *call, void *array, Index *room, Index needed, size_t size) {
    if (needed <= *room) return array;
    void *moved = realloc(array, 2 * needed * size);
    if (!moved) return fail(call, NO_MEMORY), array;
    return *room = 2 * needed, moved;
}

/* Each row's parent; p for a root. The paths to `ancestor` are shortened on the way (Liu 1990).
 * The entries right of the diagonal are kept in the new order, which spares the cache later. */
static void elimination_tree(Analysis *S, Index *ancestor) {
    Graph A = S->A;
    Index kept = S->upper_starts[0] = 0;
    for (Index i = 0; i < A.size && !(i % 1024 == 0 && stopped(S->call)); i++) {
        fetch_rows(A, S->order, i, A.size);
        S->parent[i] = ancestor[i] = A.size;
        for (Index e = A.starts[S->order[i]]; e < A.starts[S->order[i] + 1]; e++) {
            Index j = S->upper[kept] = S->rank[A.columns[e]];
            kept += j > i;
            for (Index above; j < i; j = above) {
                above = ancestor[j], ancestor[j] = i;
                if (above == A.size) S->parent[j] = i;
            }
        }
        S->upper_starts[i + 1] = kept;
    }
}

static Index add_piece(Analysis *S, Index above) {
    S->pieces = grown(S->call, S->pieces, &S->room, S->count + 1, sizeof(Piece));
    if (S->call->status) return 0;
    Piece *piece = S->pieces + S->count;
    *piece = (Piece){above, NONE, NONE, .first_row = NONE};
    if (S->count) {
        piece->next_sibling = S->pieces[above].first_child;
        S->pieces[above].first_child = S->count;
    }
    return S->count++;
}

/* Short paths of the trunk, and bundles of the small subtrees on each. Parents come first. */
static void cut(Analysis *S, Index *size) {
    Index p = S->A.size, small = S->costs.subtree, *branches = S->next_row;
    for (Index j = 0; j < p; j++) size[j] = 1, branches[j] = 0;
    size[p] = small + 1, branches[p] = 2;
    for (Index j = 0; j < p; j++)
        size[S->parent[j]] += size[j], branches[S->parent[j]] += size[j] > small;

    S->piece_of[p] = add_piece(S, NONE);
    for (Index j = p - 1; j >= 0 && !S->call->status; j--) {
        Index up = S->parent[j], above = S->piece_of[up], k = above;
        if (size[j] > small) {
            if (branches[up] > 1 || S->pieces[above].rows >= S->costs.chain)
                k = add_piece(S, above);
        } else if (size[up] > small) {
            if (S->pieces[above].room < size[j]) {
                k = add_piece(S, above);
                S->pieces[above].bundle = k, S->pieces[above].room = small;
            }
            k = S->pieces[above].bundle, S->pieces[above].room -= size[j];
        }
        S->piece_of[j] = k, S->pieces[k].rows++;
    }
    for (Index j = p - 1; j >= 0 && !S->call->status; j--) {
        Piece *piece = S->pieces + S->piece_of[j];
        S->next_row[j] = piece->first_row, piece->first_row = j;
    }
}

static bool merging_pays(Costs costs, const Piece *child, const Piece *parent) {
    double size = parent->rows + parent->later, later = child->later;
    double cost = child->rows * (size - later) * (6 * (child->rows + size) + costs.stored);
    return cost <= costs.a_front + costs.passed_on * later * later &&
           child->rows + parent->rows <= costs.most_rows;
}

/* The child that touches the most goes first, as it adds the fewest zeros. */
static void take_in_children(Analysis *S, Piece *piece) {
    Piece *widest = NULL, *pieces = S->pieces;
    for (Index c = piece->first_child; c != NONE; c = pieces[c].next_sibling)
        if (!widest || pieces[c].later > widest->later) widest = pieces + c;
    if (widest && (widest->is_merged = merging_pays(S->costs, widest, piece)))
        piece->rows += widest->rows;
    piece->fronts = 1;
    for (Index c = piece->first_child; c != NONE; c = pieces[c].next_sibling) {
        Piece *child = pieces + c;
        if (child != widest && (child->is_merged = merging_pays(S->costs, child, piece)))
            piece->rows += child->rows;
        piece->fronts += child->fronts - child->is_merged;
    }
}

/* From the leaves up. `seen_by` has the last piece that each row was met in. */
static void find_later_rows(Analysis *S, Index *seen_by) {
    Graph A = S->A;
    for (Index j = 0; j < A.size; j++) seen_by[j] = S->piece_of[j];
    for (Index k = S->count - 1; k > 0; k--) {
        Piece *piece = S->pieces + k;
        S->later = grown(S->call, S->later, &S->later_room, S->listed + A.size + 1, sizeof(Index));
        if (S->call->status || (k % 64 == 0 && stopped(S->call))) return;
        Index *later = S->later + S->listed, count = 0;
        for (Index j = piece->first_row; j != NONE; j = S->next_row[j]) seen_by[j] = k;
        for (Index c = piece->first_child; c != NONE; c = S->pieces[c].next_sibling)
            for (Index n = 0; n < S->pieces[c].later; n++) {
                Index i = later[count] = S->later[S->pieces[c].start + n];
                count += seen_by[i] != k, seen_by[i] = k;
            }
        for (Index j = piece->first_row; j != NONE; j = S->next_row[j])
            for (Index e = S->upper_starts[j]; e < S->upper_starts[j + 1]; e++) {
                Index i = later[count] = S->upper[e];
                count += seen_by[i] != k, seen_by[i] = k;
            }
        if (count && !piece->parent) fail(S->call, INVALID); /* so A is not symmetric */
        piece->start = S->listed, piece->later = count, S->listed += count;
        take_in_children(S, piece);
    }
}

/* Each front comes right after its descendants. A piece that was merged has its front's number. */
static void number_fronts(Analysis *S, Tree *tree) {
    Piece *pieces = S->pieces;
    Index count = 0;
    for (Index c = pieces->first_child; c != NONE; c = pieces[c].next_sibling)
        count += pieces[c].fronts;
    Index *free_below = indices(S->call, count + 1); /* the last number left for its descendants */
    *tree = (Tree){count, indices(S->call, count + 1), indices(S->call, count + 1),
                   .parent = indices(S->call, count)};
    if (S->call->status) return;
    pieces->number = count, free_below[count] = count - 1;
    for (Piece *piece = pieces + 1; piece < pieces + S->count; piece++) {
        Index up = pieces[piece->parent].number;
        Index k = piece->number = piece->is_merged ? up : free_below[up];
        if (piece->is_merged) continue;
        free_below[up] -= piece->fronts, free_below[k] = k - 1;
        tree->parent[k] = up < count ? up : NONE;
        tree->starts[k + 1] = piece->rows, tree->ends[k + 1] = piece->later;
    }
    tree->starts[0] = tree->ends[0] = 0;
    for (Index k = 0; k < count; k++)
        tree->starts[k + 1] += tree->starts[k], tree->ends[k + 1] += tree->ends[k];
}

static void rename_rows(Analysis *S, const Tree *tree, Index *renamed, Index *filled) {
    memcpy(filled, tree->starts, tree->count * sizeof(Index));
    Index *before = memcpy(S->parent, S->order, S->A.size * sizeof(Index));
    for (Index j = 0; j < S->A.size; j++) {
        renamed[j] = filled[S->pieces[S->piece_of[j]].number]++;
        S->order[renamed[j]] = before[j];
    }
}

/* Listing the fronts that touch each row sorts their later rows. Parents are listed first, so
 * a row has just been put in a front's parent when the front gets it. */
static void list_later_rows(Analysis *S, Tree *tree, const Index *renamed, Index *filled) {
    Index p = S->A.size, entries = tree->ends[tree->count], *ends = S->next_row;
    Index *touching = indices(S->call, entries);
    tree->later = indices(S->call, entries), tree->place = indices(S->call, entries);
    if (stopped(S->call)) return;
    memset(ends, 0, (p + 1) * sizeof(Index));
    for (const Piece *piece = S->pieces + 1; piece < S->pieces + S->count; piece++)
        for (Index n = 0; n < piece->later && !piece->is_merged; n++)
            ends[renamed[S->later[piece->start + n]] + 1]++;
    for (Index i = 0; i < p; i++) ends[i + 1] += ends[i];
    for (const Piece *piece = S->pieces + 1; piece < S->pieces + S->count; piece++)
        for (Index n = 0; n < piece->later && !piece->is_merged; n++)
            touching[ends[renamed[S->later[piece->start + n]]]++] = piece->number;

    memcpy(filled, tree->ends, tree->count * sizeof(Index));
    for (Index i = 0, e = 0; i < p && !(i % 1024 == 0 && stopped(S->call)); i++)
        for (; e < ends[i]; e++) {
            Index k = touching[e], up = tree->parent[k], at = filled[k]++;
            Index own = smaller(i, tree->starts[up + 1] - 1) - tree->starts[up];
            tree->later[at] = i, tree->place[at] = own + filled[up] - tree->ends[up];
        }
}

void analyse(Call *call, Graph A, Costs costs, Index *order, Tree *tree) {
    Index p = A.size, *spare = indices(call, p + 1);
    Analysis S = {call,
                  A,
                  costs,
                  order,
                  .rank = indices(call, p),
                  .parent = indices(call, p),
                  .piece_of = indices(call, p + 1),
                  .next_row = indices(call, p + 1)};
    S.upper_starts = indices(call, p + 1), S.upper = indices(call, A.starts[p] + 1);
    if (!stopped(call)) invert_order(call, order, p, S.rank);
    if (!stopped(call)) elimination_tree(&S, spare);
    if (!stopped(call)) cut(&S, spare);
    if (!stopped(call)) find_later_rows(&S, spare);
    if (!stopped(call)) number_fronts(&S, tree);
    if (!stopped(call)) rename_rows(&S, tree, S.rank, spare);
    if (!stopped(call)) list_later_rows(&S, tree, S.rank, spare);
    free(S.pieces), free(S.later);
}
