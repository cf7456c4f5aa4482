/* A thread's wait: without the GIL, and in its place in the queue while signal handlers run. */
#ifndef FAIRLOCK_CLIENT_PYTHON_BLOCKING_H
#define FAIRLOCK_CLIENT_PYTHON_BLOCKING_H

#include "client/python/holds.h"

/* Counts a re-entry if the thread holds it already. False with an exception set. */
bool acquire_blocking(struct core *core, double seconds);

#endif
