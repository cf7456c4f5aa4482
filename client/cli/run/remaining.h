/* Which of a job's processes the lock stays for, once its command has ended. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_REMAINING_H
#define FAIRLOCK_CLIENT_CLI_RUN_REMAINING_H

#include "client/cli/run/descendants.h"
#include "client/lib/internal.h"
#include "shm/queue/job.h"

/* Fills in `job->remaining`. If the job was `cut_short`, that is all but daemons and those that
 * only wait for this same lock. Otherwise it is the commands that have borrowed our hold. */
void find_remaining(const fairlock *lock, const struct descendants *descendants, bool cut_short,
                    struct fl_job *job);

#endif
