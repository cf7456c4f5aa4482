#include "client/python/request.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>

#include "client/lib/internal.h"
#include "shm/os/clock.h"
#include "shm/queue/contender.h"

/* However many wait, together they look for the dead at most 4,000 times a second. */
#define LEAST_SLEEP_PER_WAITER (250 * FL_MICROSECOND)

enum {
    STACK_SIZE = 256 << 10,
    GUARD_SIZE = 64 << 10,
};

PyTypeObject *request_type;
static struct request *starting;
static void *spare_stack;
static uint64_t stacks_in_use;

static void *take_stack(void)
{
    void *stack = spare_stack;
    spare_stack = NULL;
    if (!stack) {
        stack = mmap(NULL, STACK_SIZE, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
        if (stack == MAP_FAILED)
            return NULL;
        mprotect(stack, GUARD_SIZE, PROT_NONE);
    }
    stacks_in_use++;
    return stack;
}

static void give_back_stack(struct request *request)
{
    if (spare_stack)
        munmap(spare_stack, STACK_SIZE);
    spare_stack = request->stack;
    request->stack = NULL;
    stacks_in_use--;
}

static void return_to_loop(void *context, fl_bell *bell, uint32_t token, uint64_t until)
{
    struct request *request = context;
    uint64_t rested_at = fl_deadline_after(stacks_in_use * LEAST_SLEEP_PER_WAITER);
    request->bell = bell;
    request->token = token;
    request->due_at = fl_max(until, fl_min(rested_at, request->deadline));
    fl_handle_name_task(request->handle->lock, (uint32_t)request->owner);
    swapcontext(&request->inside, &request->outside);
}

static void acquire_on_own_stack(void)
{
    struct request *request = starting;
    fl_handle_set_sleeper(request->handle->lock, &(struct fl_sleeper){return_to_loop, request});
    request->result = acquire_until(request->core, request->handle, request->deadline);
    if (request->result == 0 || request->result == EOWNERDEAD)
        fl_handle_name_task(request->handle->lock, (uint32_t)request->owner);
    else
        snprintf(request->explanation, sizeof request->explanation, "%s", fairlock_last_error());
}

static void resume(struct request *request)
{
    request->bell = NULL;
    /* Or the switch would bring back the mask of the last time. */
    pthread_sigmask(SIG_SETMASK, NULL, &request->inside.uc_sigmask);
    if (handle_is_inherited(request->handle))
        request->result = EBADF;
    else
        swapcontext(&request->outside, &request->inside);
    if (!request->bell)
        give_back_stack(request);
}

bool request_is_due(const struct request *request, uint64_t now)
{
    return !request->stack || handle_is_inherited(request->handle) || now >= request->due_at ||
           *request->bell != request->token;
}

PyObject *request_start(struct core *core, uint64_t owner, double seconds)
{
    struct request *request = (struct request *)PyType_GenericAlloc(request_type, 0);
    if (!request)
        return NULL;
    request->core = (struct core *)Py_NewRef(&core->ob_base);
    request->owner = owner;
    request->deadline = deadline_after_seconds(seconds);
    request->handle = obtain_handle(core);
    request->stack = request->handle ? take_stack() : NULL;
    if (request->handle && !request->stack)
        PyErr_NoMemory();
    if (!request->stack) {
        Py_DECREF(request);
        return NULL;
    }
    getcontext(&request->inside);
    request->inside.uc_stack = (stack_t){.ss_sp = request->stack, .ss_size = STACK_SIZE};
    request->inside.uc_link = &request->outside;
    makecontext(&request->inside, acquire_on_own_stack, 0);
    starting = request;
    resume(request);
    return &request->ob_base;
}

static void give_up(struct request *request)
{
    while (request->stack) {
        if (!handle_is_inherited(request->handle))
            fairlock_cancel(request->handle->lock);
        resume(request);
    }
    struct handle *handle = request->handle;
    request->handle = NULL;
    if (handle)
        handle_close(handle);
}

static PyObject *abandon(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    give_up((struct request *)self);
    Py_RETURN_NONE;
}

static PyObject *advance(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct request *request = (struct request *)self;
    if (request->stack && request_is_due(request, fl_local_now()))
        resume(request);
    return PyBool_FromLong(!request->stack);
}

static PyObject *finish(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct request *request = (struct request *)self;
    struct handle *handle = request->handle;
    if (request->stack || !handle || handle_is_inherited(handle))
        return raise_os_error(request->core, EBADF,
                              "the request is unfinished, or came through fork");
    request->handle = NULL;
    if (request->result != 0 && request->result != EOWNERDEAD)
        return fail_acquire(request->core, handle, request->result, request->explanation);
    begin_hold(request->core, handle, request->owner, request->result);
    Py_RETURN_NONE;
}

static void free_request(struct request *request)
{
    give_up(request);
    Py_DECREF(request->core);
    free_object(request);
}

static PyMethodDef methods[] = {
    {"advance", advance, METH_NOARGS, NULL},
    {"finish", finish, METH_NOARGS, NULL},
    {"abandon", abandon, METH_NOARGS, NULL},
    {0},
};

PyType_Spec request_spec = {
    .name = "fairlock._core.Request",
    .basicsize = sizeof(struct request),
    .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .slots = (PyType_Slot[]){{Py_tp_dealloc, free_request}, {Py_tp_methods, methods}, {0}},
};
