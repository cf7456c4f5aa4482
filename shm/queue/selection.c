#include "shm/queue/selection.h"

#include <pthread.h>
#include <unistd.h>

#include "shm/os/clock.h"

static uint32_t key_count(const struct fl_selection *selection)
{
    return (uint32_t)fl_min(selection->count, FL_MAX_KEYS);
}

void fl_selection_publish(const struct fl_segment *segment, uint32_t id, uint64_t sequence,
                          struct fl_keys *keys)
{
    struct fl_selection *own = &segment->selections[id];
    /* Release: a rival that sees these for our last flag takes that request as over, and must see
     * its critical section. Raising a flag publishes them. Partner: fl_selections_meet. */
    atomic_store_explicit(&own->count, keys->count, memory_order_release);
    for (uint32_t i = 0; i < keys->count; i++)
        atomic_store_explicit(&own->hashes[i], keys->hashes[i], memory_order_release);

    uint64_t *ring = segment->key_rings->words;
    uint64_t at = own->ring_at;
    struct fl_keys last;
    memcpy(&last, ring + at % FL_KEY_RING_WORDS, FL_KEYS_HEAD);
    /* The last request's keys stay only if it left a record. */
    if (last.number != (uint32_t)sequence)
        at += fl_min(last.size / 8U, FL_MOST_KEY_WORDS);
    if (at % FL_KEY_RING_WORDS + keys->size / 8U > FL_KEY_RING_WORDS)
        at += FL_KEY_RING_WORDS - at % FL_KEY_RING_WORDS;
    /* A reader that sees any of the new words must also see the position that warns of them.
     * Partner: the fence in read_ring. */
    atomic_store_explicit(&own->ring_at, at, memory_order_relaxed);
    atomic_thread_fence(memory_order_release);
    keys->number = (uint32_t)sequence;
    memcpy(ring + at % FL_KEY_RING_WORDS, keys, keys->size);
}

static uint32_t shard_count(const struct fl_selection *selection)
{
    return key_count(selection) ? key_count(selection) : FL_SHARDS;
}

/* The count may change under anybody but the owner, and then any shard will do. */
static _Atomic uint64_t *shard(const struct fl_segment *segment, uint32_t id, uint32_t index)
{
    const struct fl_selection *selection = &segment->selections[id];
    size_t number = selection->count ? fl_shard_of(selection->hashes[index % FL_MAX_KEYS]) : index;
    return segment->shards + number * segment->words_a_shard;
}

void fl_shards_raise(const struct fl_segment *segment, uint32_t id)
{
    for (uint32_t i = 0, count = shard_count(&segment->selections[id]); i < count; i++)
        atomic_fetch_or(&shard(segment, id, i)[id / 64], fl_id_bit(id));
}

/* Backwards, so that the first shard tells whether any is raised. */
void fl_shards_lower(const struct fl_segment *segment, uint32_t id)
{
    const _Atomic uint64_t *first = shard(segment, id, 0);
    for (uint32_t i = shard_count(&segment->selections[id]); i-- > 0;) {
        if (i == 0 || shard(segment, id, i) != first)
            atomic_fetch_and(&shard(segment, id, i)[id / 64], ~fl_id_bit(id));
    }
}

bool fl_shards_have(const struct fl_segment *segment, uint32_t id)
{
    return shard(segment, id, 0)[id / 64] & fl_id_bit(id);
}

void fl_shards_read_others(const struct fl_segment *segment, uint32_t id, struct fl_ids *others)
{
    uint32_t used = fl_used_ids(segment);
    uint32_t count = shard_count(&segment->selections[id]);
    others->word_count = (used + 63) / 64;
    for (uint32_t word = 0; word < others->word_count; word++) {
        uint64_t flags = 0;
        for (uint32_t i = 0; i < count; i++)
            flags |= shard(segment, id, i)[word];
        others->words[word] = flags;
    }
    fl_ids_keep_others(others, id, used);
}

bool fl_selections_meet(const struct fl_segment *segment, uint32_t one, uint32_t other)
{
    if (!segment->selections)
        return true;
    const struct fl_selection *a = &segment->selections[one];
    const struct fl_selection *b = &segment->selections[other];
    uint32_t a_count = key_count(a);
    uint32_t b_count = key_count(b);
    bool meet = a_count == 0 || b_count == 0;
    for (uint32_t i = 0; i < a_count; i++) {
        for (uint32_t j = 0; j < b_count; j++)
            meet |= a->hashes[i] == b->hashes[j];
    }
    return meet;
}

uint64_t fl_key_words_since(const struct fl_segment *segment, uint32_t id, uint64_t record_owner)
{
    return (uint16_t)(segment->selections[id].ring_at -
                      (record_owner >> 32 >> FL_RECORD_EXTRA_SHIFT));
}

/* A user maps only its own ring. */
static bool copy_from_ring(const struct fl_segment *segment, uint32_t id, size_t word, void *to,
                           size_t size)
{
    if (segment->outboxes || (segment->key_rings && id == segment->own_id)) {
        memcpy(to, segment->key_rings[segment->outboxes ? id : 0].words + word, size);
        return true;
    }
    /* pread is a cancellation point, and a reaper may have a place in the queue. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    off_t offset = (off_t)(fl_key_ring_offset(segment->capacity, id) + word * sizeof(uint64_t));
    bool is_whole = pread(fl_segment_fd(segment), to, size, offset) == (ssize_t)size;
    pthread_setcancelstate(cancel_state, NULL);
    return is_whole;
}

static bool read_ring(const struct fl_segment *segment, uint32_t id, uint64_t at,
                      struct fl_keys *keys)
{
    size_t word = (size_t)(at % FL_KEY_RING_WORDS);
    if (!copy_from_ring(segment, id, word, keys, FL_KEYS_HEAD) ||
        !fl_keys_are_sound(keys, (FL_KEY_RING_WORDS - word) * sizeof(uint64_t)) ||
        !copy_from_ring(segment, id, word + 1, keys->hashes, keys->size - (size_t)FL_KEYS_HEAD))
        return false;
    /* The position must be read after the copy, or torn keys could pass as whole.
     * Partner: the fence in fl_selection_publish. */
    atomic_thread_fence(memory_order_acquire);
    return segment->selections[id].ring_at - at <= FL_KEY_RING_DEPTH;
}

const struct fl_keys *fl_keys_of_slot(const struct fl_segment *segment, uint32_t id,
                                      struct fl_keys *keys)
{
    return segment->selections && read_ring(segment, id, segment->selections[id].ring_at, keys)
               ? keys
               : NULL;
}

const struct fl_keys *fl_keys_of_record(const struct fl_segment *segment, uint32_t id,
                                        uint64_t sequence, uint64_t record_owner,
                                        struct fl_keys *keys)
{
    if (!segment->selections)
        return NULL;
    uint64_t now_at = segment->selections[id].ring_at;
    uint64_t at = now_at - (uint16_t)(now_at - (record_owner >> 32 >> FL_RECORD_EXTRA_SHIFT));
    return read_ring(segment, id, at, keys) && keys->number == (uint32_t)sequence ? keys : NULL;
}

struct fl_packed_keys fl_keys_pack(const struct fl_segment *segment, uint32_t id, uint64_t first,
                                   const uint64_t *records, size_t count, uint64_t *words,
                                   size_t enough)
{
    struct fl_packed_keys packed = {0};
    for (size_t i = 0; i < count && packed.words <= enough; i++) {
        uint64_t owner = records[(i + 1) * FL_RECORD_WORDS - 1];
        const struct fl_keys *keys =
            fl_keys_of_record(segment, id, first + i, owner, (void *)(words + packed.words));
        if (keys)
            packed = (struct fl_packed_keys){packed.skipped, packed.count + 1,
                                             packed.words + keys->size / 8U};
        else
            packed = (struct fl_packed_keys){.skipped = i + 1};
    }
    return packed;
}
