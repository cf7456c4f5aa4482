#include "client/python/request.h"

/* For a signal that came just before we slept, or that another thread took. */
#define SIGNAL_CHECK_PERIOD (100 * MILLISECOND)

enum progress {
    FAILED = -1, /* with an exception set */
    WAITING,
    HOLDING,
};

struct request {
    struct core *core;
    uint64_t caller;
    double seconds; /* in all */
    int lent_fd;
    struct handle *handle; /* until it holds the lock, or ends */
    bool has_started_again;
    bool has_let_others_run;
};

static bool call(struct core *core, const char *method)
{
    PyObject *result = PyObject_CallMethod(&core->ob_base, method, NULL);
    Py_XDECREF(result);
    return result;
}

static int open_without_gil(const struct core *core, fairlock **lock)
{
    PyThreadState *thread = PyEval_SaveThread();
    int error = fairlock_open(core->name, &core->options, lock);
    PyEval_RestoreThread(thread);
    return error;
}

static struct handle *open_handle(struct core *core, struct handle *wanted)
{
    if (!core->prepares_each_turn && !call(core, "_prepare"))
        return NULL;
    int error = open_without_gil(core, &wanted->lock);
    bool lacks_folder = error == ENOENT && core->options.flags & FAIRLOCK_FILE;
    if (lacks_folder && !call(core, "_make_folders"))
        return NULL;
    if (error == EUSERS || error == EMFILE)
        idle_close(NULL);
    if (error == EUSERS || error == EMFILE || lacks_folder)
        error = open_without_gil(core, &wanted->lock);
    if ((error == EUSERS || error == EMFILE) && !take_up(NULL, false))
        error = open_without_gil(core, &wanted->lock);
    wanted->is_transient = core->options.flags & (FAIRLOCK_FILE | FAIRLOCK_TRANSIENT);
    wanted->lent_fd = -1;
    struct handle *handle = error ? NULL : handle_adopt(wanted);
    if (!handle) {
        raise_os_error(core, error ? error : ENOMEM,
                       error ? fairlock_last_error() : "out of memory");
        fairlock_close(wanted->lock);
    }
    return handle;
}

static bool obtain_handle(struct request *request)
{
    struct core *core = request->core;
    if (core->prepares_each_turn && !call(core, "_prepare"))
        return false;
    struct handle wanted = {.settings = core->settings,
                            .keys = core->keys,
                            .name_hash = core->name_hash,
                            .lent_fd = request->lent_fd,
                            .owner = owner_for(core, request->caller)};
    struct handle *handle = take_up(&wanted, request->seconds == 0);
    handle = handle ? handle : idle_take(&wanted);
    request->handle = handle = handle ? handle : open_handle(core, &wanted);
    if (!handle)
        return false;
    handle->object = core;
    handle->owner = wanted.owner;
    int error =
        request->lent_fd < 0 || handle->is_pending ? 0 : handle_lend(handle, request->lent_fd);
    if (error)
        raise_os_error(core, error, strerror(error));
    else if ((error = handle_select(handle, core->keys)))
        raise_os_error(core, error, fairlock_last_error());
    return !error;
}

/* A daemon thread must not begin work that the exit is about to cut off. */
static void stop_if_exiting(void)
{
    if (!exiting_thread || exiting_thread == thread_number())
        return;
    PyEval_SaveThread();
    for (;;)
        pause();
}

static int ask(const struct request *request)
{
    fairlock *lock = request->handle->lock;
    if (request->seconds == 0)
        return request->core->shared ? fairlock_acquire_shared_until(lock, 0)
                                     : fairlock_acquire_until(lock, 0);
    return request->core->shared ? fairlock_request_shared(lock) : fairlock_request(lock);
}

/* A file may be on a slow disk. Otherwise we keep the GIL unless we sleep, since to get it back
 * can take milliseconds. */
static int call_library(struct request *request, uint64_t ns)
{
    struct handle *handle = request->handle;
    bool was_pending = handle->is_pending;
    PyThreadState *thread = NULL;
    if (ns || request->core->options.flags & FAIRLOCK_FILE) {
        request->has_let_others_run = handle->is_pending = true;
        handle->is_in_library = true;
        thread = PyEval_SaveThread();
    }
    int result = was_pending ? fairlock_await(handle->lock, ns) : ask(request);
    if (thread) {
        handle->is_in_library = false;
        PyEval_RestoreThread(thread);
        stop_if_exiting();
    }
    handle->is_pending = result == EINPROGRESS;
    return result;
}

/* Leaves the queue. */
static void end(struct request *request)
{
    struct handle *handle = request->handle;
    request->handle = NULL;
    if (!handle)
        return;
    bool was_admitted = handle->is_admitted && handle->epoch == epoch;
    handle_close(handle);
    if (was_admitted)
        end_hold(request->core, request->caller, false);
}

/* The caller may hold it already, or have got it meanwhile through a signal's handler or another
 * thread. */
static bool reenter(struct request *request)
{
    struct handle *held = *find_hold(request->core, request->caller);
    if (!held)
        return false;
    held->depth++;
    if (held->owner == EVERYBODY && !is_main_thread())
        held->thread = thread_number();
    end(request);
    return true;
}

static enum progress fail(struct request *request, int error, const char *explanation)
{
    raise_os_error(request->core, error, explanation);
    return FAILED;
}

static bool is_for_ever(double seconds)
{
    return !(seconds >= 0 && seconds < 1e9);
}

static enum progress show_caller(const struct request *request)
{
    if (fairlock_assign(request->handle->lock, task_of(request->caller)) != EDEADLK ||
        !is_for_ever(request->seconds))
        return WAITING;
    PyErr_Format(PyExc_RuntimeError,
                 "Deadlock: this thread holds '%s' through another object, and would wait for "
                 "ever. Use one object, or a timeout",
                 request->core->name);
    return FAILED;
}

/* Waits for up to `ns`, if it is in the queue already. */
static enum progress step(struct request *request, uint64_t ns)
{
    struct core *core = request->core;
    stop_if_exiting();
    if (reenter(request))
        return HOLDING;
    bool is_new = !request->handle;
    if (is_new && !obtain_handle(request))
        return FAILED;
    struct handle *handle = request->handle;
    if (handle->epoch != epoch)
        return fail(request, EBADF, "the process has forked, and the request is the parent's");
    int result = call_library(request, handle->is_pending ? ns : 0);
    if (reenter(request))
        return HOLDING;
    /* The hold that admitted it has been forced to end, or the file's folder has gone. */
    if (handle->is_admitted || (result == ENOENT && !request->has_started_again)) {
        request->has_started_again |= result == ENOENT;
        end(request);
        idle_close(core);
        return step(request, 0);
    }
    if (result == EINPROGRESS)
        return is_new ? show_caller(request) : WAITING;
    if (result != 0 && result != EOWNERDEAD)
        return result == ETIMEDOUT ? WAITING : fail(request, result, fairlock_last_error());
    request->handle = NULL;
    begin_hold(core, handle, result);
    return HOLDING;
}

static enum progress go_on_for(struct request *request, double seconds)
{
    uint64_t left = is_for_ever(seconds) ? INT64_MAX : (uint64_t)(seconds * 1e9);
    uint64_t deadline = now_ns() + left;
    uint64_t longest = is_main_thread() ? SIGNAL_CHECK_PERIOD : INT64_MAX;
    for (;;) {
        if (PyErr_CheckSignals() != 0)
            return FAILED;
        /* Never 0: only a wait that runs out looks for the dead and the stopped at once. */
        enum progress progress = step(request, 1 + (left < longest ? left : longest));
        uint64_t now = now_ns();
        if (progress != WAITING || now >= deadline)
            return progress;
        left = deadline - now;
    }
}

static PyObject *give_up(struct request *request)
{
    struct handle *handle = request->handle;
    PyObject *timeout = PyObject_CallMethod(&request->core->ob_base, "_timeout_error", "N",
                                            PyUnicode_DecodeFSDefault(fairlock_last_error()));
    if (handle && !handle->is_admitted) {
        request->handle = NULL;
        (handle->is_pending ? linger : idle_keep)(handle);
    }
    end(request);
    return raise_object(timeout);
}

bool acquire_blocking(struct core *core, double seconds)
{
    struct request request = {
        .core = core, .caller = thread_number(), .seconds = seconds, .lent_fd = -1};
    unsigned first_epoch = epoch;
    enum progress progress = step(&request, 0);
    if (progress == WAITING && request.handle->is_pending)
        progress = go_on_for(&request, seconds);
    if (progress == WAITING)
        give_up(&request);
    end(&request);
    if (progress != HOLDING || !request.has_let_others_run)
        return progress == HOLDING;
    /* A KeyboardInterrupt that is due must come now, not once we have returned with the lock. */
    if (PyErr_CheckSignals() == 0 && epoch != first_epoch && !*find_hold(core, 0))
        fail(&request, EBADF, "the process has forked, and the hold is the parent's");
    if (PyErr_Occurred())
        end_hold(core, 0, false);
    return !PyErr_Occurred();
}

struct request_object {
    PyObject ob_base;
    struct request request;
};

static struct request *request_of(PyObject *self)
{
    return &((struct request_object *)self)->request;
}

static PyObject *new_request(PyTypeObject *type, PyObject *arguments, PyObject *Py_UNUSED(keywords))
{
    struct request request = {.lent_fd = -1};
    if (!PyArg_ParseTuple(arguments, "OKd|i", &request.core, &request.caller, &request.seconds,
                          &request.lent_fd))
        return NULL;
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self) {
        Py_INCREF(&request.core->ob_base);
        *request_of(self) = request;
    }
    return self;
}

static PyObject *advance(PyObject *self, PyObject *patience)
{
    struct request *request = request_of(self);
    double seconds = PyFloat_AsDouble(patience);
    if (PyErr_Occurred())
        return NULL;
    enum progress progress = seconds == 0 ? step(request, 0) : go_on_for(request, seconds);
    if (progress == FAILED)
        end(request);
    /* The lender may close its own now. */
    request->has_started_again |= request->lent_fd >= 0;
    return progress == FAILED ? NULL : PyBool_FromLong(progress == HOLDING);
}

static PyObject *descriptor(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    const struct handle *handle = request_of(self)->handle;
    int fd = -1;
    return PyLong_FromLong(handle && fairlock_descriptor(handle->lock, &fd) == 0 ? fd : -1);
}

static PyObject *time_out(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return give_up(request_of(self));
}

static PyObject *withdraw(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    end(request_of(self));
    Py_RETURN_NONE;
}

static void free_request(PyObject *self)
{
    end(request_of(self));
    Py_DECREF(&request_of(self)->core->ob_base);
    free_object(self);
}

static PyMethodDef methods[] = {
    {"advance", advance, METH_O, NULL},
    {"descriptor", descriptor, METH_NOARGS, NULL},
    {"time_out", time_out, METH_NOARGS, NULL},
    {"withdraw", withdraw, METH_NOARGS, NULL},
    {0},
};

PyType_Spec request_spec = {
    .name = "fairlock._core.Request",
    .basicsize = sizeof(struct request_object),
    .flags = Py_TPFLAGS_DEFAULT,
    .slots =
        (PyType_Slot[]){
            {Py_tp_new, new_request}, {Py_tp_dealloc, free_request}, {Py_tp_methods, methods}, {0}},
};
