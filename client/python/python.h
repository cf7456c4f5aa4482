/* Python's stable ABI, as of 3.10. */
#ifndef FAIRLOCK_CLIENT_PYTHON_PYTHON_H
#define FAIRLOCK_CLIENT_PYTHON_PYTHON_H

#define PY_SSIZE_T_CLEAN
#define Py_LIMITED_API 0x030A0000
#include <Python.h>
#include <structmember.h>

/* From 3.12 on, the headers' own takes no reference, whichever version we ask for. */
#undef Py_RETURN_NONE
#define Py_RETURN_NONE return Py_NewRef(Py_None)

/* The last step of freeing an object of one of our types. */
static inline void free_object(void *object)
{
    PyTypeObject *type = Py_TYPE((PyObject *)object);
    ((freefunc)PyType_GetSlot(type, Py_tp_free))(object);
    Py_DECREF(type);
}

/* Raises it, unless making it has raised. Returns NULL. */
static inline PyObject *raise_object(PyObject *exception)
{
    if (exception)
        PyErr_SetObject((PyObject *)Py_TYPE(exception), exception);
    Py_XDECREF(exception);
    return NULL;
}

#endif
