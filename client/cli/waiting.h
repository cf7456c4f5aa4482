/* Waiting for a lock, with something else to do now and then. */
#ifndef FAIRLOCK_CLIENT_CLI_WAITING_H
#define FAIRLOCK_CLIENT_CLI_WAITING_H

#include <stdbool.h>

#include "client/lib/fairlock.h"

/* Returns how long it may be until the next call. */
typedef uint64_t tick_function(void *context);

/* As fairlock_acquire_until. `tick`, unless it is NULL, is called whenever the request must wait.
 */
int acquire_with_ticks(fairlock *lock, bool shared, uint64_t deadline, tick_function *tick,
                       void *context);

#endif
