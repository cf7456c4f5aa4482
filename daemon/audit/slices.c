#include "daemon/audit/slices.h"

#include <stdlib.h>

#include "proto/memory/memory.h"

/* A live lock has no more IDs. In a trace that does, two may share a place, and hide a fault. */
enum {
    PLACES = 4096
};

/* One ID's latest entry in its turn, and what has followed it. */
struct run {
    uint64_t id;
    uint64_t began_ns;
    uint64_t entries;
};

bool slices_allow(struct slices *slices, uint32_t most_entries, uint64_t longest_ns,
                  const struct interval *entry, const struct interval *passed)
{
    size_t place = (size_t)(entry->id % PLACES);
    if (place >= slices->capacity)
        slices->runs = grow(slices->runs, &slices->capacity, place + 1, sizeof *slices->runs);
    struct run *run = &slices->runs[place];
    /* If its turn may have gone unseen, it has had one as long as its last run is older than the
     * request that it passes. */
    bool may_have_had_turn = passed && slices->gaps_until_ns &&
                             (entry->enter_ns <= slices->gaps_until_ns ||
                              entry->enter_ns - slices->gaps_until_ns <= longest_ns) &&
                             passed->doorway_ns > run->began_ns;
    if (!passed || may_have_had_turn || (run->entries && run->id != entry->id))
        *run = (struct run){.id = entry->id, .began_ns = entry->enter_ns};
    else if (run->entries == 0)
        return false;
    return ++run->entries <= most_entries && entry->enter_ns - run->began_ns <= longest_ns;
}

void slices_free(struct slices *slices)
{
    free(slices->runs);
}
