/* Passes over a sparse matrix. In an order that scatters neighbours, they wait for memory. */
#include "core.h"
#include <math.h>

bool is_symmetric(Call *call, Graph A) {
    Index *unmet = scratch(call, A.size, sizeof(Index)); /* each row's next entry */
    if (!unmet) return false;
    memcpy(unmet, A.starts, A.size * sizeof(Index));
    for (Index i = 0; i < A.size; i++) {
        if (i % 1024 == 0 && stopped(call)) return false;
        for (Index e = A.starts[smaller(i + AHEAD, A.size - 1)];
             e < A.starts[smaller(i + AHEAD + 1, A.size)]; e++)
            __builtin_prefetch(A.columns + unmet[A.columns[e]]);
        for (Index e = A.starts[i]; e < A.starts[i + 1]; e++) {
            Index j = A.columns[e], mirrored = unmet[j]++;
            if (mirrored >= A.starts[j + 1] || A.columns[mirrored] != i) return false;
            if (A.values && A.values[e] - A.values[mirrored] != 0) return false; /* or not finite */
        }
    }
    return true;
}

void breadth_first(Call *call, Graph A, Index *order, Index *labels) {
    bool *is_met = scratch(call, A.size, sizeof(bool));
    if (!is_met) return;
    memset(is_met, 0, A.size);
    for (Index at = 0, met = 0, unmet = 0, label = -1; at < A.size; at++) {
        if (at % 1024 == 0 && stopped(call)) return;
        if (at == met) {
            while (is_met[unmet]) unmet++;
            is_met[order[met++] = unmet] = true, label++;
        }
        fetch_rows(A, order, at, met);
        labels[order[at]] = label;
        for (Index e = A.starts[order[at]]; e < A.starts[order[at] + 1] && met < A.size; e++) {
            Index j = order[met] = A.columns[e];
            met += !is_met[j], is_met[j] = true;
        }
    }
}

typedef struct {
    double distance;
    Index row;
} Path;

static void push_path(Path *heap, Index at, Path path) {
    for (; at && heap[(at - 1) / 2].distance > path.distance; at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = path;
}

/* `size` is that of the heap without it. */
static Path pop_path(Path *heap, Index size) {
    Path top = *heap;
    Index at = 0;
    for (Index child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && heap[child + 1].distance < heap[child].distance;
        heap[at] = heap[child];
    }
    push_path(heap, at, heap[size]);
    return top;
}

/* By Dijkstra's method, with the magnitudes of A's values as the lengths of its edges. */
void distances(Call *call, Graph A, Index source, double *found) {
    Path *heap = scratch(call, A.starts[A.size] + 1, sizeof(Path));
    if (!heap) return;
    for (Index i = 0; i < A.size; i++) found[i] = INFINITY;
    *heap = (Path){found[source] = 0, source};
    for (Index size = 1, step = 0; size && !(step++ % 1024 == 0 && stopped(call));) {
        Path path = pop_path(heap, --size);
        if (path.distance > found[path.row]) continue;
        for (Index e = A.starts[path.row]; e < A.starts[path.row + 1]; e++) {
            Path longer = {path.distance + fabs(A.values[e]), A.columns[e]};
            if (!(longer.distance < found[longer.row])) continue;
            found[longer.row] = longer.distance;
            push_path(heap, size++, longer);
        }
    }
}

/* Each row is written as a column, so that the rows come out sorted. */
void renumber(Call *call, Graph A, const Index *order, Index *starts, Index *columns,
              double *values) {
    Index *rank = scratch(call, A.size, sizeof(Index)),
          *next = scratch(call, A.size, sizeof(Index));
    if (call->status || !invert_order(call, order, A.size, rank)) return;
    starts[0] = 0;
    for (Index i = 0; i < A.size; i++)
        next[i] = starts[i],
        starts[i + 1] = starts[i] + A.starts[order[i] + 1] - A.starts[order[i]];
    for (Index i = 0; i < A.size && !(i % 1024 == 0 && stopped(call)); i++) {
        fetch_rows(A, order, i, A.size);
        for (Index e = A.starts[order[i]]; e < A.starts[order[i] + 1]; e++) {
            Index j = rank[A.columns[e]], at = next[j]++;
            if (at >= starts[j + 1]) {
                fail(call, INVALID);
                return;
            }
            columns[at] = i, values[at] = A.values[e];
        }
    }
}

bool invert_order(Call *call, const Index *order, Index size, Index *rank) {
    for (Index i = 0; i < size; i++) rank[i] = -1;
    for (Index i = 0; i < size; i++) {
        if (rank[order[i]] >= 0) return fail(call, INVALID);
        rank[order[i]] = i;
    }
    return true;
}
