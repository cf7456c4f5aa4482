#include "daemon/audit/by_key.h"

#include <stdlib.h>

#include "proto/memory/memory.h"

/* A live lock has no more IDs. In a trace that does, a finding may name the wrong passer. */
enum {
    PLACES = 4096,
    BUCKETS = 4096,
    DEFERRED_DROPS = 64,
};

/* Until when anybody is inside or waiting with a key in each bucket, or with every key. An entry
 * that finds its own free needs no comparing. */
struct busy_until {
    uint64_t every_key;
    uint64_t buckets[BUCKETS];
};

struct present {
    uint64_t bits;     /* one for each key, so that most need no closer look */
    uint64_t until_ns; /* for an arrival, from when */
    struct interval *interval;
};

static uint64_t bits_of(const struct fl_keys *keys)
{
    uint64_t bits = fl_keys_are_all(keys) ? UINT64_MAX : 0;
    for (size_t i = 0; keys && i < keys->count; i++)
        bits |= UINT64_C(1) << keys->hashes[i] % 64;
    return bits;
}

static void append(struct present_list *list, struct present present)
{
    if (list->count == list->capacity)
        list->items = grow(list->items, &list->capacity, list->count + 1, sizeof present);
    list->items[list->count++] = present;
}

/* Notes that this one is there too, and says whether a rival may be as it enters. */
static bool join(struct busy_until *busy, const struct present *present)
{
    const struct fl_keys *keys = present->interval->keys;
    uint64_t now_ns = present->interval->enter_ns;
    if (fl_keys_are_all(keys) && present->until_ns > busy->every_key)
        busy->every_key = present->until_ns;
    bool may_meet = fl_keys_are_all(keys) || busy->every_key > now_ns;
    for (size_t i = 0; keys && i < keys->count; i++) {
        uint64_t *until = &busy->buckets[keys->hashes[i] % BUCKETS];
        may_meet |= *until > now_ns;
        *until = present->until_ns > *until ? present->until_ns : *until;
    }
    return may_meet;
}

void by_key_add_holder(struct by_key *state, struct interval *checked)
{
    append(&state->holders, (struct present){bits_of(checked->keys), checked->exit_ns, checked});
}

void by_key_add_waiter(struct by_key *state, struct interval *unchecked)
{
    if (unchecked->doorway_ns < unchecked->enter_ns)
        append(&state->arrivals,
               (struct present){bits_of(unchecked->keys), unchecked->doorway_ns, unchecked});
}

static bool conflicts(const struct present *one, const struct present *other)
{
    return one->bits & other->bits && !(one->interval->shared && other->interval->shared) &&
           fl_keys_meet(one->interval->keys, other->interval->keys);
}

/* Drops those who had gone by then from that place on, and says whether one is left there. */
static bool is_there(struct present_list *list, size_t place, uint64_t now_ns)
{
    while (place < list->count && list->items[place].until_ns <= now_ns)
        list->items[place] = list->items[--list->count];
    return place < list->count;
}

static const struct interval *find_rival_inside(struct by_key *state, const struct present *entry)
{
    const struct interval *rival = NULL;
    for (size_t i = 0; is_there(&state->holders, i, entry->interval->enter_ns); i++) {
        if (conflicts(&state->holders.items[i], entry))
            rival = state->holders.items[i].interval;
    }
    return rival;
}

/* Returns the first in line of those that it passed, or NULL. */
static const struct interval *count_passes(struct by_key *state, const struct present *entry)
{
    const struct interval *first = NULL;
    for (size_t i = 0; is_there(&state->waiters, i, entry->interval->enter_ns); i++) {
        struct interval *waiter = state->waiters.items[i].interval;
        if (waiter->doorway_ns >= arrival_of(entry->interval) ||
            !conflicts(&state->waiters.items[i], entry))
            continue;
        if (waiter->passes < MOST_PASSES)
            waiter->passes++;
        state->passers = state->passers ? state->passers : must(calloc(PLACES, sizeof *waiter));
        state->passers[waiter->id % PLACES] = *entry->interval;
        state->passers[waiter->id % PLACES].keys = NULL;
        first = !first || waiter->doorway_ns < first->doorway_ns ? waiter : first;
    }
    return first;
}

static int by_time(const void *left, const void *right)
{
    uint64_t a = ((const struct present *)left)->until_ns;
    uint64_t b = ((const struct present *)right)->until_ns;
    return (a > b) - (a < b);
}

static void check_entry(struct by_key *state, const struct checker_rules *rules,
                        const struct checker_listener *listener, struct interval *entering,
                        bool must_look)
{
    struct present entry = {bits_of(entering->keys), entering->exit_ns, entering};
    const struct interval *passed = must_look ? count_passes(state, &entry) : NULL;
    const struct interval *inside = must_look ? find_rival_inside(state, &entry) : NULL;
    entering->overtook = passed;
    entering->overlapped = inside;
    if (passed && rules->first_come_first_served)
        listener->violation(listener->context, VIOLATION_OVERTAKE, entering, passed);
    if (inside)
        listener->violation(listener->context, VIOLATION_OVERLAP, entering, inside);
    append(&state->holders, entry);
}

void by_key_check(struct by_key *state, const struct checker_rules *rules,
                  const struct checker_listener *listener, struct interval *entries, size_t count,
                  uint64_t watermark)
{
    struct present_list *arrivals = &state->arrivals;
    if (arrivals->count)
        qsort(arrivals->items, arrivals->count, sizeof *arrivals->items, by_time);
    static struct busy_until busy;
    if (count)
        busy = (struct busy_until){0};
    for (size_t i = 0; i < state->holders.count; i++)
        join(&busy, &state->holders.items[i]);
    for (size_t i = 0, arrived = 0, unlooked = 0; i < count; i++) {
        for (; arrived < arrivals->count && arrivals->items[arrived].until_ns < entries[i].enter_ns;
             arrived++) {
            struct present waiter = arrivals->items[arrived];
            waiter.until_ns = waiter.interval->enter_ns;
            append(&state->waiters, waiter);
            join(&busy, &waiter);
        }
        /* Looking also drops those who have gone. */
        bool must_look = join(&busy, &(struct present){0, entries[i].exit_ns, &entries[i]}) ||
                         ++unlooked % DEFERRED_DROPS == 0;
        check_entry(state, rules, listener, &entries[i], must_look);
        if (must_look && state->holders.count + state->waiters.count > MOST_AT_ONCE) {
            state->is_overwhelmed = true;
            break;
        }
    }
    for (size_t i = 0; i < arrivals->count; i++) {
        struct interval *waiter = arrivals->items[i].interval;
        uint64_t until = waiter->enter_ns < watermark ? waiter->enter_ns : watermark;
        if (waiter->passes && !waiter->starved && state->passers && until > waiter->request_ns &&
            until - waiter->request_ns > rules->starvation_ns) {
            waiter->starved = true;
            listener->violation(listener->context, VIOLATION_STARVATION, waiter,
                                &state->passers[waiter->id % PLACES]);
        }
    }
    state->holders.count = state->waiters.count = arrivals->count = 0;
}

void by_key_free(struct by_key *state)
{
    free(state->holders.items);
    free(state->waiters.items);
    free(state->arrivals.items);
    free(state->passers);
}
