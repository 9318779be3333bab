/* The calls on sparse matrices. */
#include "calls.h"

/* With no `values`, it is the pattern alone. */
static Graph unsorted_graph(Frame *frame, PyObject *starts, PyObject *columns, PyObject *values) {
    Index length = 2, faults = 0;
    Graph A = {.starts = integers(frame, starts, READ, &length)};
    if (!A.starts || !require(frame, A.starts[0] == 0)) return (Graph){0};
    A.size = length - 1;
    for (Index i = 0; i < A.size; i++) faults |= A.starts[i + 1] < A.starts[i];
    require(frame, !faults);
    A.columns = positions(frame, columns, READ, A.starts[A.size], A.size);
    if (values) A.values = doubles(frame, values, READ, &(Index){A.starts[A.size]});
    return frame->call.status ? (Graph){0} : A;
}

static Graph graph(Frame *frame, PyObject *starts, PyObject *columns, PyObject *values) {
    Graph A = unsorted_graph(frame, starts, columns, values);
    Index faults = 0;
    for (Index i = 0; i < A.size; i++)
        for (Index e = A.starts[i] + 1; e < A.starts[i + 1]; e++)
            faults |= A.columns[e] <= A.columns[e - 1];
    return require(frame, !faults) ? A : (Graph){0};
}

PyObject *call_is_symmetric(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *values;
    if (!PyArg_ParseTuple(arguments, "OOO", &starts, &columns, &values)) return NULL;
    NEW_FRAME(frame);
    Graph A = graph(&frame, starts, columns, values);
    return finish_with(&frame, begin(&frame) && is_symmetric(&frame.call, A));
}

PyObject *call_breadth_first(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *a, *b;
    if (!PyArg_ParseTuple(arguments, "OOOO", &starts, &columns, &a, &b)) return NULL;
    NEW_FRAME(frame);
    Graph A = unsorted_graph(&frame, starts, columns, NULL);
    Index *order = integers(&frame, a, WRITE, &(Index){A.size});
    Index *labels = integers(&frame, b, WRITE, &(Index){A.size});
    if (begin(&frame)) breadth_first(&frame.call, A, order, labels);
    return finish_with(&frame, true);
}

PyObject *call_distances(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *lengths, *result;
    Index source;
    if (!PyArg_ParseTuple(arguments, "OOOnO", &starts, &columns, &lengths, &source, &result))
        return NULL;
    NEW_FRAME(frame);
    Graph A = unsorted_graph(&frame, starts, columns, lengths);
    double *found = doubles(&frame, result, WRITE, &(Index){A.size});
    if (require(&frame, 0 <= source && source < A.size) && begin(&frame))
        distances(&frame.call, A, source, found);
    return finish_with(&frame, true);
}

PyObject *call_renumber(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *from[3], *rows, *to[3];
    if (!PyArg_ParseTuple(arguments, "OOOOOOO", from, from + 1, from + 2, &rows, to, to + 1,
                          to + 2))
        return NULL;
    NEW_FRAME(frame);
    Graph A = graph(&frame, from[0], from[1], from[2]);
    Index count = A.starts ? A.starts[A.size] : 0;
    const Index *order = positions(&frame, rows, READ, A.size, A.size);
    Index *starts = integers(&frame, to[0], WRITE, &(Index){A.size + 1});
    Index *columns = integers(&frame, to[1], WRITE, &(Index){count});
    double *values = doubles(&frame, to[2], WRITE, &(Index){count});
    if (begin(&frame)) renumber(&frame.call, A, order, starts, columns, values);
    return finish_with(&frame, true);
}

static bool begin_ordering(Frame *frame, Graph A) {
    return !frame->call.status && require(frame, A.starts[A.size] + A.size < MOST_ENTRIES) &&
           begin(frame) && require(frame, is_symmetric(&frame->call, A));
}

PyObject *call_dissect(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *array;
    Index smallest, count = 1, sizes[2] = {0};
    int once;
    if (!PyArg_ParseTuple(arguments, "OOOnp", &starts, &columns, &array, &smallest, &once))
        return NULL;
    NEW_FRAME(frame);
    Graph A = graph(&frame, starts, columns, NULL);
    integers(&frame, array, READ, &count);
    Index *rows = positions(&frame, array, WRITE, count, A.size);
    for (Index k = 1; k < count && rows; k++) require(&frame, rows[k - 1] < rows[k]);
    if (begin_ordering(&frame, A))
        dissect(&frame.call, A, smallest, rows, count, once ? sizes : NULL);
    resume(&frame);
    return finish(&frame, Py_BuildValue("nn", sizes[0], sizes[1]));
}

PyObject *call_minimum_degree(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *result;
    if (!PyArg_ParseTuple(arguments, "OOO", &starts, &columns, &result)) return NULL;
    NEW_FRAME(frame);
    Graph A = graph(&frame, starts, columns, NULL);
    Index *order = integers(&frame, result, WRITE, &(Index){A.size});
    if (begin_ordering(&frame, A)) minimum_degree(&frame.call, A, order);
    return finish_with(&frame, true);
}

PyObject *call_analyse(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *starts, *columns, *rows;
    Costs c;
    if (!PyArg_ParseTuple(arguments, "OOO(nnnddd)", &starts, &columns, &rows, &c.subtree, &c.chain,
                          &c.most_rows, &c.a_front, &c.passed_on, &c.stored))
        return NULL;
    NEW_FRAME(frame);
    Graph A = graph(&frame, starts, columns, NULL);
    Index *order = positions(&frame, rows, WRITE, A.size, A.size);
    Tree t = {0};
    if (require(&frame, c.subtree >= 0 && c.subtree < INT32_MAX) && begin(&frame))
        analyse(&frame.call, A, c, order, &t);
    if (!resume(&frame)) return finish(&frame, NULL);
    Py_ssize_t fronts = 8 * t.count, later = 8 * t.ends[t.count];
    PyObject *arrays = Py_BuildValue("y#y#y#y#y#", t.starts, fronts + 8, t.ends, fronts + 8,
                                     t.later, later, t.place, later, t.parent, fronts);
    if (!arrays) PyErr_Clear(), fail(&frame.call, NO_MEMORY);
    return finish(&frame, arrays);
}

/* A sweep, with the frames that keep its arrays alive. */
typedef struct {
    Sweep sweep;
    Frame frame, of_matrix;
    Graph A;
    Index size, *order, *rank;
    const double *negligible;
} Owner;

static void release(Owner *owner) {
    for (Index k = 0; owner->sweep.held && k < owner->sweep.tree.count; k++)
        free(owner->sweep.held[k]);
    finish(&owner->of_matrix, NULL);
    finish(&owner->frame, NULL);
    free(owner);
}

static void release_capsule(PyObject *capsule) {
    release(PyCapsule_GetPointer(capsule, "sweep"));
}

/* Whether front k lies within the arrays, and its later rows within its parent. */
static bool is_sound(const Tree *tree, Index k) {
    Index up = tree->parent[k], first = tree->ends[k], last = tree->ends[k + 1] - 1;
    if (up == -1) return last < first;
    if (up <= k || up >= tree->count || last < first) return false;
    bool ascend = tree->place[first] >= 0;
    for (Index e = first; e < last; e++) ascend &= tree->place[e] < tree->place[e + 1];
    return ascend && tree->place[last] < (tree->starts[up + 1] - tree->starts[up]) +
                                             (tree->ends[up + 1] - tree->ends[up]);
}

static Tree read_tree(Frame *frame, PyObject *arrays[5]) {
    Index count = 1, entries;
    Tree tree = {.parent = integers(frame, arrays[4], READ, &count)};
    tree.starts = positions(frame, arrays[0], READ, count + 1, INT32_MAX);
    tree.ends = positions(frame, arrays[1], READ, count + 1, PTRDIFF_MAX);
    if (frame->call.status || !require(frame, !tree.starts[0] && !tree.ends[0])) return (Tree){0};
    for (Index k = 0; k < count; k++)
        require(frame, tree.starts[k] < tree.starts[k + 1] && tree.ends[k] <= tree.ends[k + 1]);
    tree.count = count, entries = tree.ends[count];
    tree.later = positions(frame, arrays[2], READ, entries, tree.starts[count]);
    tree.place = integers(frame, arrays[3], READ, &entries);
    for (Index k = 0; k < count && !frame->call.status; k++) require(frame, is_sound(&tree, k));
    return frame->call.status ? (Tree){0} : tree;
}

static void lay_out(Frame *frame, Sweep *sweep, PyObject *values) {
    const Tree *tree = &sweep->tree;
    Index count = tree->count, length = 0,
          *arrays = scratch(&frame->call, 3 * count, sizeof(Index));
    double **held = scratch(&frame->call, count, sizeof(double *));
    if (frame->call.status) return;
    sweep->held = held, sweep->offsets = arrays, sweep->first_child = arrays + count;
    sweep->next_sibling = arrays + 2 * count;
    for (Index k = 0; k < count; k++) {
        Index r = tree->starts[k + 1] - tree->starts[k], s = tree->ends[k + 1] - tree->ends[k];
        if (!require(frame, s < INT32_MAX - r - 64)) r = s = 0;
        held[k] = NULL, sweep->first_child[k] = -1;
        sweep->offsets[k] = length, length += r * (r + s);
        sweep->widest = larger(sweep->widest, r + s);
    }
    for (Index k = 0; k < count; k++) {
        Index up = tree->parent[k];
        if (up < 0) continue;
        sweep->next_sibling[k] = sweep->first_child[up], sweep->first_child[up] = k;
    }
    length += SLACK * (sweep->widest + 1);
    sweep->values = doubles(frame, values, READ, &length);
}

/* What only the elimination needs. */
static void read_matrix(Owner *owner, PyObject *values, PyObject *given) {
    Frame *frame = &owner->of_matrix;
    PyObject *starts, *columns, *entries, *order, *negligible;
    Index p = owner->size;
    if (!PyArg_ParseTuple(given, "OOOOO", &starts, &columns, &entries, &order, &negligible)) {
        fail(&frame->call, INTERRUPTED);
        return;
    }
    doubles(frame, values, WRITE, &(Index){0});
    owner->A = graph(frame, starts, columns, entries);
    owner->order = positions(frame, order, READ, p, owner->A.size);
    owner->negligible = doubles(frame, negligible, READ, &(Index){p});
    owner->rank = scratch(&frame->call, p, sizeof(Index));
    if (require(frame, owner->A.size == p))
        invert_order(&frame->call, owner->order, p, owner->rank);
}

PyObject *call_sweep(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a[5], *values, *given = NULL, *capsule = NULL;
    if (!PyArg_ParseTuple(arguments, "(OOOOO)O|O!", a, a + 1, a + 2, a + 3, a + 4, &values,
                          &PyTuple_Type, &given))
        return NULL;
    Owner *owner = calloc(1, sizeof(Owner));
    if (!owner) return PyErr_NoMemory();
    Tree tree = owner->sweep.tree = read_tree(&owner->frame, a);
    lay_out(&owner->frame, &owner->sweep, values);
    if (!owner->frame.call.status) owner->size = tree.starts[tree.count];
    if (!owner->frame.call.status && given) read_matrix(owner, values, given);
    if (!owner->frame.call.status && !owner->of_matrix.call.status)
        capsule = PyCapsule_New(owner, "sweep", release_capsule);
    if (!capsule) release(owner);
    return capsule;
}

static const Index *read_fronts(Frame *frame, const Owner *owner, PyObject *array, Index *count) {
    integers(frame, array, READ, count);
    frame->call.dgemm = shared_dgemm;
    return positions(frame, array, READ, *count, owner->sweep.tree.count);
}

PyObject *call_eliminate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule, *array;
    Owner *o;
    if (!PyArg_ParseTuple(arguments, "OO", &capsule, &array) ||
        !(o = PyCapsule_GetPointer(capsule, "sweep")))
        return NULL;
    NEW_FRAME(frame);
    Index count = 0;
    const Index *fronts = read_fronts(&frame, o, array, &count);
    if (require(&frame, o->rank) && begin(&frame))
        routines->eliminate(&frame.call, &o->sweep, fronts, count, o->A, o->order, o->rank,
                            o->negligible);
    return finish_factoring(&frame);
}

PyObject *call_descend(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule, *array, *result, *a[4] = {0};
    Owner *owner;
    if (!PyArg_ParseTuple(arguments, "OOO|(OOOO)", &capsule, &array, &result, a, a + 1, a + 2,
                          a + 3) ||
        !(owner = PyCapsule_GetPointer(capsule, "sweep")))
        return NULL;
    NEW_FRAME(frame);
    Index count = 0;
    const Index *fronts = read_fronts(&frame, owner, array, &count);
    double *diagonal = doubles(&frame, result, WRITE, &(Index){owner->size});
    Wanted wanted = {0};
    if (a[0]) { /* each task would check all of these, so `pick` checks those that it reads */
        wanted.starts = integers(&frame, a[0], READ, &(Index){owner->size + 1});
        wanted.pairs = integers(&frame, a[1], READ, &wanted.count);
        wanted.rows = integers(&frame, a[2], READ, &(Index){wanted.count});
        wanted.values = doubles(&frame, a[3], WRITE, &(Index){wanted.count});
    }
    if (require(&frame, !owner->rank) && begin(&frame))
        routines->descend(&frame.call, &owner->sweep, fronts, count, diagonal, wanted);
    return finish_with(&frame, true);
}

PyObject *call_substitute(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule, *array, *columns, *places = NULL, *own = NULL;
    Owner *owner;
    int transpose;
    if (!PyArg_ParseTuple(arguments, "OOOp|(OO)", &capsule, &array, &columns, &transpose, &places,
                          &own) ||
        !(owner = PyCapsule_GetPointer(capsule, "sweep")))
        return NULL;
    NEW_FRAME(frame);
    Index count = 0;
    const Index *fronts = read_fronts(&frame, owner, array, &count);
    View X = matrix(&frame, columns, WRITE), shared = own ? matrix(&frame, own, WRITE) : X;
    const Index *slots = own ? positions(&frame, places, READ, owner->size, shared.rows) : NULL;
    if (require(&frame, X.rows == owner->size && shared.columns == X.columns) && begin(&frame))
        routines->substitute(&frame.call, &owner->sweep, fronts, count, X, transpose, slots,
                             shared);
    return finish_with(&frame, true);
}
