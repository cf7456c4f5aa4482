/* Holds the parts of a message, to free them together. */
#ifndef FAIRLOCK_PROTO_MESSAGES_ARENA_H
#define FAIRLOCK_PROTO_MESSAGES_ARENA_H

#include "proto/fairlock.pb-c.h"

/* Starts as zero. */
struct arena {
    struct arena_block *blocks;
};

/* Zeroed. */
void *arena_array(struct arena *arena, size_t count, size_t element_size);
void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *descriptor);
char *arena_text(struct arena *arena, const char *text);
ProtobufCBinaryData arena_bytes(struct arena *arena, const char *text);
void arena_free(struct arena *arena);

/* ARENA_NEW(arena, lock) makes an empty Fairlock__Lock. */
#define ARENA_NEW(arena, name) arena_message(arena, &fairlock__##name##__descriptor)

#endif
