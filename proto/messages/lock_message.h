/* A segment's present state as a Lock message, for the daemon and for `status` without one. */
#ifndef FAIRLOCK_PROTO_MESSAGES_LOCK_MESSAGE_H
#define FAIRLOCK_PROTO_MESSAGES_LOCK_MESSAGE_H

#include "proto/messages/arena.h"
#include "proto/text/text.h"
#include "shm/segment/segment.h"

/* `queue_limit` is as in View. The audit is left out. */
Fairlock__Lock *describe_lock(struct arena *arena, const struct fl_segment *segment,
                              uint32_t queue_limit);

void describe_algorithm(Fairlock__Lock *lock, const struct fl_algorithm *algorithm);

Fairlock__Lock *describe_broken_lock(struct arena *arena, const char *name, const char *problem);

/* "0,2", "wants 2" or "-". */
struct safe_text name_permits(const Fairlock__Member *member);

/* "pid 41 (task), pid 42 (sleep) and 3 more", or empty if nothing remains of the holder's job. */
struct safe_text name_remaining(const Fairlock__Member *member);
struct safe_text remaining_text(const struct fl_segment *segment, uint32_t id);

#endif
