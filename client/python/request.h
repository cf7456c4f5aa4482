/* A task's wait. The library's own acquire runs on a small stack of its own, on the event loop's
 * thread. Where it would sleep it returns to the loop instead, to be resumed when its bell has rung
 * or its time has come. So a cancellation races with nothing, and a loop that is blocked is passed
 * as a stopped process would be. */
#ifndef FAIRLOCK_CLIENT_PYTHON_REQUEST_H
#define FAIRLOCK_CLIENT_PYTHON_REQUEST_H

#include "client/python/holds.h"

#include <ucontext.h>

struct request {
    PyObject ob_base;
    struct core *core;
    struct handle *handle; /* NULL once it is finished or abandoned */
    uint64_t owner;
    uint64_t deadline;
    void *stack; /* NULL once the acquire has returned */
    ucontext_t inside, outside;
    /* What it waits for. */
    _Atomic uint32_t *bell;
    uint32_t token;
    uint64_t due_at;
    /* What the acquire returned. */
    int result;
    char explanation[256];
};

extern PyType_Spec request_spec;
extern PyTypeObject *request_type;

/* Runs it up to its first sleep. */
PyObject *request_start(struct core *core, uint64_t owner, double seconds);

/* Whether it is time to resume it. */
bool request_is_due(const struct request *request, uint64_t now);

#endif
