/* What a lock object has in C: its settings, and who holds it. */
#ifndef FAIRLOCK_CLIENT_PYTHON_HOLDS_H
#define FAIRLOCK_CLIENT_PYTHON_HOLDS_H

#include "client/python/handles.h"

/* Each thread, green thread and task is a caller, and has a number. A hold's owner is its caller,
 * or else EVERYBODY. */
#define EVERYBODY UINT64_MAX

struct core {
    PyObject ob_base;
    PyObject *settings; /* keeps the strings below alive; NULL until it is configured */
    const char *name;
    Py_hash_t name_hash;
    fairlock_options options;
    PyObject *keys; /* a tuple of bytes; NULL if it has none */
    int shared;
    int thread_local;
    char blocking;
    char prepares_each_turn;
    double timeout;
    struct handle *held;
};

/* Or 0, until the process begins to exit. */
extern uint64_t exiting_thread;

uint64_t new_number(void);
uint64_t thread_number(void);
bool is_main_thread(void);

/* For fairlock_assign. A pool's thread runs many jobs, and one may wait for another's hold. */
uint32_t task_of(uint64_t caller);
extern PyObject *number_of_job;

/* A `caller` of 0 means this thread. */
uint64_t owner_for(const struct core *core, uint64_t caller);

/* The link that leads to that caller's hold, or to NULL. */
struct handle **find_hold(struct core *core, uint64_t caller);

/* For a handle that has just got 0 or EOWNERDEAD. */
void begin_hold(struct core *core, struct handle *handle, int result);

/* Counts one release, or all. Does nothing unless that caller holds it. */
void end_hold(struct core *core, uint64_t caller, bool all);

/* For an object that is being freed. */
void drop_handles(struct core *core);

/* Returns NULL. */
PyObject *raise_os_error(const struct core *core, int error, const char *explanation);

#endif
