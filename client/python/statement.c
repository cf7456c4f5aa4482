#include "client/python/statement.h"

#include "client/python/request.h"

struct statement {
    PyObject ob_base;
    PyObject *lock; /* NULL if it was looked up on the class, and nothing has entered */
    bool is_bound;
    uint64_t caller; /* who entered; or 0 */
    uint64_t first_thread;
    uint64_t thread;        /* that looked it up, while it is among the unentered; or 0 */
    struct statement *next; /* of those */
};

struct method {
    PyObject *name;
    PyObject *plain;
};

static struct statement *unentered; /* each thread's last */
static struct method acquire;
static struct method release;
static PyObject *greenlet;

PyObject *introduce(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    acquire =
        (struct method){PyUnicode_InternFromString("acquire"), PySequence_GetItem(arguments, 0)};
    release =
        (struct method){PyUnicode_InternFromString("release"), PySequence_GetItem(arguments, 1)};
    number_of_job = PySequence_GetItem(arguments, 2);
    greenlet = PyUnicode_InternFromString("greenlet");
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static bool is_plain(PyObject *lock, const struct method *method)
{
    PyObject *of_class = PyObject_GetAttr((PyObject *)Py_TYPE(lock), method->name);
    PyObject *attributes = of_class ? PyObject_GenericGetDict(lock, NULL) : NULL;
    bool is = attributes && of_class == method->plain && !PyDict_GetItem(attributes, method->name);
    if (!attributes)
        PyErr_Clear();
    Py_XDECREF(of_class);
    Py_XDECREF(attributes);
    return is;
}

static struct statement *take_unentered(uint64_t thread)
{
    struct statement **link = &unentered;
    while (*link && (*link)->thread != thread)
        link = &(*link)->next;
    struct statement *statement = *link;
    if (statement) {
        *link = statement->next;
        statement->thread = 0;
    }
    return statement;
}

static PyObject *look_up(PyObject *self, PyObject *lock, PyObject *Py_UNUSED(type))
{
    struct statement *statement = (struct statement *)PyType_GenericAlloc(Py_TYPE(self), 0);
    if (!statement)
        return NULL;
    statement->is_bound = lock && lock != Py_None;
    statement->lock = statement->is_bound ? Py_NewRef(lock) : NULL;
    statement->thread = thread_number();
    /* Enough for a subclass whose __enter__ does not call ours. */
    statement->first_thread = statement->is_bound ? statement->thread : 0;
    take_unentered(statement->thread);
    statement->next = unentered;
    unentered = statement;
    return &statement->ob_base;
}

PyObject *enter_statement(PyObject *lock, PyObject *Py_UNUSED(nothing))
{
    struct core *core = (struct core *)lock;
    uint64_t thread = thread_number();
    struct statement *statement = take_unentered(thread);
    if (statement && !statement->lock)
        statement->lock = Py_NewRef(lock);
    if (statement && statement->lock == lock)
        statement->caller = thread;
    else
        statement = NULL;
    bool is_usual = statement && is_plain(lock, &acquire);
    if (!is_usual || (Py_IsInitialized() && PyDict_GetItem(PyImport_GetModuleDict(), greenlet))) {
        PyObject *result = PyObject_CallMethod(lock, "_begin_statement", "Oi",
                                               statement ? &statement->ob_base : Py_None, is_usual);
        if (result != Py_None)
            return result;
        Py_DECREF(result);
    }
    return acquire_blocking(core, core->blocking ? core->timeout : 0) ? Py_NewRef(lock) : NULL;
}

static PyObject *leave(PyObject *self, PyObject *arguments, PyObject *Py_UNUSED(keywords))
{
    struct statement *statement = (struct statement *)self;
    PyObject *lock = statement->is_bound ? statement->lock : PyTuple_GetItem(arguments, 0);
    if (!lock)
        return NULL;
    uint64_t caller = lock == statement->lock ? statement->caller : 0;
    statement->caller = 0;
    if (!caller && statement->first_thread && statement->first_thread != thread_number() &&
        !*find_hold((struct core *)lock, 0))
        caller = statement->first_thread;
    if (!caller || !is_plain(lock, &release))
        return PyObject_CallMethod(lock, "_end_statement", "KO", (unsigned long long)caller,
                                   arguments);
    end_hold((struct core *)lock, caller, false);
    Py_RETURN_NONE;
}

static int traverse(struct statement *statement, visitproc visit, void *arg)
{
    Py_VISIT(statement->lock);
    return 0;
}

static void free_statement(struct statement *statement)
{
    PyObject_GC_UnTrack(statement);
    if (statement->thread)
        take_unentered(statement->thread);
    Py_XDECREF(statement->lock);
    free_object(statement);
}

static PyMemberDef members[] = {
    {"caller", T_ULONGLONG, offsetof(struct statement, caller), 0, NULL},
    {0},
};

PyType_Spec statement_spec = {
    .name = "fairlock._core.Statement",
    .basicsize = sizeof(struct statement),
    .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .slots = (PyType_Slot[]){{Py_tp_new, PyType_GenericNew},
                             {Py_tp_dealloc, free_statement},
                             {Py_tp_traverse, traverse},
                             {Py_tp_descr_get, look_up},
                             {Py_tp_call, leave},
                             {Py_tp_members, members},
                             {0}},
};
