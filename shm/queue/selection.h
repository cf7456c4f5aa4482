/* Which keys each process-ID of a `keyed` lock has asked for.
 *
 * For its rivals, a request has its hashes in its selection, and a flag in the shard of each. For
 * the audit and for display, it has their text in its ring, where each record says. */
#ifndef FAIRLOCK_SHM_QUEUE_SELECTION_H
#define FAIRLOCK_SHM_QUEUE_SELECTION_H

#include "shm/queue/flags.h"

enum {
    FL_MOST_KEY_WORDS = sizeof(struct fl_keys) / sizeof(uint64_t),
    /* How far the ring may run ahead of keys that are still to be read. */
    FL_KEY_RING_DEPTH = FL_KEY_RING_WORDS - FL_MOST_KEY_WORDS,
};

/* For the owner, before each request. `sequence` is that of its next record. */
void fl_selection_publish(const struct fl_segment *segment, uint32_t id, uint64_t sequence,
                          struct fl_keys *keys);

/* These three are sequentially consistent, as in flags.h. Lowering is safe at any time for a slot
 * with no live owner. */
void fl_shards_raise(const struct fl_segment *segment, uint32_t id);
void fl_shards_lower(const struct fl_segment *segment, uint32_t id);
bool fl_shards_have(const struct fl_segment *segment, uint32_t id);

/* The others whose flag is raised in any shard of this ID's keys. */
void fl_shards_read_others(const struct fl_segment *segment, uint32_t id, struct fl_ids *others);

/* Whether the two have a key in common. Always, on a lock with no keys. */
bool fl_selections_meet(const struct fl_segment *segment, uint32_t one, uint32_t other);

/* What a record has in place of extra permits. 0 on a lock with no keys. */
static inline uint32_t fl_selection_place(const struct fl_segment *segment, uint32_t id)
{
    return segment->selections ? (uint16_t)segment->selections[id].ring_at : 0;
}

/* How many words the ring has gone on since the keys of the record with that last word. */
uint64_t fl_key_words_since(const struct fl_segment *segment, uint32_t id, uint64_t record_owner);

/* These two return `keys`, or NULL if the lock has no keys or those have been overwritten. */
const struct fl_keys *fl_keys_of_slot(const struct fl_segment *segment, uint32_t id,
                                      struct fl_keys *keys);
const struct fl_keys *fl_keys_of_record(const struct fl_segment *segment, uint32_t id,
                                        uint64_t sequence, uint64_t record_owner,
                                        struct fl_keys *keys);

struct fl_packed_keys {
    size_t skipped; /* the first records, whose keys have been overwritten */
    size_t count;   /* of those that follow */
    size_t words;
};

/* Copies the keys of `count` records, end to end, until it has passed `enough` words. There must be
 * room for FL_MOST_KEY_WORDS more. */
struct fl_packed_keys fl_keys_pack(const struct fl_segment *segment, uint32_t id, uint64_t first,
                                   const uint64_t *records, size_t count, uint64_t *words,
                                   size_t enough);

#endif
