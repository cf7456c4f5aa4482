/* Has the kernel kill a job once wrapper, keeper and agent have all died.
 *
 * A wire is a pair of sockets, and those three have its far end. When that is closed, the near end
 * sends SIGKILL to its owner. It lives that long because it is in the far end's queue, so the job
 * needs no descriptor. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_TRIPWIRE_H
#define FAIRLOCK_CLIENT_CLI_RUN_TRIPWIRE_H

#include <sys/types.h>

/* `victim` is as for kill(2), and may be a group that has yet to be made. Safe after vfork. */
void tripwire_arm(int near_end, pid_t victim);

void tripwire_disarm(int near_end);

#endif
