#include "daemon/audit/slices.h"

#include <stdlib.h>

#include "proto/memory/memory.h"

/* A live lock has no more IDs. In a trace that does, two may share a place, and hide a fault. */
enum {
    PLACES = 4096
};

/* One ID's latest entry in its turn, and what has followed it. */
struct slice {
    uint64_t id;
    uint64_t began_ns;
    uint64_t entries;
};

uint64_t slices_count_excess(struct slices *slices, uint32_t most_entries, uint64_t longest_ns,
                             const struct interval *entry, const struct interval *passed)
{
    size_t place = (size_t)(entry->id % PLACES);
    if (place >= slices->capacity)
        slices->by_place =
            grow(slices->by_place, &slices->capacity, place + 1, sizeof *slices->by_place);
    struct slice *slice = &slices->by_place[place];
    /* If its turn may have gone unseen, it has had one as long as its last slice is older than the
     * request that it passes. */
    bool may_have_had_turn = passed && slices->gaps_until_ns &&
                             (entry->enter_ns <= slices->gaps_until_ns ||
                              entry->enter_ns - slices->gaps_until_ns <= longest_ns) &&
                             passed->doorway_ns > slice->began_ns;
    if (!passed || may_have_had_turn || (slice->entries && slice->id != entry->id))
        *slice = (struct slice){.id = entry->id, .began_ns = entry->enter_ns};
    else if (slice->entries == 0)
        return turns_of(entry);
    slice->entries += passed ? turns_of(entry) : 1;
    uint64_t too_many = slice->entries > most_entries ? slice->entries - most_entries : 0;
    bool is_late = entry->enter_ns - slice->began_ns > longest_ns;
    return is_late || too_many > turns_of(entry) ? turns_of(entry) : too_many;
}

void slices_free(struct slices *slices)
{
    free(slices->by_place);
}
