/* The module: its functions, the choice of vector code, and the course of a call. */
#include "calls.h"
#include <time.h>

enum { INTERFACE = 2 }; /* as in __init__.py */
enum { LINE = 64 };     /* bytes of a cache line */

#define PATIENCE 0.05 /* seconds between two looks at whether to stop */

const Routines *routines;
Dgemm *shared_dgemm;
static PyObject *checkpoint, *errors[INVALID + 1];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

bool stopped(Call *call) {
    if (call->status || !call->thread) return call->status;
    double time = now();
    if (call->due && time > call->due) {
        PyEval_RestoreThread(call->thread);
        PyObject *answer = PyErr_CheckSignals() ? NULL : PyObject_CallNoArgs(checkpoint);
        if (!answer) fail(call, INTERRUPTED);
        Py_XDECREF(answer);
        call->thread = PyEval_SaveThread();
    }
    if (time > call->due) call->due = now() + PATIENCE;
    return call->status;
}

void *allocate(Call *call, Index count, size_t size) {
    void *memory = NULL;
    if (call->status) return NULL;
    if ((size_t)count > PTRDIFF_MAX / size || posix_memalign(&memory, LINE, count * size + !count))
        return fail(call, NO_MEMORY), NULL;
    return memory;
}

/* Its first line links it to the earlier ones. */
void *scratch(Call *call, Index count, size_t size) {
    bool fits = (size_t)count <= (PTRDIFF_MAX - LINE) / size;
    void **block = allocate(call, fits ? (Index)(count * size + LINE) : -1, 1);
    if (!block) return NULL;
    *block = call->blocks, call->blocks = block;
    return (char *)block + LINE;
}

void free_scratch(Call *call, void *earlier) {
    for (void **block; (block = call->blocks) != earlier; free(block)) call->blocks = *block;
}

static Py_buffer *borrow_as(Frame *frame, PyObject *array, int access, int dimensions,
                            const char *types) {
    Py_buffer *buffer = frame->buffers + frame->count;
    if (frame->call.status) return NULL;
    if (PyObject_GetBuffer(array, buffer, access))
        return PyErr_Clear(), require(frame, false), NULL;
    frame->count++;
    const char *type = buffer->format, native = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? '>' : '<';
    type += *type == native || *type == '=';
    bool fits = buffer->ndim == dimensions && buffer->itemsize == 8 && type[0] && !type[1] &&
                strchr(types, type[0]) && (!buffer->len || (uintptr_t)buffer->buf % 8 == 0);
    for (int k = 0; k < dimensions && fits; k++)
        fits = buffer->strides[k] % 8 == 0 || buffer->shape[k] < 2;
    return require(frame, fits) ? buffer : NULL;
}

Py_buffer *borrow(Frame *frame, PyObject *array, int access, int dimensions) {
    return borrow_as(frame, array, access, dimensions, "d");
}

View matrix(Frame *frame, PyObject *array, int access) {
    Py_buffer *A = borrow(frame, array, access, 2);
    if (!A) return (View){0};
    Index across = A->shape[1] > 1 ? A->strides[1] / 8 : 1;
    return (View){A->buf, A->strides[0] / 8, across, A->shape[0], A->shape[1]};
}

static void *vector(Frame *frame, PyObject *array, int access, Index *length, const char *types) {
    Py_buffer *x = borrow_as(frame, array, access, 1, types);
    if (!x || !require(frame, x->shape[0] >= *length && (x->strides[0] == 8 || x->shape[0] < 2)))
        return NULL;
    return *length = x->shape[0], x->buf;
}

double *doubles(Frame *frame, PyObject *array, int access, Index *length) {
    return vector(frame, array, access, length, "d");
}

Index *integers(Frame *frame, PyObject *array, int access, Index *length) {
    _Static_assert(sizeof(Index) == 8, "the core is for 64-bit processors");
    return vector(frame, array, access, length, "lq");
}

Index *positions(Frame *frame, PyObject *array, int access, Index length, Index limit) {
    Index found = length, *x = integers(frame, array, access, &found);
    size_t outside = 0;
    if (!require(frame, found == length)) return NULL;
    for (Index k = 0; k < length; k++) outside |= (size_t)x[k] >= (size_t)limit;
    return require(frame, !outside) ? x : NULL;
}

bool begin(Frame *frame) {
    if (!frame->call.status) frame->call.thread = PyEval_SaveThread();
    return !frame->call.status;
}

bool resume(Frame *frame) {
    if (frame->call.thread) PyEval_RestoreThread(frame->call.thread);
    frame->call.thread = NULL;
    return !frame->call.status;
}

PyObject *finish(Frame *frame, PyObject *result) {
    Status status = frame->call.status;
    resume(frame);
    while (frame->count) PyBuffer_Release(frame->buffers + --frame->count);
    free_scratch(&frame->call, NULL);
    if (!status) return result;
    Py_XDECREF(result);
    if (status == INTERRUPTED) return NULL;
    PyObject *error = PyObject_CallNoArgs(errors[status]);
    if (error) PyErr_SetObject((PyObject *)Py_TYPE(error), error), Py_DECREF(error);
    return NULL;
}

PyObject *finish_with(Frame *frame, bool answer) {
    resume(frame);
    return finish(frame, PyBool_FromLong(answer));
}

PyObject *finish_factoring(Frame *frame) {
    bool broke_down = frame->call.status == BROKE_DOWN;
    if (broke_down) frame->call.status = DONE;
    return finish_with(frame, !broke_down);
}

static const Routines *widest_up_to(int width) {
#ifdef WIDE_VECTORS
    bool has_4 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (width >= 8 && has_4 && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512dq"))
        return &routines_8;
    if (width >= 4 && has_4) return &routines_4;
#endif
    (void)width;
    return &routines_2;
}

static PyObject *call_use_width(PyObject *Py_UNUSED(module), PyObject *arguments) {
    int width;
    if (!PyArg_ParseTuple(arguments, "i", &width)) return NULL;
    routines = widest_up_to(width);
    return PyLong_FromLong(routines->width);
}

static PyObject *call_connect(PyObject *Py_UNUSED(module), PyObject *arguments) {
    if (!PyArg_ParseTuple(arguments, "OOO", &checkpoint, errors + NO_MEMORY, errors + INVALID))
        return NULL;
    Py_INCREF(checkpoint), Py_INCREF(errors[NO_MEMORY]), Py_INCREF(errors[INVALID]);
    Py_RETURN_NONE;
}

static PyObject *call_use_dgemm(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *capsule;
    if (!PyArg_ParseTuple(arguments, "O", &capsule)) return NULL;
    void *address = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule));
    if (!address) return NULL;
    memcpy(&shared_dgemm, &address, sizeof address);
    Py_RETURN_NONE;
}

#define LISTED(name) {#name, call_##name, METH_VARARGS, NULL}

/* _native.pyi describes each. */
static PyMethodDef functions[] = {
    LISTED(connect),        LISTED(use_width),    LISTED(use_dgemm),
    LISTED(small),          LISTED(stack),        LISTED(cholesky),
    LISTED(invert_factor),  LISTED(solve_dense),  LISTED(widest_gap),
    LISTED(transpose),      LISTED(thin_product), LISTED(gather),
    LISTED(strongest),      LISTED(covariances),  LISTED(is_symmetric),
    LISTED(breadth_first),  LISTED(distances),    LISTED(renumber),
    LISTED(minimum_degree), LISTED(dissect),      LISTED(analyse),
    LISTED(sweep),          LISTED(eliminate),    LISTED(descend),
    LISTED(substitute),     LISTED(guard),        {0},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1,
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void) {
    routines = widest_up_to(2);
    errors[NO_MEMORY] = PyExc_MemoryError, errors[INVALID] = PyExc_ValueError;
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntMacro(module, INTERFACE)) Py_CLEAR(module);
    return module;
}
