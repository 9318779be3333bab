/* What the functions that Python calls have in common. Each checks every size and index that it is
 * given, so that a fault in Python raises an error and never touches other memory. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "core.h"

extern const Routines *routines; /* for this processor */

/* A call, and the arrays that it borrows. After a failure, the functions below do nothing. */
typedef struct {
    Call call;
    int count;
    Py_buffer buffers[10];
} Frame;

#define NEW_FRAME(frame)                                                                           \
    Frame frame;                                                                                   \
    frame.call = (Call){0}, frame.count = 0

enum { READ = PyBUF_RECORDS_RO, WRITE = PyBUF_RECORDS };

/* An aligned array of float64, with so many dimensions. Its strides are whole entries. */
Py_buffer *borrow(Frame *frame, PyObject *array, int access, int dimensions);
View matrix(Frame *frame, PyObject *array, int access);

/* Contiguous vectors, of at least `*length` entries. That becomes their length. */
double *doubles(Frame *frame, PyObject *array, int access, Index *length);
Index *integers(Frame *frame, PyObject *array, int access, Index *length);

/* Of exactly this length, with every entry from 0 to below `limit`. */
Index *positions(Frame *frame, PyObject *array, int access, Index length, Index limit);

static inline bool require(Frame *frame, bool holds) {
    return (holds || fail(&frame->call, INVALID)) && !frame->call.status;
}

/* Lets go of the GIL, unless the call has failed. */
bool begin(Frame *frame);

/* Takes the GIL back. Returns whether the call has not failed. */
bool resume(Frame *frame);

/* Frees all, and returns the result; or null, with the exception set, if the call has failed. */
PyObject *finish(Frame *frame, PyObject *result);
PyObject *finish_with(Frame *frame, bool answer);
PyObject *finish_factoring(Frame *frame); /* with False, and no exception, after a breakdown */

extern Dgemm *shared_dgemm;

typedef PyObject *Function(PyObject *module, PyObject *arguments);
Function call_small, call_stack, call_cholesky, call_invert_factor, call_solve_dense,
    call_widest_gap, call_transpose, call_thin_product, call_gather, call_strongest,
    call_covariances;
Function call_is_symmetric, call_breadth_first, call_distances, call_renumber, call_minimum_degree,
    call_dissect, call_analyse, call_sweep, call_eliminate, call_descend, call_substitute;
Function call_guard;
