/* The handler of SIGBUS for files/mapping.py, which says what it is for. */
#include "calls.h"
#include <signal.h>
#include <sys/mman.h>

enum { MOST_MAPPINGS = 64 };

/* The handler may run in any thread, so `start` is set last and cleared first. */
static struct Guarded {
    char *start;
    size_t length;
    Py_buffer flag;
} guarded[MOST_MAPPINGS];

static struct sigaction before;

static void on_bus_error(int number, siginfo_t *signal, void *Py_UNUSED(context)) {
    for (struct Guarded *each = guarded; each < guarded + MOST_MAPPINGS; each++) {
        char *start = __atomic_load_n(&each->start, __ATOMIC_ACQUIRE);
        if (!start || (uintptr_t)signal->si_addr - (uintptr_t)start >= each->length) continue;
        *(char *)each->flag.buf = 1;
        int flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS;
        if (mmap(start, each->length, PROT_READ, flags, -1, 0) == start) return;
    }
    sigaction(number, &before, NULL); /* another cause, for whoever was there first */
    raise(number);
}

static void unguard(PyObject *capsule) {
    struct Guarded *own = PyCapsule_GetPointer(capsule, "guard");
    __atomic_store_n(&own->start, NULL, __ATOMIC_RELEASE);
    PyBuffer_Release(&own->flag);
}

PyObject *call_guard(PyObject *Py_UNUSED(module), PyObject *arguments) {
    struct Guarded *own = guarded;
    Py_buffer mapping;
    while (own < guarded + MOST_MAPPINGS && own->start) own++;
    if (own == guarded + MOST_MAPPINGS) Py_RETURN_NONE;
    if (!PyArg_ParseTuple(arguments, "y*w*", &mapping, &own->flag)) return NULL;
    char *start = mapping.buf;
    own->length = own->flag.len ? mapping.len : 0;
    PyBuffer_Release(&mapping);
    PyObject *capsule = PyCapsule_New(own, "guard", unguard);
    if (!capsule) return PyBuffer_Release(&own->flag), NULL;
    __atomic_store_n(&own->start, start, __ATOMIC_RELEASE);

    struct sigaction ours = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO}, present;
    sigaction(SIGBUS, &ours, &present);
    if (present.sa_sigaction != on_bus_error) before = present;
    return capsule;
}
