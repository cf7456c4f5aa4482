/* A request's keys, in a message and as text. */
#ifndef FAIRLOCK_PROTO_MESSAGES_KEY_LIST_H
#define FAIRLOCK_PROTO_MESSAGES_KEY_LIST_H

#include "proto/messages/arena.h"
#include "proto/text/text.h"
#include "shm/keys/keys.h"

/* Fills in a field `keys`, and returns its count. `keys` may be NULL. */
size_t describe_keys(struct arena *arena, const struct fl_keys *keys, ProtobufCBinaryData **field);

/* "a, b" for a terminal; "every key" if there are none. */
struct safe_text name_keys(const ProtobufCBinaryData *keys, size_t count);

/* A copy with only the bytes that it needs, which the caller frees. NULL for NULL. */
struct fl_keys *copy_keys(const struct fl_keys *keys);

/* Takes the first of those that lie end to end in `rest`. NULL if there is no sound one. */
const struct fl_keys *next_keys(ProtobufCBinaryData *rest);

static inline bool has_keys(const Fairlock__Lock *lock)
{
    return strcmp(lock->algorithm, "keyed") == 0;
}

#endif
