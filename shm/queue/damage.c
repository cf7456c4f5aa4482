/* Accesses are sequentially consistent. */
#include "shm/queue/damage.h"

#include "shm/os/clock.h"

/* An entry is a hash, with one of these in its low bits. A free one has a count there instead, so
 * that a slow reaper cannot list a key again after its repair. */
enum {
    FREE,
    DAMAGED,
    REPAIRED,
    STATES = 4,
};

static uint64_t entry_for(uint64_t hash, uint64_t state)
{
    return hash - hash % STATES + state;
}

static _Atomic uint64_t *entries_near(const struct fl_segment *segment, uint64_t hash)
{
    return segment->damage->entries[fl_shard_of(hash)];
}

static bool has(const struct fl_segment *segment, uint64_t hash, uint64_t state)
{
    bool found = false;
    for (size_t way = 0; way < FL_DAMAGE_WAYS; way++)
        found |= entries_near(segment, hash)[way] == entry_for(hash, state);
    return found;
}

/* A reaper may be stopped, and go on after the repair. So a change is made only if the slot still
 * has the progress that the caller saw, and only to a word that was read before that. */
struct occasion {
    const struct fl_slot *slot;
    uint64_t progress;
};

static bool is_outdated(struct occasion occasion)
{
    return occasion.slot->progress != occasion.progress;
}

static void free_entry(const struct fl_segment *segment, _Atomic uint64_t *entry, uint64_t seen,
                       struct occasion occasion)
{
    if (!is_outdated(occasion))
        atomic_compare_exchange_strong(entry, &seen, ++segment->damage->repairs * STATES + FREE);
}

static void forget(const struct fl_segment *segment, uint64_t hash, uint64_t state,
                   struct occasion occasion)
{
    for (size_t way = 0; way < FL_DAMAGE_WAYS; way++) {
        if (entries_near(segment, hash)[way] == entry_for(hash, state))
            free_entry(segment, &entries_near(segment, hash)[way], entry_for(hash, state),
                       occasion);
    }
}

static bool is_everywhere(const struct fl_damage *damage)
{
    return damage->spread & 1;
}

/* False if there is no room. */
static bool list(const struct fl_segment *segment, uint64_t hash, uint64_t state,
                 struct occasion occasion)
{
    for (size_t way = 0; way < FL_DAMAGE_WAYS; way++) {
        _Atomic uint64_t *entry = &entries_near(segment, hash)[way];
        for (uint64_t seen = *entry; seen % STATES == FREE;) {
            if (has(segment, hash, state) || is_outdated(occasion) ||
                atomic_compare_exchange_strong(entry, &seen, entry_for(hash, state)))
                return true;
        }
    }
    return has(segment, hash, state);
}

/* Frees every entry in that state. */
static void clear(const struct fl_segment *segment, uint64_t state, struct occasion occasion)
{
    for (size_t i = 0; i < (size_t)FL_SHARDS * FL_DAMAGE_WAYS; i++) {
        _Atomic uint64_t *entry = &segment->damage->entries[i / FL_DAMAGE_WAYS][i % FL_DAMAGE_WAYS];
        uint64_t seen = *entry;
        if (seen % STATES == state)
            free_entry(segment, entry, seen, occasion);
    }
}

static uint64_t key_count(const struct fl_segment *segment, uint32_t id)
{
    return fl_min(segment->selections[id].count, FL_MAX_KEYS);
}

void fl_damage_note(const struct fl_segment *segment, uint32_t id, uint64_t progress)
{
    struct occasion occasion = {&segment->slots[id], progress};
    bool is_listed = key_count(segment, id) > 0;
    if (!is_listed)
        clear(segment, REPAIRED, occasion);
    for (size_t i = 0; i < key_count(segment, id); i++) {
        uint64_t hash = segment->selections[id].hashes[i];
        forget(segment, hash, REPAIRED, occasion);
        is_listed &= list(segment, hash, DAMAGED, occasion);
    }
    uint64_t spread = segment->damage->spread;
    if (!is_listed && !is_outdated(occasion))
        atomic_compare_exchange_strong(&segment->damage->spread, &spread, spread | 1);
}

bool fl_key_is_damaged(const struct fl_segment *segment, uint64_t hash)
{
    return !fl_is_consistent(segment->common) &&
           (has(segment, hash, DAMAGED) ||
            (is_everywhere(segment->damage) && !has(segment, hash, REPAIRED)));
}

bool fl_damage_concerns(const struct fl_segment *segment, uint32_t id)
{
    if (!segment->selections || key_count(segment, id) == 0)
        return !fl_is_consistent(segment->common);
    bool concerns = false;
    for (size_t i = 0; i < key_count(segment, id); i++)
        concerns |= fl_key_is_damaged(segment, segment->selections[id].hashes[i]);
    return concerns;
}

static bool is_any_left(const struct fl_damage *damage)
{
    bool any = is_everywhere(damage);
    for (size_t i = 0; !any && i < (size_t)FL_SHARDS * FL_DAMAGE_WAYS; i++)
        any = damage->entries[i / FL_DAMAGE_WAYS][i % FL_DAMAGE_WAYS] % STATES == DAMAGED;
    return any;
}

void fl_damage_repair(const struct fl_segment *segment, uint32_t id)
{
    struct fl_common *common = segment->common;
    struct occasion occasion = {&segment->slots[id], segment->slots[id].progress};
    if (!fl_damage_concerns(segment, id))
        return;
    if (key_count(segment, id) == 0) {
        clear(segment, REPAIRED, occasion);
        clear(segment, DAMAGED, occasion);
        segment->damage->spread = (segment->damage->spread | 1) + 1;
    }
    for (size_t i = 0; i < key_count(segment, id); i++) {
        uint64_t hash = segment->selections[id].hashes[i];
        forget(segment, hash, DAMAGED, occasion);
        if (is_everywhere(segment->damage))
            list(segment, hash, REPAIRED, occasion);
    }
    /* Each is read before the list is, so a later death, or another repairer, undoes nothing. */
    for (uint64_t repaired, last;
         (repaired = common->repaired_death) != (last = common->last_death) &&
         !is_any_left(segment->damage);)
        atomic_compare_exchange_strong(&common->repaired_death, &repaired, last);
}
