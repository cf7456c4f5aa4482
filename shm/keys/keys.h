/* The keys of one request. A hash stands for each, since two with the same hash only take turns. */
#ifndef FAIRLOCK_SHM_KEYS_KEYS_H
#define FAIRLOCK_SHM_KEYS_KEYS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    FL_MAX_KEYS = 16,
    FL_MAX_KEY_SIZE = 1024,
    FL_MAX_KEY_TEXT = 127, /* a longer key is shown as its start, "..." and its hash */
    FL_KEYS_HEAD = 8,
};

/* Part of the segment's layout, and of the wire. Only its first `size` bytes are stored or copied.
 * With a `count` of 0 it is every key. Repeats are kept, so an index is the caller's. */
struct fl_keys {
    uint32_t number; /* the low half of that of its record, or of its entry in the journal */
    uint16_t size;   /* a multiple of 8 */
    uint16_t count;
    /* After `count` hashes, each key's text: one byte of length, and then its bytes. */
    uint64_t hashes[FL_MAX_KEYS + FL_MAX_KEYS * (1 + FL_MAX_KEY_TEXT) / 8];
};

struct fl_key_text {
    const uint8_t *bytes;
    size_t size;
};

/* Takes from 0 to FL_MAX_KEYS. */
void fl_keys_make(struct fl_keys *keys, const struct fl_key_text *each, uint32_t count);

/* The texts for display, without repeats. Returns how many. NULL has none. */
size_t fl_keys_texts(const struct fl_keys *keys, struct fl_key_text texts[FL_MAX_KEYS]);

/* For bytes that another process wrote, of which `available` may be read. */
static inline bool fl_keys_are_sound(const struct fl_keys *keys, size_t available)
{
    return available >= FL_KEYS_HEAD && keys->size <= available && keys->size <= sizeof *keys &&
           keys->size % 8 == 0 && keys->count <= FL_MAX_KEYS &&
           keys->size >= FL_KEYS_HEAD + keys->count * sizeof *keys->hashes;
}

/* In these three, NULL is every key too. */
static inline bool fl_keys_are_all(const struct fl_keys *keys)
{
    return !keys || keys->count == 0;
}

bool fl_keys_meet(const struct fl_keys *one, const struct fl_keys *other);
bool fl_keys_cover(const struct fl_keys *whole, const struct fl_keys *part);

#endif
