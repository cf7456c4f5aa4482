#include "proto/messages/key_list.h"

#include <stdio.h>
#include <stdlib.h>

#include "proto/memory/memory.h"

enum {
    LONGEST_NAMED = 200 /* so that all of them fit */
};

size_t describe_keys(struct arena *arena, const struct fl_keys *keys, ProtobufCBinaryData **field)
{
    struct fl_key_text texts[FL_MAX_KEYS];
    size_t count = fl_keys_texts(keys, texts);
    *field = count ? arena_array(arena, count, sizeof **field) : NULL;
    for (size_t i = 0; i < count; i++)
        (*field)[i] =
            (ProtobufCBinaryData){texts[i].size, memcpy(arena_array(arena, texts[i].size + 1, 1),
                                                        texts[i].bytes, texts[i].size)};
    return count;
}

struct safe_text name_keys(const ProtobufCBinaryData *keys, size_t count)
{
    struct safe_text names = {"every key"};
    char *next = names.text;
    for (size_t i = 0; i < count && i < FL_MAX_KEYS; i++) {
        struct safe_text name = printable_bytes(keys[i].data, keys[i].len);
        int length = utf8_fit(name.text, LONGEST_NAMED);
        next += sprintf(next, "%s%.*s%s", i ? ", " : "", length, name.text,
                        name.text[length] ? "..." : "");
    }
    return names;
}

struct fl_keys *copy_keys(const struct fl_keys *keys)
{
    return keys ? memcpy(must(malloc(keys->size)), keys, keys->size) : NULL;
}

const struct fl_keys *next_keys(ProtobufCBinaryData *rest)
{
    const struct fl_keys *keys = (const void *)rest->data;
    if (!fl_keys_are_sound(keys, rest->len))
        return NULL;
    *rest = (ProtobufCBinaryData){rest->len - keys->size, rest->data + keys->size};
    return keys;
}
