/* One acquire, from asking to holding. A thread runs it to its end here; green threads and tasks
 * take it step by step, through the type Request. */
#ifndef FAIRLOCK_CLIENT_PYTHON_REQUEST_H
#define FAIRLOCK_CLIENT_PYTHON_REQUEST_H

#include "client/python/holds.h"

extern PyType_Spec request_spec;

/* For the calling thread. Counts a re-entry if it holds the lock already. 0 seconds is a try, and
 * a negative time is for ever. False with an exception set. */
bool acquire_blocking(struct core *core, double seconds);

#endif
