/* Has the kernel kill a job once wrapper, keeper and agent have all died.
 *
 * A wire is a pair of sockets, and those three have its far end. When that is closed, the near end
 * sends SIGKILL to its owner. It lives that long because it is in the far end's queue, so the job
 * needs no descriptor. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_TRIPWIRE_H
#define FAIRLOCK_CLIENT_CLI_RUN_TRIPWIRE_H

#include <stdbool.h>
#include <sys/types.h>

/* `victim` is as for kill(2), and may be a group that has yet to be made. Safe after vfork.
 * False if the job must keep the near end open after all: the descriptors that a user may have in
 * queues are limited by `ulimit -n`. */
bool tripwire_arm(int near_end, pid_t victim);

void tripwire_disarm(int near_end);

/* For a pipe or a socket that is never written to. */
void signal_on_hangup(int fd, pid_t receiver, int number);

#endif
