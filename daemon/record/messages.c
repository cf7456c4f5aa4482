#include "daemon/record/messages.h"

#include "proto/messages/key_list.h"

enum {
    EXPORTED_BUCKETS = 16,
    FIRST_BUCKET_NS = 1024,
};

static uint64_t known(uint64_t moment_ns)
{
    return moment_ns == NOT_YET ? 0 : moment_ns;
}

Fairlock__Interval *describe_interval(struct arena *arena, const struct interval *interval)
{
    Fairlock__Interval *message = ARENA_NEW(arena, interval);
    message->id = interval->id;
    message->pid = interval->pid;
    message->mode = (char *)mode_text(interval->shared);
    message->request_ns = interval->request_unknown ? 0 : interval->request_ns;
    message->doorway_ns = interval->doorway_ns;
    message->enter_ns = known(interval->enter_ns);
    message->exit_ns = known(interval->exit_ns);
    message->take = interval->extra_permits + 1;
    message->n_keys = describe_keys(arena, interval->keys, &message->keys);
    message->died = interval->died;
    message->overlapped = interval->overlapped;
    message->overtook = interval->overtook;
    return message;
}

Fairlock__Distribution *describe_distribution(struct arena *arena, const struct histogram *spread)
{
    Fairlock__Distribution *message = ARENA_NEW(arena, distribution);
    message->p50_ns = histogram_percentile(spread, 50);
    message->p99_ns = histogram_percentile(spread, 99);
    message->max_ns = spread->max;
    message->sum_ns = spread->sum;
    return message;
}

static Fairlock__Distribution *describe_with_buckets(struct arena *arena,
                                                     const struct histogram *spread)
{
    Fairlock__Distribution *message = describe_distribution(arena, spread);
    message->n_buckets = EXPORTED_BUCKETS;
    message->buckets = arena_array(arena, EXPORTED_BUCKETS, sizeof *message->buckets);
    for (size_t i = 0; i < EXPORTED_BUCKETS; i++)
        message->buckets[i] = histogram_count_up_to(spread, (uint64_t)FIRST_BUCKET_NS << 2 * i);
    message->n_long_buckets = LONG_BOUNDS;
    message->long_buckets = arena_array(arena, LONG_BOUNDS, sizeof *message->long_buckets);
    for (size_t i = 0; i < LONG_BOUNDS; i++)
        message->long_buckets[i] = spread->count - spread->buckets[HISTOGRAM_BUCKETS + i];
    return message;
}

void describe_tally(struct arena *arena, const struct tally *tally, Fairlock__Audit *audit)
{
    audit->intervals = tally_count(tally);
    audit->wait = describe_with_buckets(arena, &tally->wait);
    audit->hold = describe_with_buckets(arena, &tally->hold);
    audit->max_overtaken = tally->max_overtaken;
    audit->fairness = tally_fairness(tally);
}

Fairlock__Involved *describe_involved(struct arena *arena, const char *lock, const char *label,
                                      const struct interval *interval)
{
    Fairlock__Involved *message = ARENA_NEW(arena, involved);
    message->lock = arena_bytes(arena, lock);
    message->id = interval->id;
    message->pid = interval->pid;
    message->label = arena_bytes(arena, label);
    message->interval = describe_interval(arena, interval);
    return message;
}

Fairlock__Finding *describe_finding(struct arena *arena, enum finding_kind kind, const char *lock,
                                    const char *message, size_t count)
{
    Fairlock__Finding *finding = ARENA_NEW(arena, finding);
    finding->kind = (char *)finding_name(kind);
    finding->lock = arena_bytes(arena, lock);
    finding->message = arena_text(arena, message);
    finding->n_processes = count;
    finding->processes = arena_array(arena, count, sizeof(Fairlock__Involved *));
    return finding;
}
