/* What the keeper does to the lock, which may be local or in etcd. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_HOLD_H
#define FAIRLOCK_CLIENT_CLI_RUN_HOLD_H

#include "client/cli/run/job.h"
#include "shm/queue/job.h"

/* Adds the command and the keeper to `shown`, and shows it. */
void hold_publish(const struct job *job, struct fl_job *shown);

/* For the command, between vfork and exec. Returns 0 or an errno value. */
int hold_protect_command(const struct job *job);

/* False while a nested reader borrows it. Once true, it lends no more. */
bool hold_is_unlent(const struct job *job);

/* For the wrapper, once it has forked. */
void hold_leave_to_keeper(const struct job *job);

/* Sees that the caller, if it is stopped, runs again in time to end the job. */
void hold_stay_awake(const struct job *job);

/* Whether a lease is so near its end that the job must be told to end; and be killed. */
bool hold_is_ending(const struct job *job);
bool hold_is_over(const struct job *job);

/* When to ask those two again. */
uint64_t hold_next_look(const struct job *job);

/* Records how the job ended, and releases. */
void hold_end(struct job *job, bool wrapper_died);

/* For a wrapper whose keeper died in hold_end. */
void hold_forsake(const struct job *job);

#endif
