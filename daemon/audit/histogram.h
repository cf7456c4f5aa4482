/* Durations in constant memory: eight buckets for each power of two. */
#ifndef FAIRLOCK_DAEMON_AUDIT_HISTOGRAM_H
#define FAIRLOCK_DAEMON_AUDIT_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

/* Enough for 39 hours. The last bucket takes anything longer. */
enum {
    HISTOGRAM_BUCKETS = 45 * 8
};

struct histogram {
    uint64_t count;
    uint64_t sum;
    uint64_t max;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

/* Buckets include their upper bound, as Prometheus's do. */
static inline size_t histogram_bucket(uint64_t ns)
{
    uint64_t below = ns - (ns > 0);
    size_t shift = 60 - (size_t)__builtin_clzll(below | 8);
    size_t bucket = shift * 8 + (size_t)(below >> shift);
    return bucket < HISTOGRAM_BUCKETS ? bucket : HISTOGRAM_BUCKETS - 1;
}

static inline void histogram_add(struct histogram *histogram, uint64_t ns)
{
    histogram->count++;
    histogram->sum += ns;
    histogram->max = ns > histogram->max ? ns : histogram->max;
    histogram->buckets[histogram_bucket(ns)]++;
}

/* Never below the true value, nor more than an eighth above it. 0 if there are no durations. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent);

/* Exact if `ns` is a power of two. */
uint64_t histogram_count_up_to(const struct histogram *histogram, uint64_t ns);

#endif
