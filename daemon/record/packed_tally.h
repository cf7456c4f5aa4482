/* A tally without its empty buckets, which are nearly all. For locks that lie idle. */
#ifndef FAIRLOCK_DAEMON_RECORD_PACKED_TALLY_H
#define FAIRLOCK_DAEMON_RECORD_PACKED_TALLY_H

#include "daemon/audit/tally.h"

struct packed_histogram {
    uint64_t count, sum, max;
    size_t bucket_count;
};

struct packed_tally {
    uint64_t out_of_turn, max_overtaken, wait_p99_ns;
    struct packed_histogram wait, hold;
    uint64_t buckets[]; /* the wait's, then the hold's: count * HISTOGRAM_COUNTS + index */
};

/* The caller frees it. */
struct packed_tally *tally_pack(const struct tally *tally);

void tally_unpack(const struct packed_tally *packed, struct tally *tally);

#endif
