#include "client/dashboard/listing.h"

#include <stdlib.h>

#include "proto/frame.h"
#include "shm/os/clock.h"

enum {
    SCREENFUL = 20
};

static int for_reading(const void *left, const void *right)
{
    const struct summary *a = left;
    const struct summary *b = right;
    int order =
        (int)fl_max(b->severity, SEVERITY_UNKNOWN) - (int)fl_max(a->severity, SEVERITY_UNKNOWN);
    order = order ? order : b->in_use - a->in_use;
    order = order ? order : a->removed - b->removed;
    order = order ? order : (int)b->severity - (int)a->severity;
    return order ? order : fl_bytes_compare(a->name, b->name);
}

struct listing listing_of(const struct status *status, const struct wish *wish)
{
    struct listing listing = {0};
    struct summary *summaries = arena_array(&listing.arena, status->count + 1, sizeof *summaries);
    listing.totals = totals_new(&listing.arena);
    for (size_t i = 0; i < status->count; i++) {
        summaries[listing.count] = summary_of(status->locks[i]);
        totals_add(listing.totals, &summaries[listing.count]);
        listing.count += name_contains(status->locks[i]->name, wish->filter);
    }
    listing.matching = listing.count;
    if (status->end->totals && status->end->totals->findings) {
        listing.totals = status->end->totals;
        listing.matching = status->end->matching;
    }
    summaries_sort(summaries, listing.count, wish->order);
    listing.count = (size_t)fl_min(listing.count, wish->limit);
    /* Rows that jump with each turn are hard to read or to click, and these are all in sight. */
    for (size_t i = 0; listing.count <= SCREENFUL && i < listing.count; i++)
        summaries[i].in_use = false;
    if (wish->order == BY_STATE)
        qsort(summaries, listing.count, sizeof *summaries, for_reading);
    listing.locks = arena_array(&listing.arena, listing.count + 1, sizeof(Fairlock__Lock *));
    for (size_t i = 0; i < listing.count; i++)
        listing.locks[i] = summaries[i].lock;
    return listing;
}

void listing_free(struct listing *listing)
{
    arena_free(&listing->arena);
}
