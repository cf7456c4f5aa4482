/* Answering a Question. */
#ifndef FAIRLOCK_PROTO_STORE_READING_H
#define FAIRLOCK_PROTO_STORE_READING_H

#include "proto/messages/arena.h"
#include "proto/store/store.h"
#include "shm/os/peer.h"

bool question_is_sound(const Fairlock__Question *question);

/* With a `peer`, only of the locks that it could have opened. */
Fairlock__History *store_answer(struct store *store, const Fairlock__Question *question,
                                const struct fl_peer *peer, struct arena *arena);

/* Visits the last run of each lock, as `past.turn`, for the latest so many. */
void store_each_last_run(struct store *store, size_t most,
                         void (*visit)(const Fairlock__Past *past, uint64_t last_success_at,
                                       void *context),
                         void *context);

#endif
