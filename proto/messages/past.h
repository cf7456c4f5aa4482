/* From what a segment tells of a request to the messages of the history. */
#ifndef FAIRLOCK_PROTO_MESSAGES_PAST_H
#define FAIRLOCK_PROTO_MESSAGES_PAST_H

#include <sys/stat.h>

#include "proto/messages/arena.h"
#include "proto/text/text.h"
#include "shm/queue/journal.h"

const char *outcome_name(enum fl_outcome outcome);
uint64_t *outcome_count(Fairlock__Outcomes *counts, enum fl_outcome outcome);
void outcomes_add(Fairlock__Outcomes *sum, Fairlock__Outcomes *more);

/* Whether anybody could have written it. */
bool ending_is_sound(const struct fl_ending *ending);

Fairlock__Turn *describe_ending(struct arena *arena, const struct fl_ending *ending,
                                const struct fl_keys *keys);

/* How often the history is told that a job is still running. */
uint64_t time_between_notes(uint64_t held_ns);

/* For a Past with `running`. */
bool may_still_run(const Fairlock__Past *note);

/* With none of the three parts yet. */
Fairlock__Past *describe_past(struct arena *arena, const char *lock, bool is_file,
                              const struct stat *file);

/* Visits those turns of the journal, and leaves them there. */
void each_journal_turn(const struct fl_segment *segment, uint64_t first, uint64_t end,
                       void (*visit)(const Fairlock__Past *past, void *context), void *context);

/* "ok", "failed (3)" or "killed (SIGTERM)". */
struct short_text outcome_text(const Fairlock__Turn *turn);

/* "SIGKILL", or "signal 40". */
struct short_text signal_text(uint32_t number);

#endif
