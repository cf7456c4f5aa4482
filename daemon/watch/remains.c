#include "daemon/watch/remains.h"

#include "daemon/watch/outcomes.h"
#include "daemon/watch/records.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"

static const struct fl_algorithm *algorithm_of(const Fairlock__Remains *remains)
{
    return remains->title.len ? &fl_file : fl_algorithm_named(remains->algorithm);
}

bool remains_are_sound(const Fairlock__Remains *remains)
{
    bool sound = algorithm_of(remains) && remains->permits > 0 &&
                 remains->permits <= remains->capacity &&
                 (remains->permits == 1 || !algorithm_of(remains)->has_keys) &&
                 remains->capacity <= FL_MAX_CAPACITY;
    for (size_t i = 0; i < remains->n_leftovers; i++)
        sound &= remains->leftovers[i]->id < remains->capacity &&
                 remains->leftovers[i]->records.len % sizeof(struct fl_record) == 0;
    return sound;
}

static void on_checked(void *context, const struct interval *intervals, size_t count)
{
    const struct watched *lock = context;
    EMIT(lock->listeners, checked, &lock->facts, intervals, count);
}

/* Returns how many it could not. */
static uint64_t submit_all(struct watched *lock, struct checker *checker,
                           const Fairlock__Leftover *leftover, uint64_t now)
{
    const uint64_t *words = (const void *)leftover->records.data;
    ProtobufCBinaryData keys = lock->facts.has_keys ? leftover->keys : (ProtobufCBinaryData){0};
    uint64_t refused = 0;
    for (size_t i = 0; i < leftover->records.len / sizeof(struct fl_record); i++) {
        struct interval interval;
        if (!read_record(lock, words + i * FL_RECORD_WORDS, leftover->id, next_keys(&keys),
                         &interval))
            continue;
        if (submit_interval(lock, checker, &interval, now))
            lock->used_ns = fl_max(lock->used_ns, interval.exit_ns);
        else
            refused++;
    }
    return refused;
}

void remains_check(struct watched *lock, const Fairlock__Remains *remains)
{
    const struct fl_algorithm *present_algorithm = lock->algorithm;
    uint32_t present_permits = lock->facts.permits;
    watched_set_rules(lock, algorithm_of(remains), remains->permits);
    lock->remains = remains;
    if (lock->standing >= REMOVED)
        lock->own_long_hold_ns = remains->long_hold_ns;
    struct checker *checker = watched_new_checker(lock, on_checked);
    uint64_t now = fl_now();
    uint64_t lost = remains->lost;
    for (size_t i = 0; i < remains->n_leftovers; i++)
        lost += submit_all(lock, checker, remains->leftovers[i], now);
    checker_advance(checker, now + 1, &(struct intervals){0});
    checker_free(checker);
    EMIT(lock->listeners, lost, &lock->facts, lost);
    outcomes_take_remains(lock, remains);
    lock->remains = NULL;
    if (lock->standing <= IDLE && present_algorithm) {
        watched_set_rules(lock, present_algorithm, present_permits);
    } else {
        lock->capacity = remains->capacity;
        lock->transient = remains->transient;
    }
}
