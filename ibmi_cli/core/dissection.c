/* Nested dissection (George 1973): a separator goes last, after its two sides in their own order.
 *
 * `rows` ascend, and are rearranged in place. The result depends on the graph alone.
 */
#include "core.h"

typedef struct {
    Call *call;
    Graph A;
    Index smallest;
    Id *local; /* a row's number among those at hand, if it is one of them */
} Dissection;

static Mesh subgraph(const Dissection *D, const Index *rows, Index count) {
    Graph A = D->A;
    Index edges = 0;
    for (Index v = 0; v < count; v++)
        D->local[rows[v]] = v, edges += A.starts[rows[v] + 1] - A.starts[rows[v]];
    Mesh G = new_mesh(D->call, count, edges);
    if (D->call->status) return G;
    Id used = G.starts[0] = 0;
    for (Index v = 0; v < count; v++) {
        for (Index e = A.starts[rows[v]]; e < A.starts[rows[v] + 1]; e++) {
            Id u = D->local[A.columns[e]];
            G.edges[used] = (Edge){u, 1}, used += u >= 0 && u != v;
        }
        G.starts[v + 1] = used, G.weights[v] = 1;
    }
    for (Index v = 0; v < count; v++) D->local[rows[v]] = -1;
    return G;
}

static void by_degree(Call *call, Mesh G, Index *rows) {
    Index *starts = scratch(call, G.size + 1, sizeof(Index));
    Index *columns = scratch(call, G.starts[G.size], sizeof(Index));
    Index *order = scratch(call, G.size, sizeof(Index));
    if (call->status) return;
    for (Index v = 0; v <= G.size; v++) starts[v] = G.starts[v];
    for (Index e = 0; e < starts[G.size]; e++) columns[e] = G.edges[e].to;
    minimum_degree(call, (Graph){G.size, starts, columns, NULL}, order);
    for (Index v = 0; v < G.size && !call->status; v++) order[v] = rows[order[v]];
    if (!call->status) memcpy(rows, order, G.size * sizeof(Index));
}

/* Returns false, and changes nothing, if a side would be next to nothing. */
static bool by_sides(Call *call, Mesh G, Index *rows, Index sizes[2]) {
    Side *sides = scratch(call, G.size, sizeof(Side));
    Index *sorted = scratch(call, G.size, sizeof(Index)), counts[3] = {0};
    if (!call->status) find_separator(call, G, sides);
    if (call->status) return false;
    for (Index v = 0; v < G.size; v++) counts[sides[v]]++;
    if (smaller(counts[0], counts[1]) <= G.size / 32) return false;
    Index next[3] = {0, sizes[0] = counts[0], counts[0] + (sizes[1] = counts[1])};
    for (Index v = 0; v < G.size; v++) sorted[next[sides[v]]++] = rows[v];
    memcpy(rows, sorted, G.size * sizeof(Index));
    return true;
}

/* `sizes` gets those of the two sides, or zeros if the rows have their final order. */
static void split(const Dissection *D, Index *rows, Index count, Index sizes[2]) {
    void *earlier = D->call->blocks;
    Mesh G = subgraph(D, rows, count);
    sizes[0] = sizes[1] = 0;
    if (!stopped(D->call) && !(count > D->smallest && by_sides(D->call, G, rows, sizes)))
        by_degree(D->call, G, rows);
    free_scratch(D->call, earlier);
}

static void split_all(const Dissection *D, Index *rows, Index count) {
    Index sizes[2];
    split(D, rows, count, sizes);
    if (sizes[0]) split_all(D, rows, sizes[0]), split_all(D, rows + sizes[0], sizes[1]);
}

void dissect(Call *call, Graph A, Index smallest, Index *rows, Index count, Index *sizes) {
    Dissection D = {call, A, smallest, scratch(call, A.size, sizeof(Id))};
    if (!D.local) return;
    memset(D.local, -1, A.size * sizeof(Id));
    sizes ? split(&D, rows, count, sizes) : split_all(&D, rows, count);
}
