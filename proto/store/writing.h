/* Adding to the history, and dropping its oldest part. */
#ifndef FAIRLOCK_PROTO_STORE_WRITING_H
#define FAIRLOCK_PROTO_STORE_WRITING_H

#include "proto/store/store.h"

/* Does nothing if it has been added before. `store` is a struct store, as a spool's visitor has it.
 */
void store_add(const Fairlock__Past *past, void *store);

/* Visits the last note of each job that was running, and whose end has not been stored. */
void store_each_running(struct store *store, void (*visit)(const Fairlock__Past *, void *),
                        void *context);

/* Makes turns of those that have gone without a word, as at a power cut. */
void store_settle_running(struct store *store);

/* Drops what ended before `oldest_at`, and then the oldest until the file is small enough. */
void store_prune(struct store *store, uint64_t oldest_at, uint64_t most_bytes);

#endif
