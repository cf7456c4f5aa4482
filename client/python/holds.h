/* What a lock object has in C: its settings, and who holds it. */
#ifndef FAIRLOCK_CLIENT_PYTHON_HOLDS_H
#define FAIRLOCK_CLIENT_PYTHON_HOLDS_H

#include "client/python/handles.h"
#include "client/python/python.h"

/* An owner is a task's number, which Python chooses, or a thread's. */
enum {
    CALLING_THREAD = 0
};

struct core {
    PyObject ob_base;
    PyObject *settings; /* keeps the strings below alive; NULL until it is configured */
    const char *name;
    fairlock_options options;
    int shared;
    int thread_local;
    char blocking;
    char prepares_each_turn;
    double timeout;
    struct handle *held;
};

/* The link that leads to that owner's hold, or to NULL. */
struct handle **find_hold(struct core *core, uint64_t owner);

/* For a handle whose acquire has just returned 0 or EOWNERDEAD. */
void begin_hold(struct core *core, struct handle *handle, uint64_t owner, int result);

/* Counts one release, or all. Does nothing unless that owner holds it. */
void end_hold(struct core *core, uint64_t owner, bool all);

/* NULL with an exception set. */
struct handle *obtain_handle(struct core *core);

/* Raises for an acquire that failed, and disposes of the handle. Returns NULL. */
PyObject *fail_acquire(struct core *core, struct handle *handle, int result,
                       const char *explanation);

/* Returns NULL. */
PyObject *raise_os_error(const struct core *core, int error, const char *explanation);

/* As fairlock_acquire_until takes it: 0 for a try. A negative time is for ever. */
uint64_t deadline_after_seconds(double seconds);

int acquire_until(const struct core *core, const struct handle *handle, uint64_t deadline);

#endif
