/* The module fairlock._core, and its type Core. fairlock/_core.pyi says what each method does. */
#include "client/python/request.h"
#include "client/python/statement.h"

#include <pthread.h>

#include "proto/text/version.h"

static PyObject *configure(PyObject *self, PyObject *settings)
{
    struct core *core = (struct core *)self;
    fairlock_options *options = &core->options;
    PyObject *keys;
    if (core->settings)
        return PyBool_FromLong(false);
    if (!PyArg_ParseTuple(settings, "yyyyIIIIIIIIppO!", &core->name, &options->name_space,
                          &options->label, &options->algorithm, &options->flags, &options->capacity,
                          &options->permits, &options->take, &options->mode, &options->group,
                          &options->audit, &options->long_hold_ms, &core->shared,
                          &core->thread_local, &PyTuple_Type, &keys)) {
        core->name = NULL;
        *options = (fairlock_options){0};
        return NULL;
    }
    options->algorithm = *options->algorithm ? options->algorithm : NULL;
    core->name_hash = PyObject_Hash(PyTuple_GetItem(settings, 0));
    /* Without the keys, so that objects which differ only in those share their idle handles. */
    core->settings = PyTuple_GetSlice(settings, 0, PyTuple_Size(settings) - 1);
    core->keys = PyTuple_Size(keys) ? Py_NewRef(keys) : NULL;
    return core->settings ? PyBool_FromLong(true) : NULL;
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
    unsigned long long caller;
    int all;
    if (!PyArg_ParseTuple(arguments, "Kp", &caller, &all))
        return NULL;
    end_hold((struct core *)self, caller, all);
    Py_RETURN_NONE;
}

static struct handle *hold_of(PyObject *self, PyObject *caller)
{
    return *find_hold((struct core *)self, PyLong_AsUnsignedLongLongMask(caller));
}

static PyObject *depth(PyObject *self, PyObject *caller)
{
    const struct handle *held = hold_of(self, caller);
    return PyLong_FromUnsignedLongLong(held ? held->depth : 0);
}

static PyObject *found_death(PyObject *self, PyObject *caller)
{
    const struct handle *held = hold_of(self, caller);
    return PyBool_FromLong(held && held->owner_died);
}

static PyObject *damaged_keys(PyObject *self, PyObject *caller)
{
    const struct handle *held = hold_of(self, caller);
    unsigned long indexes = 0;
    for (uint32_t i = 0; held && held->owner_died && i < FAIRLOCK_MAX_KEYS; i++)
        indexes |= (unsigned long)fairlock_key_is_damaged(held->lock, i) << i;
    return PyLong_FromUnsignedLong(indexes);
}

static PyObject *locked_descriptor(PyObject *self, PyObject *caller)
{
    const struct handle *held = hold_of(self, caller);
    return PyLong_FromLong(held ? held->lent_fd : -1);
}

static PyObject *repair(PyObject *self, PyObject *caller)
{
    struct handle *held = hold_of(self, caller);
    if (!held)
        return raise_os_error((struct core *)self, EPERM,
                              "only a holder can mark the lock consistent");
    fairlock_mark_consistent(held->lock);
    held->owner_died = false;
    Py_RETURN_NONE;
}

static PyObject *permit_numbers(PyObject *self, PyObject *caller)
{
    uint32_t numbers[4096];
    const struct handle *held = hold_of(self, caller);
    uint32_t count =
        held ? fairlock_permits(held->lock, numbers, sizeof numbers / sizeof *numbers) : 0;
    return PyBytes_FromStringAndSize((const char *)numbers, (Py_ssize_t)(count * sizeof *numbers));
}

static void free_core(struct core *core)
{
    drop_handles(core);
    Py_XDECREF(core->settings);
    Py_XDECREF(core->keys);
    free_object(core);
}

static PyMethodDef core_methods[] = {
    {"_configure", configure, METH_VARARGS, NULL},
    {"__enter__", enter_statement, METH_NOARGS, NULL},
    {"_take", take, METH_O, NULL},
    {"_give", give, METH_VARARGS, NULL},
    {"_depth", depth, METH_O, NULL},
    {"_found_death", found_death, METH_O, NULL},
    {"_damaged_keys", damaged_keys, METH_O, NULL},
    {"_locked_descriptor", locked_descriptor, METH_O, NULL},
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

static PyObject *number(PyObject *Py_UNUSED(module), PyObject *is_of_thread)
{
    return PyLong_FromUnsignedLongLong(is_of_thread == Py_True ? thread_number() : new_number());
}

static PyObject *keep_idle(PyObject *Py_UNUSED(module), PyObject *count)
{
    most_idle_transients = PyLong_AsSize_t(count);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *close_idle(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    idle_close(NULL);
    Py_RETURN_NONE;
}

static PyObject *cut_off(PyObject *Py_UNUSED(module), PyObject *caller)
{
    uint64_t owner = PyLong_AsUnsignedLongLongMask(caller);
    for (struct handle *each = all_handles; each; each = each->next)
        each->thread = each->owner == owner ? EVERYBODY : each->thread;
    Py_RETURN_NONE;
}

static void at_exit(void)
{
    handles_at_exit(exiting_thread = thread_number());
}

static PyObject *finish(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(nothing))
{
    at_exit();
    Py_RETURN_NONE;
}

static void after_fork(void)
{
    exiting_thread = 0;
    handles_after_fork();
}

static bool add_type(PyObject *module, PyType_Spec *spec)
{
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    return type && PyModule_AddType(module, type) == 0;
}

PyMODINIT_FUNC PyInit__core(void)
{
    static PyMethodDef functions[] = {
        {"introduce", introduce, METH_VARARGS, NULL},
        {"number", number, METH_O, NULL},
        {"keep_idle", keep_idle, METH_O, NULL},
        {"close_idle", close_idle, METH_NOARGS, NULL},
        {"cut_off", cut_off, METH_O, NULL},
        {"finish", finish, METH_NOARGS, NULL},
        {0},
    };
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "fairlock._core",
                                     .m_size = -1, .m_methods = functions};
    exiting_thread = 0;
    if (pthread_atfork(NULL, NULL, after_fork) != 0 || Py_AtExit(at_exit) != 0)
        return PyErr_NoMemory();
    PyObject *module = PyModule_Create(&definition);
    if (module && add_type(module, &core_spec) && add_type(module, &request_spec) &&
        add_type(module, &statement_spec) && PyModule_AddIntMacro(module, LINGER_MS) == 0 &&
        PyModule_AddStringConstant(module, "VERSION", FAIRLOCK_RELEASE) == 0)
        return module;
    Py_XDECREF(module);
    return NULL;
}
