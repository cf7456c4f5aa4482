/* Adding to the history, and dropping its oldest part. */
#ifndef FAIRLOCK_PROTO_STORE_WRITING_H
#define FAIRLOCK_PROTO_STORE_WRITING_H

#include "proto/store/store.h"

/* Does nothing if it has been added before. `store` is a struct store, as a spool's visitor has it.
 */
void store_add(const Fairlock__Past *past, void *store);

/* Drops what ended before `oldest_at`, and then the oldest until the file is small enough. */
void store_prune(struct store *store, uint64_t oldest_at, uint64_t most_bytes);

#endif
