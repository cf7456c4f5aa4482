/* The module fairlock._core, and its type Core. fairlock/_core.pyi says what each method does. */
#include "client/python/blocking.h"
#include "client/python/request.h"
#include "client/python/watch.h"

#include <errno.h>
#include <pthread.h>

#include "proto/text/version.h"

static PyObject *configure(PyObject *self, PyObject *settings)
{
    struct core *core = (struct core *)self;
    fairlock_options *options = &core->options;
    if (core->settings)
        return PyErr_Format(PyExc_RuntimeError, "a lock is initialised only once");
    if (!PyArg_ParseTuple(settings, "yyyyIIIIIIIIpp", &core->name, &options->name_space,
                          &options->label, &options->algorithm, &options->flags, &options->capacity,
                          &options->permits, &options->take, &options->mode, &options->group,
                          &options->audit, &options->long_hold_ms, &core->shared,
                          &core->thread_local)) {
        core->name = NULL;
        *options = (fairlock_options){0};
        return NULL;
    }
    options->algorithm = *options->algorithm ? options->algorithm : NULL;
    core->settings = Py_NewRef(settings);
    Py_RETURN_NONE;
}

/* In C, so that no KeyboardInterrupt comes between these and the `with` statement's protection. */
static PyObject *enter(PyObject *self, PyObject *Py_UNUSED(nothing))
{
    struct core *core = (struct core *)self;
    return acquire_blocking(core, core->blocking ? core->timeout : 0) ? Py_NewRef(self) : NULL;
}

static PyObject *leave(PyObject *self, PyObject *Py_UNUSED(exception))
{
    end_hold((struct core *)self, CALLING_THREAD, false);
    Py_RETURN_NONE;
}

static PyObject *take(PyObject *self, PyObject *timeout)
{
    double seconds = PyFloat_AsDouble(timeout);
    if (PyErr_Occurred() || !acquire_blocking((struct core *)self, seconds))
        return NULL;
    Py_RETURN_NONE;
}

static PyObject *give(PyObject *self, PyObject *arguments)
{
    unsigned long long owner;
    int all;
    if (!PyArg_ParseTuple(arguments, "Kp", &owner, &all))
        return NULL;
    end_hold((struct core *)self, owner, all);
    Py_RETURN_NONE;
}

static PyObject *request(PyObject *self, PyObject *arguments)
{
    unsigned long long owner;
    double seconds;
    if (!PyArg_ParseTuple(arguments, "Kd", &owner, &seconds))
        return NULL;
    return request_start((struct core *)self, owner, seconds);
}

static struct handle *hold_of(PyObject *self, PyObject *owner)
{
    return *find_hold((struct core *)self, PyLong_AsUnsignedLongLongMask(owner));
}

static PyObject *reenter(PyObject *self, PyObject *owner)
{
    struct handle *held = hold_of(self, owner);
    return PyBool_FromLong(held && ++held->depth);
}

static PyObject *depth(PyObject *self, PyObject *owner)
{
    const struct handle *held = hold_of(self, owner);
    return PyLong_FromUnsignedLongLong(held ? held->depth : 0);
}

static PyObject *found_death(PyObject *self, PyObject *owner)
{
    const struct handle *held = hold_of(self, owner);
    return PyBool_FromLong(held && held->owner_died);
}

static PyObject *repair(PyObject *self, PyObject *owner)
{
    struct handle *held = hold_of(self, owner);
    if (!held)
        return raise_os_error((struct core *)self, EPERM,
                              "only a holder can mark the lock consistent");
    fairlock_mark_consistent(held->lock);
    held->owner_died = false;
    Py_RETURN_NONE;
}

static PyObject *permit_numbers(PyObject *self, PyObject *owner)
{
    uint32_t numbers[4096];
    const struct handle *held = hold_of(self, owner);
    uint32_t count =
        held ? fairlock_permits(held->lock, numbers, sizeof numbers / sizeof *numbers) : 0;
    return PyBytes_FromStringAndSize((const char *)numbers, (Py_ssize_t)(count * sizeof *numbers));
}

static void free_core(struct core *core)
{
    while (core->held) {
        struct handle *handle = core->held;
        core->held = handle->next;
        handle_close(handle);
    }
    idle_close(core);
    Py_XDECREF(core->settings);
    free_object(core);
}

static PyMethodDef core_methods[] = {
    {"_configure", configure, METH_VARARGS, NULL},
    {"__enter__", enter, METH_NOARGS, NULL},
    {"__exit__", leave, METH_VARARGS, NULL},
    {"_take", take, METH_O, NULL},
    {"_give", give, METH_VARARGS, NULL},
    {"_request", request, METH_VARARGS, NULL},
    {"_reenter", reenter, METH_O, NULL},
    {"_depth", depth, METH_O, NULL},
    {"_found_death", found_death, METH_O, NULL},
    {"_repair", repair, METH_O, NULL},
    {"_permit_numbers", permit_numbers, METH_O, NULL},
    {0},
};

static PyMemberDef core_members[] = {
    {"_timeout", T_DOUBLE, offsetof(struct core, timeout), 0, NULL},
    {"_prepares_each_turn", T_BOOL, offsetof(struct core, prepares_each_turn), 0, NULL},
    {"blocking", T_BOOL, offsetof(struct core, blocking), 0,
     "Whether to wait, unless acquire says otherwise."},
    {0},
};

static PyType_Spec core_spec = {
    .name = "fairlock._core.Core",
    .basicsize = sizeof(struct core),
    .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
    .slots = (PyType_Slot[]){{Py_tp_new, PyType_GenericNew},
                             {Py_tp_dealloc, free_core},
                             {Py_tp_methods, core_methods},
                             {Py_tp_members, core_members},
                             {0}},
};

static PyObject *close_idle(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    idle_close(NULL);
    Py_RETURN_NONE;
}

static void count_fork(void)
{
    fork_count++;
}

static PyTypeObject *add_type(PyObject *module, PyType_Spec *spec)
{
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    return type && PyModule_AddType(module, type) == 0 ? type : NULL;
}

PyMODINIT_FUNC PyInit__core(void)
{
    static PyMethodDef functions[] = {{"close_idle", close_idle, METH_NOARGS, NULL}, {0}};
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "fairlock._core",
                                     .m_size = -1, .m_methods = functions};
    if (pthread_atfork(NULL, NULL, count_fork) != 0)
        return PyErr_NoMemory();
    PyObject *module = PyModule_Create(&definition);
    request_type = module ? add_type(module, &request_spec) : NULL;
    if (request_type && add_type(module, &core_spec) && add_type(module, &watch_spec) &&
        PyModule_AddIntMacro(module, WATCH_ROOM) == 0 &&
        PyModule_AddStringConstant(module, "VERSION", FAIRLOCK_RELEASE) == 0)
        return module;
    Py_XDECREF(module);
    return NULL;
}
