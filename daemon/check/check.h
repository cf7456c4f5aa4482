/* `fairlockd check`: the daemon's checker, run on a saved trace. */
#ifndef FAIRLOCK_DAEMON_CHECK_CHECK_H
#define FAIRLOCK_DAEMON_CHECK_CHECK_H

#include "daemon/check/trace_file.h"
#include "daemon/record/messages.h"

/* Consumes the lock's intervals. The message lists the first few findings of each kind. Rules that
 * are zero follow the trace. */
Fairlock__Audit *check_lock(struct arena *arena, struct traced_lock *lock,
                            struct checker_rules rules);

int command_check(int count, char **words);

#endif
