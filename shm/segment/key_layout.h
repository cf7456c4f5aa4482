/* The further bytes of a `keyed` lock, which lie past its journal. Nothing here may move. */
#ifndef FAIRLOCK_SHM_SEGMENT_KEY_LAYOUT_H
#define FAIRLOCK_SHM_SEGMENT_KEY_LAYOUT_H

#include "shm/keys/keys.h"
#include "shm/segment/layout.h"

enum {
    FL_SHARDS = 256,
    FL_DAMAGE_WAYS = 8,
    FL_KEY_RING_WORDS = 8192,
    FL_LARGEST_PAGE = 65536,
};

/* See shm/queue/damage.h. */
struct fl_damage {
    _Atomic uint64_t spread; /* odd while damage is everywhere */
    _Atomic uint64_t repairs;
    uint8_t spare[48];
    _Atomic uint64_t entries[FL_SHARDS][FL_DAMAGE_WAYS];
};

/* The keys of a process-ID's latest request. Only its owner writes them, with its flags down. */
struct fl_selection {
    _Atomic uint64_t ring_at; /* where they are in its ring, in words ever written */
    _Atomic uint64_t count;
    _Atomic uint64_t hashes[FL_MAX_KEYS];
    uint8_t spare[48];
};

/* The `struct fl_keys` of the records in an outbox, end to end. None is split by the ring's end. */
struct fl_key_ring {
    uint64_t words[FL_KEY_RING_WORDS];
};

/* Every user maps the parts up to `rings`, and its own ring. Nobody maps those of the journal. */
struct fl_key_geometry {
    size_t damage;
    size_t shards; /* a flag for each process-ID, in each */
    size_t words_a_shard;
    size_t selections;
    size_t rings;
    size_t of_journal; /* and the end of the file, as it is created */
};

static inline struct fl_key_geometry fl_key_geometry_for(size_t capacity)
{
    struct fl_key_geometry at = {
        .damage = fl_round_up(fl_geometry_for(capacity).size, FL_LARGEST_PAGE) + FL_LARGEST_PAGE,
        .words_a_shard = fl_round_up(capacity, 512) / 64};
    at.shards = at.damage + sizeof(struct fl_damage);
    at.selections = at.shards + FL_SHARDS * at.words_a_shard * sizeof(uint64_t);
    at.rings = fl_round_up(at.selections + capacity * sizeof(struct fl_selection), FL_LARGEST_PAGE);
    at.of_journal = at.rings + capacity * sizeof(struct fl_key_ring);
    return at;
}

static inline size_t fl_key_ring_offset(size_t capacity, size_t id)
{
    return fl_key_geometry_for(capacity).rings + id * sizeof(struct fl_key_ring);
}

static inline size_t fl_shard_of(uint64_t hash)
{
    return (size_t)(hash >> 56);
}

static_assert(sizeof(struct fl_keys) == 2184 && sizeof(struct fl_selection) == 192 &&
                  sizeof(struct fl_damage) == 16448,
              "live segments outlast upgrades");

#endif
