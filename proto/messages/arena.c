#include "proto/messages/arena.h"

#include <stdlib.h>
#include <string.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"

struct arena_block {
    struct arena_block *next;
    max_align_t bytes[];
};

void *arena_array(struct arena *arena, size_t count, size_t element_size)
{
    struct arena_block *block = must(calloc(1, sizeof *block + count * element_size));
    block->next = arena->blocks;
    arena->blocks = block;
    return block->bytes;
}

void *arena_message(struct arena *arena, const ProtobufCMessageDescriptor *descriptor)
{
    void *message = arena_array(arena, 1, descriptor->sizeof_message);
    protobuf_c_message_init(descriptor, message);
    return message;
}

char *arena_text(struct arena *arena, const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(arena_array(arena, size, 1), text, size);
}

ProtobufCBinaryData arena_bytes(struct arena *arena, const char *text)
{
    return fl_bytes_of(arena_text(arena, text));
}

void arena_free(struct arena *arena)
{
    while (arena->blocks) {
        struct arena_block *next = arena->blocks->next;
        free(arena->blocks);
        arena->blocks = next;
    }
}
