/* The story of a command's request, for the history. */
#ifndef FAIRLOCK_CLIENT_CLI_STORY_H
#define FAIRLOCK_CLIENT_CLI_STORY_H

#include "client/lib/fairlock.h"
#include "shm/queue/journal.h"

struct story {
    uint64_t began_ns, entered_ns; /* on our own clock */
    uint64_t requested_at, entered_at;
    uint8_t flags; /* FL_ENDING_* */
};

struct story story_begin(bool shared);

/* The request has got the lock. */
void story_enter(struct story *story);

/* `status` may be FL_NO_STATUS, and `signal_number` 0. */
struct fl_ending story_ending(const struct story *story, enum fl_outcome outcome, int status,
                              int signal_number);

/* Writes that to the lock's journal. */
void story_end(const struct story *story, const fairlock *lock, enum fl_outcome outcome, int status,
               int signal_number);

/* The same, for a command that has ended with that status from waitpid. */
void story_end_by_status(const struct story *story, const fairlock *lock, int wait_status);

/* The same, for an acquire that failed with that result. */
void story_give_up(const struct story *story, const fairlock *lock, int result, bool was_try);

/* From now on, stories that this process overwrites or removes go to the spool of the user's
 * daemon. With no daemon they go to the one beside the user's history, if they have one. */
void stories_outlast_removal(void);

#endif
