/* Durations in constant memory: eight buckets for each power of two. */
#ifndef FAIRLOCK_DAEMON_AUDIT_HISTOGRAM_H
#define FAIRLOCK_DAEMON_AUDIT_HISTOGRAM_H

#include <stddef.h>
#include <stdint.h>

/* Enough for 39 hours. The last bucket takes anything longer. */
enum {
    HISTOGRAM_BUCKETS = 45 * 8,
    LONG_BOUNDS = 11,
    /* After the buckets: how many were longer than each of the long bounds. */
    HISTOGRAM_COUNTS = HISTOGRAM_BUCKETS + LONG_BOUNDS,
};

/* Round numbers, for alerts, at which no bucket ends. */
static const uint64_t long_bounds_s[LONG_BOUNDS] = {30,   60,   120,   300,   600,  1800,
                                                    3600, 7200, 21600, 43200, 86400};

struct histogram {
    uint64_t count;
    uint64_t sum;
    uint64_t max;
    uint64_t buckets[HISTOGRAM_COUNTS];
};

/* Buckets include their upper bound, as Prometheus's do. */
static inline size_t histogram_bucket(uint64_t ns)
{
    uint64_t below = ns - (ns > 0);
    size_t shift = 60 - (size_t)__builtin_clzll(below | 8);
    size_t bucket = shift * 8 + (size_t)(below >> shift);
    return bucket < HISTOGRAM_BUCKETS ? bucket : HISTOGRAM_BUCKETS - 1;
}

/* `count` durations of `ns` each. */
static inline void histogram_add(struct histogram *histogram, uint64_t ns, uint64_t count)
{
    histogram->count += count;
    histogram->sum += ns * count;
    histogram->max = ns > histogram->max ? ns : histogram->max;
    histogram->buckets[histogram_bucket(ns)] += count;
    for (size_t i = 0; i < LONG_BOUNDS && ns > long_bounds_s[i] * 1000000000; i++)
        histogram->buckets[HISTOGRAM_BUCKETS + i] += count;
}

/* Never below the true value, nor more than an eighth above it. 0 if there are no durations. */
uint64_t histogram_percentile(const struct histogram *histogram, unsigned percent);

/* Exact if `ns` is a power of two. */
uint64_t histogram_count_up_to(const struct histogram *histogram, uint64_t ns);

#endif
