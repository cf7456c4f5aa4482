#include "daemon/record/packed_tally.h"

#include <stdlib.h>
#include <string.h>

#include "proto/memory/memory.h"

static struct packed_histogram pack(const struct histogram *histogram, uint64_t *buckets)
{
    struct packed_histogram packed = {histogram->count, histogram->sum, histogram->max, 0};
    for (size_t i = 0; i < HISTOGRAM_COUNTS; i++) {
        if (histogram->buckets[i])
            buckets[packed.bucket_count++] = histogram->buckets[i] * HISTOGRAM_COUNTS + i;
    }
    return packed;
}

struct packed_tally *tally_pack(const struct tally *tally)
{
    uint64_t buckets[2 * HISTOGRAM_COUNTS];
    struct packed_histogram wait = pack(&tally->wait, buckets);
    struct packed_histogram hold = pack(&tally->hold, buckets + wait.bucket_count);
    size_t size = (wait.bucket_count + hold.bucket_count) * sizeof *buckets;
    struct packed_tally *packed = must(malloc(sizeof *packed + size));
    *packed = (struct packed_tally){tally->out_of_turn, tally->max_overtaken,
                                    histogram_percentile(&tally->wait, 99), wait, hold};
    memcpy(packed->buckets, buckets, size);
    return packed;
}

static void unpack(struct packed_histogram packed, const uint64_t *buckets,
                   struct histogram *histogram)
{
    *histogram = (struct histogram){.count = packed.count, .sum = packed.sum, .max = packed.max};
    for (size_t i = 0; i < packed.bucket_count; i++)
        histogram->buckets[buckets[i] % HISTOGRAM_COUNTS] = buckets[i] / HISTOGRAM_COUNTS;
}

void tally_unpack(const struct packed_tally *packed, struct tally *tally)
{
    tally->out_of_turn = packed->out_of_turn;
    tally->max_overtaken = packed->max_overtaken;
    unpack(packed->wait, packed->buckets, &tally->wait);
    unpack(packed->hold, packed->buckets + packed->wait.bucket_count, &tally->hold);
}
