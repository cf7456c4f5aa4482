#include "shm/keys/keys.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    CUT_TEXT = FL_MAX_KEY_TEXT - (sizeof "...0123456789abcdef" - 1)
};

static uint64_t mix(uint64_t word)
{
    word = (word ^ word >> 32) * UINT64_C(0xd6e8feb86659fd93);
    word = (word ^ word >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return word ^ word >> 32;
}

/* Programs that share a lock must agree on this, so another needs another algorithm number. */
static uint64_t hash_of(struct fl_key_text key)
{
    uint64_t hash = key.size * UINT64_C(0x9e3779b97f4a7c15);
    uint64_t word;
    size_t at = 0;
    for (; at + sizeof word <= key.size; at += sizeof word) {
        memcpy(&word, key.bytes + at, sizeof word);
        hash = mix(hash ^ word);
    }
    for (word = 0; at < key.size; at++)
        word = word << 8 | key.bytes[at];
    return key.size % sizeof word ? mix(hash ^ word) : hash;
}

static uint8_t *write_text(uint8_t *next, struct fl_key_text key, uint64_t hash)
{
    if (key.size <= FL_MAX_KEY_TEXT) {
        *next = (uint8_t)key.size;
        return mempcpy(next + 1, key.bytes, key.size);
    }
    size_t kept = CUT_TEXT;
    /* Cut before a UTF-8 character, not inside it. */
    for (int i = 0; i < 3 && (key.bytes[kept] & 0xC0) == 0x80; i++)
        kept--;
    char ending[FL_MAX_KEY_TEXT - CUT_TEXT + 1];
    snprintf(ending, sizeof ending, "...%016" PRIx64, hash);
    *next = (uint8_t)(kept + strlen(ending));
    return mempcpy(mempcpy(next + 1, key.bytes, kept), ending, strlen(ending));
}

void fl_keys_make(struct fl_keys *keys, const struct fl_key_text *each, uint32_t count)
{
    uint8_t *next = (uint8_t *)&keys->hashes[count];
    for (uint32_t i = 0; i < count; i++) {
        keys->hashes[i] = hash_of(each[i]);
        next = write_text(next, each[i], keys->hashes[i]);
    }
    while ((next - (uint8_t *)keys) % 8)
        *next++ = 0;
    keys->size = (uint16_t)(next - (uint8_t *)keys);
    keys->count = (uint16_t)count;
}

static bool is_among(uint64_t hash, const struct fl_keys *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (keys->hashes[i] == hash)
            return true;
    }
    return false;
}

size_t fl_keys_texts(const struct fl_keys *keys, struct fl_key_text texts[FL_MAX_KEYS])
{
    if (!keys)
        return 0;
    const uint8_t *bytes = (const uint8_t *)keys;
    size_t at = FL_KEYS_HEAD + keys->count * sizeof *keys->hashes;
    size_t count = 0;
    for (size_t i = 0; i < keys->count && at < keys->size && at + bytes[at] < keys->size; i++) {
        if (!is_among(keys->hashes[i], keys, i))
            texts[count++] = (struct fl_key_text){bytes + at + 1, bytes[at]};
        at += 1U + bytes[at];
    }
    return count;
}

bool fl_keys_meet(const struct fl_keys *one, const struct fl_keys *other)
{
    bool meet = fl_keys_are_all(one) || fl_keys_are_all(other);
    for (size_t i = 0; !meet && i < one->count; i++)
        meet = is_among(one->hashes[i], other, other->count);
    return meet;
}

bool fl_keys_cover(const struct fl_keys *whole, const struct fl_keys *part)
{
    if (fl_keys_are_all(whole) || fl_keys_are_all(part))
        return fl_keys_are_all(whole);
    bool covers = true;
    for (size_t i = 0; covers && i < part->count; i++)
        covers = is_among(part->hashes[i], whole, whole->count);
    return covers;
}
