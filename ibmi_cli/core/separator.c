/* A small set of vertices that cuts a graph in two, by the multilevel scheme of Karypis and Kumar
 * (1998): merge neighbours until the graph is tiny, cut that, and mend the cut on the way back.
 */
#include "core.h"

enum { NONE = -1 };
enum { COARSEST = 60, TRIALS = 6 }; /* vertices of the tiny graph, and cuts that are tried on it */
enum { PATIENT_MOVES = 300 };       /* that bring no gain, before a pass gives up */
enum { SHUFFLED = 4096 };           /* vertices at a time, which stay in cache */

#define LARGEST_SIDE 0.6 /* of the weight */
#define LEAST_SHRINKING 0.9

typedef struct {
    Id gain, vertex;
} Entry;

/* Shared by all levels, and sized for the finest. */
typedef struct {
    Call *call;
    uint32_t random;
    Entry *heap;
    Id heap_size, *in_heap, *log, *spare;
    Id total, weights[3]; /* of the two sides and the separator */
} Work;

static inline Id random_below(Work *W, Id limit) {
    W->random = W->random * 1664525 + 1013904223;
    return (uint64_t)W->random * limit >> 32;
}

/* Pairs each vertex with the free neighbour that it is tied to the most. Returns how many pairs. */
static Id match(Work *W, Mesh G, Id *mate, Id *pair) {
    Id *turns = W->spare, heaviest = 1.5 * W->total / COARSEST, count = 0;
    for (Id v = 0; v < G.size; v++) {
        Id other = v - random_below(W, v % SHUFFLED + 1);
        turns[v] = v, turns[v] = turns[other], turns[other] = v, mate[v] = NONE;
    }
    for (Id k = 0; k < G.size; k++) {
        Id v = turns[k], best = v, most = 0, room = heaviest - G.weights[v];
        if (k % 4096 == 4095 && stopped(W->call)) return G.size;
        if (mate[v] != NONE) continue;
        for (Id e = G.starts[v]; e < G.starts[v + 1]; e++) {
            Id u = G.edges[e].to;
            bool is_better =
                (mate[u] == NONE) & (G.edges[e].weight > most) & (G.weights[u] <= room);
            best = is_better ? u : best, most = is_better ? G.edges[e].weight : most;
        }
        mate[v] = best, mate[best] = v;
    }
    for (Id v = 0; v < G.size; v++) pair[v] = mate[v] < v ? pair[mate[v]] : count++;
    return count;
}

static void contract(Work *W, Mesh G, const Id *mate, const Id *pair, Mesh coarse) {
    Id *edge_to = W->spare, used = coarse.starts[0] = 0;
    for (Id c = 0; c < coarse.size; c++) edge_to[c] = NONE;
    for (Id v = 0; v < G.size && !(v % 4096 == 4095 && stopped(W->call)); v++) {
        if (mate[v] < v) continue;
        Id c = pair[v], first = used;
        coarse.weights[c] = 0;
        for (Id u = v, left = 1 + (mate[v] != v); left--; u = mate[v]) {
            coarse.weights[c] += G.weights[u];
            for (Id e = G.starts[u]; e < G.starts[u + 1]; e++) {
                Id to = pair[G.edges[e].to];
                if (to == c) continue;
                bool is_new = edge_to[to] < first;
                coarse.edges[used] = (Edge){to, 0};
                Id at = edge_to[to] = is_new ? used : edge_to[to];
                coarse.edges[at].weight += G.edges[e].weight, used += is_new;
            }
        }
        coarse.starts[c + 1] = used;
    }
}

static inline void raise_in_heap(Work *W, Id at, Entry entry) {
    for (; at && W->heap[(at - 1) / 2].gain < entry.gain; at = (at - 1) / 2)
        W->in_heap[(W->heap[at] = W->heap[(at - 1) / 2]).vertex] = at;
    W->in_heap[(W->heap[at] = entry).vertex] = at;
}

static inline Id pop(Work *W) {
    Id top = W->heap->vertex, at = 0, size = --W->heap_size;
    Entry last = W->heap[size];
    for (Id child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && W->heap[child + 1].gain > W->heap[child].gain;
        if (W->heap[child].gain <= last.gain) break;
        W->in_heap[(W->heap[at] = W->heap[child]).vertex] = at;
    }
    W->in_heap[(W->heap[at] = last).vertex] = at;
    return top;
}

/* Moving v out of the separator pulls in its neighbours on the side `from`. */
static inline void offer(Work *W, Mesh G, const Side *sides, Id v, Side from) {
    Id gain = G.weights[v];
    for (Id e = G.starts[v]; e < G.starts[v + 1]; e++)
        gain -= sides[G.edges[e].to] == from ? G.weights[G.edges[e].to] : 0;
    raise_in_heap(W, W->heap_size++, (Entry){gain, v});
}

static inline void move(Work *W, Mesh G, Side *sides, Id v, Side to) {
    W->weights[sides[v]] -= G.weights[v], W->weights[to] += G.weights[v], sides[v] = to;
}

/* The lighter separator, or else the better balance, is the lower. */
static inline Index cost(const Work *W) {
    return (Index)W->weights[SEPARATOR] << 32 | abs(W->weights[0] - W->weights[1]);
}

/* Pushes the separator away from one side, through worse cuts too, and keeps the best on the way
 * (Fiduccia and Mattheyses 1982). Returns whether it became lighter. */
static bool push(Work *W, Mesh G, Side *sides, Side to) {
    Side from = 1 - to;
    Id *start = W->spare, count = 0, logged = 0, kept = 0, before = W->weights[SEPARATOR];
    Index best = cost(W);
    for (const Side *at = sides; (at = memchr(at, SEPARATOR, sides + G.size - at)); at++) {
        Id other = random_below(W, count + 1);
        start[count] = 0, start[count++] = start[other], start[other] = at - sides;
    }
    W->heap_size = 0;
    for (Id k = 0; k < count; k++) offer(W, G, sides, start[k], from);

    for (Id idle = 0; W->heap_size && idle < smaller(3 * count, PATIENT_MOVES); idle++) {
        Id v = pop(W);
        if (W->weights[to] + G.weights[v] > LARGEST_SIDE * W->total) break;
        move(W, G, sides, W->log[logged++] = v, to);
        for (Id e = G.starts[v]; e < G.starts[v + 1]; e++) {
            Id u = G.edges[e].to;
            if (sides[u] != from) continue;
            for (Id f = G.starts[u]; f < G.starts[u + 1]; f++) {
                if (sides[G.edges[f].to] != SEPARATOR) continue;
                Id at = W->in_heap[G.edges[f].to];
                raise_in_heap(W, at, (Entry){W->heap[at].gain + G.weights[u], G.edges[f].to});
            }
            move(W, G, sides, W->log[logged++] = u, SEPARATOR);
            offer(W, G, sides, u, from);
        }
        if (cost(W) < best) best = cost(W), kept = logged, idle = 0;
    }
    while (logged > kept) {
        Id v = W->log[--logged];
        move(W, G, sides, v, sides[v] == to ? SEPARATOR : from);
    }
    return W->weights[SEPARATOR] < before;
}

static void refine(Work *W, Mesh G, Side *sides) {
    Side first = W->weights[0] > W->weights[1];
    for (int round = 0; round < 10 && !(G.size > SHUFFLED && stopped(W->call)); round++) {
        bool gained = push(W, G, sides, first);
        if (!push(W, G, sides, 1 - first) && !gained) return;
    }
}

/* One side grows from a random vertex. The front of that search is the separator. */
static void grow(Work *W, Mesh G, Side *sides) {
    Id *queue = W->spare, met = 0, seed = random_below(W, G.size);
    memset(sides, 1, G.size);
    W->weights[0] = W->weights[SEPARATOR] = 0, W->weights[1] = W->total;
    for (Id at = 0; W->weights[0] < W->weights[1]; at++) {
        if (at == met) {
            while (sides[seed] != 1) seed = (seed + 1) % G.size;
            queue[met++] = seed;
        }
        Id v = queue[at];
        move(W, G, sides, v, 0);
        for (Id e = G.starts[v]; e < G.starts[v + 1]; e++)
            if (sides[G.edges[e].to] == 1)
                move(W, G, sides, queue[met++] = G.edges[e].to, SEPARATOR);
    }
}

static void best_of_trials(Work *W, Mesh G, Side *sides) {
    Side *trial = scratch(W->call, G.size, sizeof(Side));
    Index best = PTRDIFF_MAX;
    Id weights[3] = {0};
    for (int k = 0; k < TRIALS && !stopped(W->call); k++) {
        grow(W, G, trial);
        refine(W, G, trial);
        if (cost(W) >= best) continue;
        best = cost(W), memcpy(sides, trial, G.size), memcpy(weights, W->weights, sizeof weights);
    }
    memcpy(W->weights, weights, sizeof weights);
}

static void cut(Work *W, Mesh G, Side *sides) {
    Id *mate = scratch(W->call, 2 * (Index)G.size, sizeof(Id));
    if (stopped(W->call)) return;
    Id *pair = mate + G.size, size = G.size > COARSEST ? match(W, G, mate, pair) : G.size;
    if (size > LEAST_SHRINKING * G.size) {
        best_of_trials(W, G, sides);
        return;
    }
    Mesh coarse = new_mesh(W->call, size, G.starts[G.size]);
    Side *coarse_sides = scratch(W->call, size, sizeof(Side));
    if (!W->call->status) contract(W, G, mate, pair, coarse);
    if (!W->call->status) cut(W, coarse, coarse_sides);
    if (W->call->status) return;
    for (Id v = 0; v < G.size; v++) sides[v] = coarse_sides[pair[v]];
    refine(W, G, sides);
}

Mesh new_mesh(Call *call, Index size, Index edges) {
    return (Mesh){size, scratch(call, size + 1, sizeof(Id)), scratch(call, size, sizeof(Id)),
                  scratch(call, edges + 1, sizeof(Edge))};
}

void find_separator(Call *call, Mesh G, Side *sides) {
    Work W = {call, G.size, .heap = scratch(call, G.size, sizeof(Entry)), .total = G.size};
    W.in_heap = scratch(call, G.size, sizeof(Id)), W.spare = scratch(call, G.size, sizeof(Id));
    W.log = scratch(call, 2 * (Index)G.size, sizeof(Id));
    cut(&W, G, sides);
}
