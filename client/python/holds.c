#include "client/python/holds.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "shm/os/clock.h"
#include "shm/segment/names.h"

static uint64_t number_of(const struct core *core, uint64_t owner)
{
    /* Not the thread's ID, which a later thread may be given. */
    static _Thread_local uint64_t own_number;
    static uint64_t threads;
    if (owner != CALLING_THREAD || !core->thread_local)
        return owner;
    if (!own_number)
        own_number = ++threads;
    return own_number;
}

struct handle **find_hold(struct core *core, uint64_t owner)
{
    struct handle **link = &core->held;
    while (*link && ((*link)->owner != number_of(core, owner) || handle_is_inherited(*link)))
        link = &(*link)->next;
    return link;
}

void begin_hold(struct core *core, struct handle *handle, uint64_t owner, int result)
{
    handle->owner = number_of(core, owner);
    handle->depth = 1;
    handle->owner_died = result == EOWNERDEAD;
    handle->next = core->held;
    core->held = handle;
    /* Programs written for filelock repair nothing, and the queue would stay for ever. */
    if (handle->owner_died && core->options.flags & FAIRLOCK_FILE && !core->shared)
        fairlock_mark_consistent(handle->lock);
}

void end_hold(struct core *core, uint64_t owner, bool all)
{
    struct handle **link = find_hold(core, owner);
    struct handle *handle = *link;
    if (!handle || (--handle->depth > 0 && !all))
        return;
    *link = handle->next;
    fairlock_release(handle->lock);
    idle_keep(handle);
    /* Threads that share their hold have one each if they waited together in shared mode. */
    if (all)
        end_hold(core, owner, true);
}

static int open_without_gil(const struct core *core, struct handle *handle)
{
    PyThreadState *thread = PyEval_SaveThread();
    int error = fairlock_open(core->name, &core->options, &handle->lock);
    PyEval_RestoreThread(thread);
    return error;
}

struct handle *obtain_handle(struct core *core)
{
    struct handle *handle = core->prepares_each_turn ? NULL : idle_take(core);
    if (handle)
        return handle;
    PyObject *prepared = PyObject_CallMethod(&core->ob_base, "_prepare", NULL);
    if (!prepared)
        return NULL;
    Py_DECREF(prepared);
    handle = idle_take(core);
    if (handle)
        return handle;
    handle = malloc(sizeof *handle);
    if (!handle) {
        PyErr_NoMemory();
        return NULL;
    }
    *handle = (struct handle){.object = core,
                              .name_hash = core->name ? fl_hash(core->name, strlen(core->name)) : 0,
                              .forks = fork_count};
    int error = open_without_gil(core, handle);
    if (error == EUSERS || error == EMFILE) {
        idle_close(NULL);
        error = open_without_gil(core, handle);
    }
    if (!error)
        return handle;
    free(handle);
    raise_os_error(core, error, fairlock_last_error());
    return NULL;
}

static PyObject *raise_object(PyObject *exception)
{
    if (exception)
        PyErr_SetObject((PyObject *)Py_TYPE(exception), exception);
    Py_XDECREF(exception);
    return NULL;
}

PyObject *raise_os_error(const struct core *core, int error, const char *explanation)
{
    return raise_object(
        PyObject_CallFunction(PyExc_OSError, "iNN", error, PyUnicode_DecodeFSDefault(explanation),
                              PyUnicode_DecodeFSDefault(core->name ? core->name : "")));
}

PyObject *fail_acquire(struct core *core, struct handle *handle, int result,
                       const char *explanation)
{
    if (result == ETIMEDOUT) {
        PyObject *timeout = PyObject_CallMethod(&core->ob_base, "_timeout_error", "s", explanation);
        idle_keep(handle);
        return raise_object(timeout);
    }
    raise_os_error(core, result, explanation);
    handle_close(handle);
    return NULL;
}

uint64_t deadline_after_seconds(double seconds)
{
    /* With no deadline at all the library would yield the processor, while we have the GIL. */
    if (!(seconds >= 0 && seconds < 1e9))
        return FL_FOREVER - 1;
    return seconds > 0 ? fl_deadline_after((uint64_t)(seconds * 1e9)) : 0;
}

int acquire_until(const struct core *core, const struct handle *handle, uint64_t deadline)
{
    return core->shared ? fairlock_acquire_shared_until(handle->lock, deadline)
                        : fairlock_acquire_until(handle->lock, deadline);
}
