/* The contenders' flags, packed so that a scan costs what the contenders cost.
 * Every access is sequentially consistent: of two processes that each raise a flag and then
 * look at the other's, at least one must see it raised. */
#ifndef FAIRLOCK_SHM_QUEUE_FLAGS_H
#define FAIRLOCK_SHM_QUEUE_FLAGS_H

#include "shm/segment/segment.h"

#define FL_NOBODY UINT32_MAX

/* A private set of process-IDs. */
struct fl_ids {
    uint32_t word_count;
    uint64_t words[FL_FLAG_WORDS];
};

static inline uint64_t fl_id_bit(uint32_t id)
{
    return UINT64_C(1) << (id % 64);
}

static inline void fl_flag_raise(const struct fl_segment *segment, uint32_t id)
{
    atomic_fetch_or(&segment->common->flags[id / 64], fl_id_bit(id));
}

static inline void fl_flag_lower(const struct fl_segment *segment, uint32_t id)
{
    atomic_fetch_and(&segment->common->flags[id / 64], ~fl_id_bit(id));
}

static inline bool fl_flag_is_raised(const struct fl_segment *segment, uint32_t id)
{
    return segment->common->flags[id / 64] & fl_id_bit(id);
}

/* Whether no flag is raised, except perhaps that bit of that word. */
static inline bool fl_flags_only(const struct fl_common *common, const _Atomic uint64_t *own_word,
                                 uint64_t own_bit)
{
    uint64_t others = *own_word & ~own_bit;
    /* The remainder only guards against damage. */
    uint32_t last = (common->used_ids - 1) % FL_MAX_CAPACITY / 64;
    if (last == 0)
        return others == 0;
    for (const _Atomic uint64_t *word = common->flags; word <= common->flags + last; word++)
        others |= word == own_word ? 0 : *word;
    return others == 0;
}

static inline uint32_t fl_flags_count(const struct fl_segment *segment)
{
    uint32_t count = 0;
    for (uint32_t word = 0, used = fl_used_ids(segment); word * 64 < used; word++)
        count += (uint32_t)__builtin_popcountll(segment->common->flags[word]);
    return count;
}

static inline void fl_ids_remove(struct fl_ids *ids, uint32_t id)
{
    ids->words[id / 64] &= ~fl_id_bit(id);
}

static inline bool fl_ids_have(const struct fl_ids *ids, uint32_t id)
{
    return id / 64 < ids->word_count && ids->words[id / 64] & fl_id_bit(id);
}

/* For flags just read. A stray bit in a damaged segment must not become an index. */
static inline void fl_ids_keep_others(struct fl_ids *ids, uint32_t id, uint32_t used)
{
    if (used % 64)
        ids->words[used / 64] &= fl_id_bit(used) - 1;
    if (id < used)
        fl_ids_remove(ids, id);
}

/* Everybody but `id` whose flag is raised. */
static inline void fl_flags_read_others(const struct fl_segment *segment, uint32_t id,
                                        struct fl_ids *others)
{
    uint32_t used = fl_used_ids(segment);
    others->word_count = (used + 63) / 64;
    for (uint32_t word = 0; word < others->word_count; word++)
        others->words[word] = segment->common->flags[word];
    fl_ids_keep_others(others, id, used);
}

/* Drops those whose flag is now down. */
static inline void fl_flags_keep_raised(const struct fl_segment *segment, struct fl_ids *ids)
{
    for (uint32_t word = 0; word < ids->word_count; word++) {
        if (ids->words[word])
            ids->words[word] &= segment->common->flags[word];
    }
}

struct fl_id_cursor {
    uint32_t next_word;
    uint64_t bits;
    uint32_t id;
};

static inline bool fl_ids_advance(const struct fl_ids *ids, struct fl_id_cursor *cursor)
{
    while (!cursor->bits) {
        if (cursor->next_word >= ids->word_count)
            return false;
        cursor->bits = ids->words[cursor->next_word++];
    }
    cursor->id = (cursor->next_word - 1) * 64 + (uint32_t)__builtin_ctzll(cursor->bits);
    cursor->bits &= cursor->bits - 1;
    return true;
}

/* Visits `cursor.id` in rising order. The body may remove that ID from the set. */
#define FL_EACH_ID(cursor, ids)                                                                    \
    for (struct fl_id_cursor cursor = {0}; fl_ids_advance(ids, &(cursor));)

#endif
