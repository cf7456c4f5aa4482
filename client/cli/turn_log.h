/* Notes the times and the outcome of a command's request, for the history. */
#ifndef FAIRLOCK_CLIENT_CLI_TURN_LOG_H
#define FAIRLOCK_CLIENT_CLI_TURN_LOG_H

#include "client/lib/fairlock.h"
#include "shm/queue/journal.h"

struct turn_log {
    uint64_t began_ns, entered_ns; /* on our own clock */
    uint64_t requested_at, entered_at;
    uint8_t flags; /* FL_ENDING_* */
};

struct turn_log turn_log_begin(bool shared);

/* The request has got the lock. */
void turn_log_enter(struct turn_log *turn_log);

/* `status` may be FL_NO_STATUS, and `signal_number` 0. */
struct fl_ending turn_log_ending(const struct turn_log *turn_log, enum fl_outcome outcome,
                                 int status, int signal_number);

/* Writes that to the lock's journal. */
void turn_log_end(const struct turn_log *turn_log, const fairlock *lock, enum fl_outcome outcome,
                  int status, int signal_number);

/* The same, for a command that has ended with that status from waitpid. */
void turn_log_end_by_status(const struct turn_log *turn_log, const fairlock *lock, int wait_status);

/* The same, for an acquire that failed with that result. */
void turn_log_give_up(const struct turn_log *turn_log, const fairlock *lock, int result,
                      bool was_try);

/* From now on, outcomes that this process overwrites or removes go to the spool of the user's
 * daemon. With no daemon they go to the one beside the user's history, if they have one. */
void turn_logs_outlast_removal(void);

#endif
