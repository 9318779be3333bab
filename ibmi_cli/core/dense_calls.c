/* The calls on dense matrices. */
#include "calls.h"

enum { FIELDS = sizeof(Findings) / sizeof(double) };
enum { BRIEF = 32 }; /* rows, whose work takes less time than getting the GIL back may */

static Index stored_length(Index p) {
    return p * p + SLACK * (p + 1);
}

/* `settings` is the tuple of that name in solver/small.py. */
static Small small_job(Frame *frame, PyObject *settings, Index size, double jitter, bool inverts) {
    Small job = {size, .jitter = jitter, .inverts = inverts};
    const char *start, *gaussians;
    Py_ssize_t bytes[2];
    if (!PyArg_ParseTuple(settings, "y#y#nnd", &start, bytes, &gaussians, bytes + 1, &job.steps,
                          &job.glance, &job.harmless))
        return fail(&frame->call, INTERRUPTED), job;
    require(frame, size > 0 && size <= bytes[0] / 8 && size * (PROBES - 1) <= bytes[1] / 8);
    require(frame, job.steps > 0 && job.steps <= MOST_STEPS && job.glance >= 0);
    job.start = (const double *)start, job.gaussians = (const double *)gaussians;
    return job;
}

PyObject *call_small(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *array, *result, *settings;
    double jitter, *out;
    int inverts;
    if (!PyArg_ParseTuple(arguments, "OOpdO!", &array, &result, &inverts, &jitter, &PyTuple_Type,
                          &settings))
        return NULL;
    NEW_FRAME(frame);
    const Routines *own = routines;
    View A = matrix(&frame, array, READ);
    Index p = A.rows, length = stored_length(p);
    if (inverts) {
        View H = matrix(&frame, result, WRITE);
        require(&frame, H.rows == p && H.columns == p && H.across == 1 && (H.down == p || p < 2));
        out = H.at;
    } else {
        out = doubles(&frame, result, WRITE, &length);
    }
    require(&frame, A.columns == p);
    Small job = small_job(&frame, settings, p, jitter, inverts);
    double *room = scratch(&frame.call, own->small_room(p) + p, sizeof(double));
    if (!room) return finish(&frame, NULL);
    double *v = memset(room + own->small_room(p), 0, p * sizeof(double));
    Findings f;
    if (p > BRIEF) begin(&frame);
    own->small(&job, A, room, out, &f, v);
    resume(&frame);
    return finish(&frame, Py_BuildValue("(ddddddddd)y#", f.asymmetry, f.logdet, f.residual,
                                        f.condition, f.least, f.absolute, f.relative,
                                        f.weighted_sum, f.sum, v, p * sizeof(double)));
}

PyObject *call_stack(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *array, *result, *table, *settings;
    double jitter;
    if (!PyArg_ParseTuple(arguments, "OOOdO!", &array, &result, &table, &jitter, &PyTuple_Type,
                          &settings))
        return NULL;
    NEW_FRAME(frame);
    const Routines *own = routines;
    Py_buffer *A = borrow(&frame, array, READ, 3), *H = borrow(&frame, result, WRITE, 3);
    View found = matrix(&frame, table, WRITE);
    if (frame.call.status) return finish(&frame, NULL);
    Index count = A->shape[0], p = A->shape[1];
    require(&frame, A->shape[2] == p && !memcmp(A->shape, H->shape, 3 * sizeof(Index)));
    require(&frame,
            PyBuffer_IsContiguous(H, 'C') && found.rows == FIELDS && found.columns == count);
    Small job = small_job(&frame, settings, p, jitter, true);
    double *room = scratch(&frame.call, own->small_room(p), sizeof(double));
    begin(&frame);
    int lanes = p <= TINY ? own->width : 1;
    for (Index first = 0; first < count && !stopped(&frame.call); first += lanes) {
        View given[MOST_LANES];
        double *out[MOST_LANES];
        union {
            Findings named[MOST_LANES];
            double numbered[MOST_LANES][FIELDS];
        } f;
        for (int lane = 0; lane < lanes; lane++) {
            Index k = smaller(first + lane, count - 1); /* spare lanes repeat the last */
            given[lane] = (View){(double *)A->buf + k * (A->strides[0] / 8), A->strides[1] / 8,
                                 A->strides[2] / 8, p, p};
            out[lane] = (double *)H->buf + k * p * p;
        }
        p <= TINY ? own->tiny(&job, given, out, f.named)
                  : own->small(&job, *given, room, *out, f.named, NULL);
        for (Index k = first; k < smaller(first + lanes, count); k++)
            for (int n = 0; n < FIELDS; n++)
                found.at[n * found.down + k * found.across] = f.numbered[k - first][n];
    }
    return finish_with(&frame, true);
}

PyObject *call_cholesky(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *array, *factor;
    if (!PyArg_ParseTuple(arguments, "OO", &array, &factor)) return NULL;
    NEW_FRAME(frame);
    View A = matrix(&frame, array, READ);
    double *U = doubles(&frame, factor, WRITE, &(Index){stored_length(A.rows)});
    if (require(&frame, A.rows == A.columns) && (A.rows <= BRIEF || begin(&frame)))
        routines->factor_dense(&frame.call, A, U);
    return finish_factoring(&frame);
}

PyObject *call_invert_factor(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *array;
    if (!PyArg_ParseTuple(arguments, "O", &array)) return NULL;
    NEW_FRAME(frame);
    View U = matrix(&frame, array, WRITE);
    if (require(&frame, U.rows == U.columns && U.across == 1) && (U.rows <= BRIEF || begin(&frame)))
        routines->invert_dense(&frame.call, U);
    return finish_with(&frame, true);
}

PyObject *call_solve_dense(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *factor, *columns;
    int forwards, backwards;
    if (!PyArg_ParseTuple(arguments, "OOpp", &factor, &columns, &forwards, &backwards)) return NULL;
    NEW_FRAME(frame);
    View X = matrix(&frame, columns, WRITE);
    Index length = stored_length(X.rows);
    const double *U = doubles(&frame, factor, READ, &length);
    double zero = 0;
    if (require(&frame, X.rows > 0) && (X.rows * X.columns <= BRIEF || begin(&frame))) {
        routines->solve_dense(&frame.call, U, X, forwards, backwards);
        for (Index i = 0; i < X.rows; i++)
            for (Index j = 0; j < X.columns; j++) zero += 0 * X.at[i * X.down + j * X.across];
    }
    return finish_with(&frame, zero == 0);
}

static bool are_transposes(View A, View B) {
    return A.rows == B.columns && A.columns == B.rows && A.across == 1 && B.across == 1;
}

PyObject *call_widest_gap(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a, *b, *rows, *columns;
    if (!PyArg_ParseTuple(arguments, "OOOO", &a, &b, &rows, &columns)) return NULL;
    NEW_FRAME(frame);
    View below = matrix(&frame, a, READ), above = matrix(&frame, b, READ);
    const double *of_rows = doubles(&frame, rows, READ, &(Index){below.rows});
    const double *of_columns = doubles(&frame, columns, READ, &(Index){below.columns});
    double gap = 0;
    if (require(&frame, are_transposes(below, above)) && begin(&frame))
        gap = routines->widest_gap(&frame.call, below, above, of_rows, of_columns);
    resume(&frame);
    return finish(&frame, PyFloat_FromDouble(gap));
}

PyObject *call_transpose(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a, *b;
    int triangle;
    if (!PyArg_ParseTuple(arguments, "OOi", &a, &b, &triangle)) return NULL;
    NEW_FRAME(frame);
    View from = matrix(&frame, a, READ), to = matrix(&frame, b, WRITE);
    require(&frame, are_transposes(from, to) && (!triangle || to.rows == to.columns));
    if (begin(&frame)) routines->transpose(&frame.call, from, to, triangle);
    return finish_with(&frame, true);
}

PyObject *call_thin_product(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a, *x, *y;
    if (!PyArg_ParseTuple(arguments, "OOO", &a, &x, &y)) return NULL;
    NEW_FRAME(frame);
    View A = matrix(&frame, a, READ), X = matrix(&frame, x, READ), Y = matrix(&frame, y, WRITE);
    require(&frame, A.columns == X.rows && A.rows == Y.rows && X.columns == Y.columns);
    if (Y.columns && begin(&frame)) routines->thin_product(&frame.call, A, X, Y);
    return finish_with(&frame, true);
}

PyObject *call_gather(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a, *i, *j, *b, *k;
    if (!PyArg_ParseTuple(arguments, "OOOOO", &a, &i, &j, &b, &k)) return NULL;
    NEW_FRAME(frame);
    View A = matrix(&frame, a, READ), out = matrix(&frame, b, WRITE);
    Index count = 0;
    integers(&frame, i, READ, &count);
    const Index *rows = positions(&frame, i, READ, count, A.rows);
    const Index *columns = positions(&frame, j, READ, out.columns, A.columns);
    const Index *targets = positions(&frame, k, READ, count, out.rows);
    bool streams = A.across == 1 && 8 * out.columns >= A.columns; /* it needs every cache line */
    double *row = scratch(&frame.call, streams ? A.columns : 0, sizeof(double));
    if (require(&frame, out.across == 1)) begin(&frame);
    for (Index n = 0; n < count && !(n % 16 == 0 && stopped(&frame.call)); n++) {
        const double *from = A.at + rows[n] * A.down;
        double *to = out.at + targets[n] * out.down;
        if (streams) from = memcpy(row, from, A.columns * sizeof(double));
        for (Index c = 0; c < out.columns; c++) to[c] = from[columns[c] * A.across];
    }
    return finish_with(&frame, true);
}

PyObject *call_strongest(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *a, *units, *listed, *ends, *j, *c;
    Index first, length = 0;
    if (!PyArg_ParseTuple(arguments, "OnOOOOO", &a, &first, &units, &listed, &ends, &j, &c))
        return NULL;
    NEW_FRAME(frame);
    View A = matrix(&frame, a, READ), sizes = matrix(&frame, c, WRITE);
    const double *scale = doubles(&frame, units, READ, &(Index){A.columns});
    Samples samples = {0};
    integers(&frame, listed, READ, &length), integers(&frame, ends, READ, &samples.count);
    samples.columns = positions(&frame, listed, READ, length, A.columns);
    samples.ends = positions(&frame, ends, READ, samples.count, length + 1);
    Index *columns = integers(&frame, j, WRITE, &(Index){sizes.rows * sizes.columns});
    require(&frame, A.across == 1 && sizes.across == 1 && sizes.rows == A.rows);
    if (require(&frame, sizes.columns > samples.count)) begin(&frame);
    for (Index i = 0; i < A.rows && !stopped(&frame.call); i++)
        routines->strongest(A.at + i * A.down, first + i, scale, A.columns, samples,
                            columns + i * sizes.columns, sizes.at + i * sizes.down, sizes.columns);
    return finish_with(&frame, true);
}

PyObject *call_covariances(PyObject *Py_UNUSED(module), PyObject *arguments) {
    PyObject *x, *y, *lengths, *result;
    double variance, largest;
    int formula;
    if (!PyArg_ParseTuple(arguments, "iOOOddO", &formula, &x, &y, &lengths, &variance, &largest,
                          &result))
        return NULL;
    NEW_FRAME(frame);
    View X = matrix(&frame, x, READ), Y = matrix(&frame, y, READ);
    View out = matrix(&frame, result, WRITE);
    const double *per_length = doubles(&frame, lengths, READ, &(Index){X.columns});
    require(&frame, X.columns == Y.columns && out.rows == X.rows && out.columns == Y.rows);
    if (require(&frame, out.across == 1 && largest < 700) && begin(&frame))
        routines->covariances(&frame.call, formula, X, Y, per_length, variance, largest, out);
    return finish_with(&frame, true);
}
