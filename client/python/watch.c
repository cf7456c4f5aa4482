#include "client/python/watch.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "client/python/request.h"
#include "shm/os/clock.h"
#include "shm/queue/bell.h"

#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif

/* Before Linux 5.16 there is no such call, and the loop looks this often. */
#define POLL_PERIOD (2 * FL_MILLISECOND)

enum {
    WORD_OF_32_BITS = 2
};

/* The kernel's struct futex_waitv. Only the kernel reads a bell, which may since be unmapped. */
struct watched_word {
    uint64_t value;
    uint64_t address;
    uint32_t flags;
    uint32_t reserved;
};

struct orders {
    struct watched_word words[1 + WATCH_ROOM]; /* the first is `changed` */
    unsigned count;                            /* 0 tells the thread to end */
    uint64_t until;
};

struct watch {
    PyObject ob_base;
    int event;
    unsigned forks;
    bool has_thread;
    pthread_t thread;
    fl_bell changed;
    pthread_mutex_t mutex; /* guards `orders` */
    struct orders orders;
};

static struct watched_word word_of(fl_bell *bell, uint32_t token)
{
    return (struct watched_word){token, (uintptr_t)bell, WORD_OF_32_BITS, 0};
}

static void *keep_watch(void *context)
{
    struct watch *watch = context;
    for (;;) {
        uint32_t token = fl_bell_announce(&watch->changed);
        pthread_mutex_lock(&watch->mutex);
        struct orders orders = watch->orders;
        pthread_mutex_unlock(&watch->mutex);
        if (orders.count == 0)
            return NULL;
        orders.words[0] = word_of(&watch->changed, token);
        struct fl_kernel_time until = fl_kernel_time(orders.until);
        if (syscall(SYS_futex_waitv, orders.words, orders.count, 0, &until, CLOCK_MONOTONIC) < 0 &&
            errno != EAGAIN && errno != ETIMEDOUT)
            fl_bell_sleep(&watch->changed, token, fl_deadline_after(POLL_PERIOD));
        if (watch->changed == token)
            eventfd_write(watch->event, 1);
        while (watch->changed == token)
            fl_bell_sleep(&watch->changed, token, INT64_MAX);
    }
}

static void give_orders(struct watch *watch, const struct orders *orders)
{
    if (watch->forks != fork_count)
        return;
    pthread_mutex_lock(&watch->mutex);
    watch->orders = *orders;
    pthread_mutex_unlock(&watch->mutex);
    fl_bell_ring(&watch->changed);
}

static PyObject *new_watch(PyTypeObject *type, PyObject *Py_UNUSED(arguments),
                           PyObject *Py_UNUSED(keywords))
{
    struct watch *watch = (struct watch *)PyType_GenericAlloc(type, 0);
    if (!watch)
        return NULL;
    watch->forks = fork_count;
    watch->orders = (struct orders){.count = 1, .until = INT64_MAX};
    pthread_mutex_init(&watch->mutex, NULL);
    watch->event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int error = watch->event < 0 ? errno : 0;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    error = error ? error : pthread_create(&watch->thread, NULL, keep_watch, watch);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    watch->has_thread = !error;
    if (!error)
        return &watch->ob_base;
    Py_DECREF(watch);
    errno = error;
    return PyErr_SetFromErrno(PyExc_OSError);
}

static void free_watch(struct watch *watch)
{
    if (watch->has_thread && watch->forks == fork_count) {
        give_orders(watch, &(struct orders){0});
        pthread_join(watch->thread, NULL);
    }
    if (watch->event >= 0)
        close(watch->event);
    free_object(watch);
}

static PyObject *get_fileno(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    return PyLong_FromLong(((struct watch *)self)->event);
}

static PyObject *sift(PyObject *self, PyObject *requests)
{
    struct watch *watch = (struct watch *)self;
    struct orders orders = {.count = 1, .until = INT64_MAX};
    Py_ssize_t count = PyList_Size(requests);
    PyObject *due = count < 0 ? NULL : PyList_New(0);
    if (watch->forks == fork_count)
        eventfd_read(watch->event, &(eventfd_t){0});
    uint64_t now = fl_local_now();
    for (Py_ssize_t i = 0; due && i < count; i++) {
        struct request *request = (struct request *)PyList_GetItem(requests, i);
        if (i >= WATCH_ROOM || !Py_IS_TYPE(&request->ob_base, request_type)) {
            Py_DECREF(due);
            return PyErr_Format(PyExc_TypeError, "expected at most %d requests", WATCH_ROOM);
        }
        if (!request_is_due(request, now)) {
            orders.words[orders.count++] = word_of(request->bell, request->token);
            orders.until = fl_min(orders.until, request->due_at);
        } else if (PyList_Append(due, &request->ob_base) != 0) {
            Py_CLEAR(due);
        }
    }
    give_orders(watch, &orders);
    return due;
}

static PyMethodDef methods[] = {
    {"fileno", get_fileno, METH_NOARGS, NULL},
    {"sift", sift, METH_O, NULL},
    {0},
};

PyType_Spec watch_spec = {
    .name = "fairlock._core.Watch",
    .basicsize = sizeof(struct watch),
    .flags = Py_TPFLAGS_DEFAULT,
    .slots =
        (PyType_Slot[]){
            {Py_tp_new, new_watch}, {Py_tp_dealloc, free_watch}, {Py_tp_methods, methods}, {0}},
};
