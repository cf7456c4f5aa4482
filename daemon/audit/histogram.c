#include "daemon/audit/histogram.h"

static uint64_t upper_bound(size_t bucket)
{
    if (bucket == HISTOGRAM_BUCKETS - 1)
        return UINT64_MAX;
    return bucket < 8 ? bucket + 1 : (uint64_t)(bucket % 8 + 9) << (bucket / 8 - 1);
}

uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent)
{
    uint64_t wanted = (histogram->count * percent + 99) / 100;
    size_t bucket = 0;
    for (uint64_t seen = histogram->buckets[0]; seen < wanted;)
        seen += histogram->buckets[++bucket];
    return upper_bound(bucket) < histogram->max ? upper_bound(bucket) : histogram->max;
}

uint64_t histogram_count_up_to(const struct histogram *histogram, uint64_t ns)
{
    uint64_t count = 0;
    for (size_t bucket = histogram_bucket(ns) + 1; bucket-- > 0;)
        count += histogram->buckets[bucket];
    return count;
}
