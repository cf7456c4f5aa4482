/* `with`. It is in C so that no KeyboardInterrupt comes between acquiring and the statement's
 * protection.
 *
 * A generator or an exit stack may end its statement on another thread or task. But each looks up
 * __exit__ just before it calls __enter__. So every look-up makes a new Statement, in which the
 * __enter__ that follows notes whose hold it is to end. */
#ifndef FAIRLOCK_CLIENT_PYTHON_STATEMENT_H
#define FAIRLOCK_CLIENT_PYTHON_STATEMENT_H

#include "client/python/python.h"

extern PyType_Spec statement_spec;

PyObject *enter_statement(PyObject *lock, PyObject *nothing);

/* Takes the package's own acquire and release, since Python handles an object that has others; and
 * number_of_job. */
PyObject *introduce(PyObject *module, PyObject *arguments);

#endif
