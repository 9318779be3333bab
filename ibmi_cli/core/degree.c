/* Approximate minimum degree, after Amestoy, Davis and Duff (1996), whose names are used here.
 *
 * Eliminating a variable ties all its neighbours together. That clique is not stored as edges, but
 * as one element: the list L of its variables. So each variable lists its elements, and then the
 * variables that it is tied to directly. Variables with the same lists merge into one, which has
 * their weight, and are eliminated together.
 */
#include "core.h"

enum { NONE = -1 };

typedef struct {
    Id start, length, elements; /* its list, of which the first are elements */
    Id weight;         /* 0 unless it is a variable; negative while it is in the pivot's L */
    Id degree;         /* a bound on the weight of its neighbours; of an element, |L| */
    Id next, previous; /* among those of its degree; or of its hash, and that hash */
    Id mark;           /* of an element, `stamp` + |L outside the pivot's|; 0 if it is gone */
} Node;

typedef struct {
    Node *nodes;
    Id *lists, *of_degree, *of_hash;
    Id *next_member, *last_member; /* of a merged variable */
    Id *pivots, pivot_count;
    Id size, left, least, stamp, longest, hash_mask;
    Id first_element, used, room; /* in `lists`, after those of the variables */
} Quotient;

static inline void enlist(Quotient *G, Id i) {
    Node *node = G->nodes + i;
    node->previous = NONE, node->next = G->of_degree[node->degree];
    if (node->next != NONE) G->nodes[node->next].previous = i;
    G->of_degree[node->degree] = i;
    G->least = smaller(G->least, node->degree);
}

static inline void unlist(Quotient *G, const Node *node) {
    if (node->next != NONE) G->nodes[node->next].previous = node->previous;
    *(node->previous == NONE ? G->of_degree + node->degree : &G->nodes[node->previous].next) =
        node->next;
}

static inline void merge(Quotient *G, Id into, Id i) {
    G->next_member[G->last_member[into]] = i;
    G->last_member[into] = G->last_member[i];
    G->nodes[i].weight = 0;
}

/* The elements that are left never hold more than the graph did, so this always makes room. */
static void collect_garbage(Quotient *G) {
    Id kept = 0;
    G->used = G->first_element;
    for (Id k = 0; k < G->pivot_count; k++) {
        Node *element = G->nodes + G->pivots[k];
        if (!element->mark) continue;
        memmove(G->lists + G->used, G->lists + element->start, element->length * sizeof(Id));
        element->start = G->used, G->used += element->length;
        G->pivots[kept++] = G->pivots[k];
    }
    G->pivot_count = kept;
}

static inline void take_variables(Quotient *G, const Id *list, Id count, Node *pivot) {
    for (Id k = 0; k < count; k++) {
        Node *node = G->nodes + list[k];
        if (node->weight <= 0) continue;
        pivot->degree += node->weight;
        node->weight = -node->weight;
        unlist(G, node);
        G->lists[G->used++] = list[k];
    }
}

/* The pivot becomes an element, which absorbs all of its own. */
static void form_element(Quotient *G, Id p) {
    if (G->room - G->used < G->left) collect_garbage(G);
    Node *pivot = G->nodes + p;
    const Id *list = G->lists + pivot->start;
    G->left -= pivot->weight;
    pivot->weight = pivot->degree = 0, pivot->start = G->used;
    for (Id k = 0; k < pivot->elements; k++) {
        Node *element = G->nodes + list[k];
        if (element->mark) take_variables(G, G->lists + element->start, element->length, pivot);
        element->mark = 0;
    }
    take_variables(G, list + pivot->elements, pivot->length - pivot->elements, pivot);
    pivot->length = G->used - pivot->start;
    G->longest = larger(G->longest, pivot->degree);
    G->pivots[G->pivot_count++] = p;
}

/* The paper's Algorithm 2: how much of each element that it meets lies outside the new one. */
static void measure_elements(Quotient *G, const Id *L, Id count) {
    for (Id k = 0; k < count; k++) {
        const Node *node = G->nodes + L[k];
        const Id *list = G->lists + node->start, weight = -node->weight, elements = node->elements;
        for (Id n = 0; n < elements; n++) {
            Node *element = G->nodes + list[n];
            Id mark = element->mark >= G->stamp ? element->mark : G->stamp + element->degree;
            element->mark = element->mark ? mark - weight : 0;
        }
    }
}

/* Drops from a variable's list all that the new element covers, and puts that element in. */
static void update_variable(Quotient *G, Id i, Id p) {
    Node *nodes = G->nodes, *node = nodes + i;
    Id *list = G->lists + node->start, length = 0, stamp = G->stamp;
    Index outside = 0;
    uint32_t hash = 0;
    for (Id n = 0; n < node->elements; n++) {
        Id e = list[n], is_kept = nodes[e].mark > stamp;
        nodes[e].mark = is_kept ? nodes[e].mark : 0;
        outside += is_kept ? nodes[e].mark - stamp : 0, hash += is_kept ? e : 0;
        list[length] = e, length += is_kept;
    }
    Id elements = length;
    for (Id n = node->elements; n < node->length; n++) {
        Id j = list[n], is_kept = nodes[j].weight > 0;
        outside += is_kept ? nodes[j].weight : 0, hash += is_kept ? j : 0;
        list[length] = j, length += is_kept;
    }
    if (!length) { /* it has no neighbour but the pivot's, so it goes with the pivot */
        nodes[p].degree += node->weight, G->left += node->weight;
        merge(G, p, i);
        return;
    }
    /* There is room: the pivot was in this list, or else an element that it absorbed. */
    list[length] = list[elements], list[elements] = list[0], list[0] = p;
    node->length = length + 1, node->elements = elements + 1;
    node->degree = smaller(node->degree, outside);
    node->previous = hash & G->hash_mask;
    node->next = G->of_hash[node->previous];
    G->of_hash[node->previous] = i;
}

/* Marks are below the stamp, which leaves room for what one step adds. */
static inline void advance_stamp(Quotient *G, Id by) {
    G->stamp += by;
    if (G->stamp < INT32_MAX - 2 * G->size - 2) return;
    for (Id i = 0; i < G->size; i++) G->nodes[i].mark = G->nodes[i].mark != 0;
    G->stamp = 2;
}

static void merge_alike(Quotient *G, Id hash) {
    Node *nodes = G->nodes;
    for (Id i = G->of_hash[hash]; i != NONE && nodes[i].next != NONE; i = nodes[i].next) {
        Id length = nodes[i].length;
        for (Id n = 1; n < length; n++) nodes[G->lists[nodes[i].start + n]].mark = G->stamp;
        for (Id *link = &nodes[i].next, j; (j = *link) != NONE;) {
            bool is_alike = nodes[j].length == length && nodes[j].elements == nodes[i].elements;
            for (Id n = 1; n < length && is_alike; n++)
                is_alike = nodes[G->lists[nodes[j].start + n]].mark == G->stamp;
            if (is_alike) {
                nodes[i].weight += nodes[j].weight;
                merge(G, i, j);
                *link = nodes[j].next;
            } else {
                link = &nodes[j].next;
            }
        }
        advance_stamp(G, 1);
    }
    G->of_hash[hash] = NONE;
}

static void eliminate(Quotient *G, Id p) {
    Node *pivot = G->nodes + p;
    unlist(G, pivot);
    form_element(G, p);
    Id *L = G->lists + pivot->start, count = pivot->length;
    measure_elements(G, L, count);
    for (Id k = 0; k < count; k++) update_variable(G, L[k], p);
    advance_stamp(G, G->longest + 1);
    for (Id k = 0; k < count; k++)
        if (G->nodes[L[k]].weight) merge_alike(G, G->nodes[L[k]].previous);

    pivot->length = 0;
    for (Id k = 0; k < count; k++) {
        Node *node = G->nodes + L[k];
        if (!(node->weight = -node->weight)) continue;
        node->degree = smaller(node->degree + pivot->degree, G->left) - node->weight;
        enlist(G, L[k]);
        L[pivot->length++] = L[k];
    }
    G->used = pivot->start + pivot->length;
    pivot->mark = pivot->length > 0;
}

void minimum_degree(Call *call, Graph A, Index *order) {
    Index p = A.size, entries = A.starts[p], room = 2 * (entries + p), hashes = 256;
    Quotient G = {.size = p, .left = p, .stamp = 2, .room = room};
    while (hashes < p / 16) hashes *= 2;
    G.hash_mask = hashes - 1;
    G.nodes = scratch(call, p, sizeof(Node)), G.lists = scratch(call, room, sizeof(Id));
    G.of_degree = scratch(call, p, sizeof(Id)), G.of_hash = scratch(call, hashes, sizeof(Id));
    G.next_member = scratch(call, p, sizeof(Id)), G.last_member = scratch(call, p, sizeof(Id));
    G.pivots = scratch(call, p, sizeof(Id));
    if (call->status) return;

    for (Index k = 0; k < hashes; k++) G.of_hash[k] = NONE;
    for (Id i = 0; i < p; i++) G.of_degree[i] = G.next_member[i] = NONE, G.last_member[i] = i;
    for (Id i = 0; i < p; i++) {
        Id start = G.used;
        for (Index e = A.starts[i]; e < A.starts[i + 1]; e++)
            if (A.columns[e] != i) G.lists[G.used++] = A.columns[e];
        Id degree = G.used - start;
        G.nodes[i] = (Node){start, degree, .weight = 1, .degree = degree, .mark = 1};
        enlist(&G, i);
    }
    G.first_element = G.used;

    for (Index step = 0; G.left && !(step % 64 == 0 && stopped(call)); step++) {
        while (G.of_degree[G.least] == NONE) G.least++;
        Id pivot = G.of_degree[G.least];
        eliminate(&G, pivot);
        for (Id i = pivot; i != NONE; i = G.next_member[i]) *order++ = i;
    }
}
