#include "client/python/holds.h"

enum {
    REMEMBERED_FILES = 61
};

uint64_t exiting_thread;
PyObject *number_of_job;

uint64_t new_number(void)
{
    static uint64_t last;
    /* fairlock_assign takes the lower half, which must not be 0. */
    last += (uint32_t)(last + 1) ? 1 : 2;
    return last;
}

static void note_end_of_thread(PyObject *capsule)
{
    const uint64_t *number = PyCapsule_GetPointer(capsule, NULL);
    /* Otherwise it is the exit that is cutting it off. */
    for (struct handle *each = all_handles; each && Py_IsInitialized(); each = each->next)
        each->thread = each->thread == *number ? 0 : each->thread;
    free((void *)number);
}

/* Not the thread's ID, which a later thread may be given. */
uint64_t thread_number(void)
{
    static _Thread_local uint64_t own;
    if (own)
        return own;
    own = new_number();
    uint64_t *copy = Py_IsInitialized() ? malloc(sizeof *copy) : NULL;
    PyObject *state = copy ? PyThreadState_GetDict() : NULL;
    PyObject *capsule = state ? PyCapsule_New(copy, NULL, note_end_of_thread) : NULL;
    if (capsule) {
        *copy = own;
        PyDict_SetItemString(state, "fairlock", capsule);
        Py_DECREF(capsule);
    } else {
        free(copy);
    }
    return own;
}

bool is_main_thread(void)
{
    static _Thread_local unsigned known_until_epoch;
    static _Thread_local bool is_main;
    if (known_until_epoch != epoch + 1)
        is_main = gettid() == getpid();
    known_until_epoch = epoch + 1;
    return is_main;
}

uint32_t task_of(uint64_t caller)
{
    if (is_main_thread() || caller != thread_number())
        return (uint32_t)caller;
    PyObject *job = PyObject_CallNoArgs(number_of_job);
    uint64_t number = job ? PyLong_AsUnsignedLongLongMask(job) : 0;
    if (!job)
        PyErr_Clear();
    Py_XDECREF(job);
    return (uint32_t)((caller << 32 | number) * UINT64_C(0x9e3779b97f4a7c15) >> 32) | 1U << 31;
}

uint64_t owner_for(const struct core *core, uint64_t caller)
{
    return !core->thread_local ? EVERYBODY : caller ? caller : thread_number();
}

struct handle **find_hold(struct core *core, uint64_t caller)
{
    uint64_t owner = owner_for(core, caller);
    struct handle **link = &core->held;
    while (*link && ((*link)->owner != owner || (*link)->epoch != epoch))
        link = &(*link)->next_held;
    return link;
}

static void admit_waiting_threads(const struct core *core, struct handle *held)
{
    for (struct handle *each = all_handles; each; each = each->next) {
        if (each->object == core && each->is_pending && !each->lingers_until &&
            !each->is_admitted && each->epoch == epoch) {
            each->is_admitted = true;
            held->depth++;
            fairlock_cancel(each->lock);
        }
    }
}

void begin_hold(struct core *core, struct handle *handle, int result)
{
    handle->depth = 1;
    handle->thread = thread_number();
    handle->owner_died = result == EOWNERDEAD;
    handle->next_held = core->held;
    core->held = handle;
    /* Any thread may end a hold that they share, so to wait for it is no deadlock. */
    fairlock_assign(handle->lock, task_of(core->thread_local ? handle->owner : new_number()));
    if (!core->thread_local)
        admit_waiting_threads(core, handle);
    /* Programs written for filelock repair nothing, and the queue would stay for ever. */
    if (handle->owner_died && core->options.flags & FAIRLOCK_FILE && !core->shared)
        fairlock_mark_consistent(handle->lock);
}

void end_hold(struct core *core, uint64_t caller, bool all)
{
    struct handle **link = find_hold(core, caller);
    struct handle *handle = *link;
    if (!handle || (--handle->depth > 0 && !all))
        return;
    *link = handle->next_held;
    handle->depth = 0;
    fairlock_release(handle->lock);
    idle_keep(handle);
}

void drop_handles(struct core *core)
{
    static Py_hash_t dropped[REMEMBERED_FILES];
    /* At exit, a daemon thread may be inside; handles_at_exit knows. */
    if (!Py_IsInitialized() || !core->settings)
        return;
    while (core->held) {
        struct handle *handle = core->held;
        core->held = handle->next_held;
        handle_close(handle);
    }
    /* With keys, an object for each turn is the rule. */
    if (core->keys)
        return;
    /* A program that has dropped two objects for one file makes one for each turn. */
    Py_hash_t *last = &dropped[(size_t)core->name_hash % REMEMBERED_FILES];
    if (*last != core->name_hash || !(core->options.flags & FAIRLOCK_FILE))
        idle_close(core);
    *last = core->name_hash;
}

PyObject *raise_os_error(const struct core *core, int error, const char *explanation)
{
    return raise_object(
        PyObject_CallFunction(PyExc_OSError, "iNN", error, PyUnicode_DecodeFSDefault(explanation),
                              PyUnicode_DecodeFSDefault(core->name ? core->name : "")));
}
