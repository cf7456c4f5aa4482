#include "daemon/audit/checker.h"

#include <stdlib.h>
#include <string.h>

#include "daemon/audit/by_key.h"
#include "daemon/audit/slices.h"
#include "proto/memory/memory.h"

/* Several questions are asked twice: among all intervals, which is what an exclusive one
 * conflicts with, and among exclusive ones only, for a shared one. Index these by `shared`. */
enum {
    RIVAL_SETS = 2
};

/* Counting passes looks at an entry once for each request that it found waiting. A live lock
 * never has more waiters than this; in a trace that does, the count is a lower bound. */
enum {
    LOOKS_PER_ENTRY = 4096
};

/* What is known so far of an ID's unfinished request. */
struct unfinished {
    struct interval interval;
    bool known;
    bool inside; /* its entry has been checked, so it takes up room */
    uint64_t round;
};

struct checker {
    struct checker_rules rules;
    struct checker_listener listener;
    uint64_t watermark;
    uint64_t last_entry;
    uint64_t round;
    uint64_t looks_left;
    struct intervals pending;
    struct intervals scratch;
    struct intervals finished_inside[2]; /* heaps by exit; exclusive, then shared */
    uint64_t permits_inside[2];          /* of those, and of the unfinished that are inside */
    struct interval latest_arrival[RIVAL_SETS]; /* of those that have entered */
    struct interval latest_unfair;              /* the same, of those that no slice allowed */
    struct slices slices;
    struct by_key by_key;
    struct intervals kept_for_keys; /* checked, and inside after the last entry */
    /* Beside `pending`, during one advance. */
    struct beside {
        const struct interval *passed; /* the first in line of those that it overtook */
        size_t waited_end;     /* one past the latest, up to this one, that is not instant */
        uint64_t turns_before; /* from the first that is pending */
    } * beside;
    size_t beside_capacity;
    struct unfinished *unfinished; /* by ID */
    size_t unfinished_capacity;
};

struct checker *checker_new(struct checker_rules rules, struct checker_listener listener)
{
    struct checker *checker = must(calloc(1, sizeof *checker));
    checker->rules = rules;
    checker->listener = listener;
    return checker;
}

void checker_free(struct checker *checker)
{
    intervals_free_with_keys(&checker->pending);
    intervals_free_with_keys(&checker->kept_for_keys);
    by_key_free(&checker->by_key);
    intervals_free(&checker->scratch);
    intervals_free(&checker->finished_inside[0]);
    intervals_free(&checker->finished_inside[1]);
    free(checker->unfinished);
    free(checker->beside);
    slices_free(&checker->slices);
    free(checker);
}

void checker_set_rules(struct checker *checker, struct checker_rules rules)
{
    checker->rules = rules;
}

void checker_note_gap(struct checker *checker, uint64_t until_ns)
{
    if (until_ns > checker->slices.gaps_until_ns)
        checker->slices.gaps_until_ns = until_ns;
}

static void report(const struct checker *checker, enum violation kind,
                   const struct interval *subject, const struct interval *other)
{
    checker->listener.violation(checker->listener.context, kind, subject, other);
}

static void forget(struct checker *checker, struct unfinished *entry)
{
    if (entry->inside)
        checker->permits_inside[entry->interval.shared] -= permits_of(&entry->interval);
    entry->known = entry->inside = false;
}

static void take_room(struct checker *checker, const struct interval *entering)
{
    checker->permits_inside[entering->shared] += permits_of(entering);
    if (entering->exit_ns != NOT_YET) {
        intervals_push_by_exit(&checker->finished_inside[entering->shared], entering);
        return;
    }
    checker->unfinished[entering->id].interval = *entering;
    checker->unfinished[entering->id].inside = true;
}

bool checker_add(struct checker *checker, const struct interval *interval)
{
    struct interval whole = *interval;
    struct unfinished *entry =
        interval->id < checker->unfinished_capacity ? &checker->unfinished[interval->id] : NULL;
    if (entry && entry->known && entry->interval.request_ns == interval->request_ns) {
        bool was_checked = entry->inside;
        whole.overlapped = entry->interval.overlapped;
        whole.overtook = entry->interval.overtook;
        whole.unfair = entry->interval.unfair;
        whole.starved = entry->interval.starved;
        whole.passes = entry->interval.passes;
        forget(checker, entry);
        if (was_checked) {
            if (checker->rules.by_key)
                intervals_append(&checker->kept_for_keys, &whole);
            else
                take_room(checker, &whole);
            checker->listener.checked(checker->listener.context, &whole, 1);
            return true;
        }
    }
    if (whole.enter_ns < checker->last_entry)
        return false;
    intervals_append(&checker->pending, &whole);
    return true;
}

/* Holders that entered before the watermark join the pending list, to be checked in their turn. */
static void track_unfinished(struct checker *checker, const struct intervals *unfinished)
{
    checker->round++;
    for (size_t i = 0; i < unfinished->count; i++) {
        const struct interval *now = &unfinished->items[i];
        checker->unfinished = grow(checker->unfinished, &checker->unfinished_capacity,
                                   (size_t)now->id + 1, sizeof *checker->unfinished);
        struct unfinished *entry = &checker->unfinished[now->id];
        if (!entry->known || entry->interval.request_ns != now->request_ns) {
            forget(checker, entry);
            entry->interval = *now;
            entry->known = true;
        }
        entry->round = checker->round;
        entry->interval.enter_ns = now->enter_ns;
        entry->interval.keys = now->keys;
        if (!entry->inside && now->enter_ns < checker->watermark &&
            now->enter_ns >= checker->last_entry)
            intervals_append(&checker->pending, &entry->interval);
    }
    /* These gave up, or their records were lost. */
    for (size_t id = 0; id < checker->unfinished_capacity; id++) {
        if (checker->unfinished[id].round != checker->round)
            forget(checker, &checker->unfinished[id]);
    }
}

/* The ID's request if it had not entered by the watermark. */
static struct interval *still_waiting(const struct checker *checker, size_t id)
{
    struct unfinished *entry = &checker->unfinished[id];
    return entry->known && entry->interval.enter_ns >= checker->watermark ? &entry->interval : NULL;
}

static void note_earliest(const struct interval *earliest[RIVAL_SETS], const struct interval *later)
{
    for (int set = 0; set <= !later->shared; set++) {
        if (!earliest[set] || later->doorway_ns < earliest[set]->doorway_ns)
            earliest[set] = later;
    }
}

/* Walks backwards, knowing who of all that entered later was first through the doorway. */
static void find_overtakes(struct checker *checker, size_t ready)
{
    const struct interval *earliest[RIVAL_SETS] = {0};
    struct interval *items = checker->pending.items;
    for (size_t id = 0; id < checker->unfinished_capacity; id++) {
        const struct interval *waiter = still_waiting(checker, id);
        if (waiter)
            note_earliest(earliest, waiter);
    }
    size_t noted = checker->pending.count;
    for (size_t i = ready; i-- > 0;) {
        while (items[noted - 1].enter_ns > items[i].enter_ns)
            note_earliest(earliest, &items[--noted]);
        const struct interval *passed = earliest[items[i].shared];
        items[i].overtook = passed && passed->doorway_ns < arrival_of(&items[i]);
        checker->beside[i].passed = items[i].overtook ? passed : NULL;
        if (items[i].overtook && checker->rules.first_come_first_served &&
            checker->rules.permits == 1)
            report(checker, VIOLATION_OVERTAKE, &items[i], passed);
    }
}

static void check_slices(struct checker *checker, size_t ready)
{
    for (size_t i = 0; i < ready; i++) {
        struct interval *entry = &checker->pending.items[i];
        uint64_t excess =
            slices_count_excess(&checker->slices, checker->rules.slice_entries,
                                checker->rules.slice_ns, entry, checker->beside[i].passed);
        entry->unfair = excess > 0;
        while (excess-- > 0)
            report(checker, VIOLATION_OVERTAKE, entry, checker->beside[i].passed);
    }
}

static const struct interval *somebody_inside(const struct checker *checker, bool shared)
{
    if (checker->finished_inside[shared].count)
        return &checker->finished_inside[shared].items[0];
    const struct unfinished *entry = checker->unfinished;
    while (!entry->inside || entry->interval.shared != shared)
        entry++;
    return &entry->interval;
}

static void check_room(struct checker *checker, struct interval *entering)
{
    for (int shared = 0; shared < 2; shared++)
        checker->permits_inside[shared] -=
            intervals_drop_exited(&checker->finished_inside[shared], entering->enter_ns);
    uint64_t exclusive = checker->permits_inside[false];
    uint64_t rivals = exclusive + (entering->shared ? 0 : checker->permits_inside[true]);
    entering->overlapped = rivals > 0 && rivals + permits_of(entering) > checker->rules.permits;
    if (entering->overlapped)
        report(checker, VIOLATION_OVERLAP, entering, somebody_inside(checker, exclusive == 0));
}

/* How many of the first `count` pending intervals had entered by then. */
static size_t entered_by(const struct checker *checker, size_t count, uint64_t moment_ns)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (checker->pending.items[middle].enter_ns <= moment_ns)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* An exclusive entry that did not wait has passed all who were waiting. Those need no look, and in
 * a sliced lock they are nearly all. */
static bool is_instant(const struct interval *entry)
{
    return !entry->shared && arrival_of(entry) == entry->enter_ns;
}

static void count_passes(struct checker *checker, struct interval *waiter, size_t entered)
{
    size_t first = entered_by(checker, entered, waiter->doorway_ns);
    uint64_t passes = waiter->passes;
    while (entered > first && checker->looks_left > 0) {
        size_t waited_end = checker->beside[entered - 1].waited_end;
        passes += checker->beside[entered].turns_before -
                  checker->beside[waited_end > first ? waited_end : first].turns_before;
        if (waited_end <= first)
            break;
        entered = waited_end - 1;
        checker->looks_left--;
        const struct interval *entry = &checker->pending.items[entered];
        passes += arrival_of(entry) > waiter->doorway_ns && !(entry->shared && waiter->shared);
    }
    waiter->passes = (passes < MOST_PASSES ? passes : MOST_PASSES) & MOST_PASSES;
}

/* Judges a wait up to `until`, by when the first `entered` pending intervals had entered. */
static void check_wait(struct checker *checker, struct interval *waiter, uint64_t until,
                       size_t entered)
{
    const struct interval *passer = &checker->latest_arrival[waiter->shared];
    if (arrival_of(passer) <= waiter->doorway_ns || checker->rules.entries_race)
        return;
    count_passes(checker, waiter, entered);
    if (checker->rules.slice_entries)
        passer = &checker->latest_unfair;
    if (!waiter->starved && arrival_of(passer) > waiter->doorway_ns &&
        until - waiter->request_ns > checker->rules.starvation_ns) {
        waiter->starved = true;
        report(checker, VIOLATION_STARVATION, waiter, passer);
    }
}

static void note_entry(struct checker *checker, const struct interval *entered)
{
    for (int set = 0; set <= !entered->shared; set++) {
        if (arrival_of(entered) > arrival_of(&checker->latest_arrival[set]))
            checker->latest_arrival[set] = *entered;
    }
    if (entered->unfair && arrival_of(entered) > arrival_of(&checker->latest_unfair))
        checker->latest_unfair = *entered;
}

static void check_entries(struct checker *checker, size_t ready)
{
    struct interval *items = checker->pending.items;
    size_t noted = 0; /* lags over ties: entering at the same instant is not passing */
    checker->beside[0].turns_before = 0;
    for (size_t i = 0; i < ready; i++) {
        checker->beside[i + 1].turns_before = checker->beside[i].turns_before + turns_of(&items[i]);
        while (items[noted].enter_ns < items[i].enter_ns)
            note_entry(checker, &items[noted++]);
        checker->beside[i].waited_end = !is_instant(&items[i]) ? i + 1
                                        : i                    ? checker->beside[i - 1].waited_end
                                                               : 0;
        check_wait(checker, &items[i], items[i].enter_ns, noted);
        check_room(checker, &items[i]);
        take_room(checker, &items[i]);
        checker->last_entry = items[i].enter_ns;
    }
    while (noted < ready)
        note_entry(checker, &items[noted++]);
}

static void check_waiters(struct checker *checker, size_t ready)
{
    for (size_t i = ready; i < checker->pending.count; i++)
        check_wait(checker, &checker->pending.items[i], checker->watermark, ready);
    for (size_t id = 0; id < checker->unfinished_capacity; id++) {
        struct interval *waiter = still_waiting(checker, id);
        if (waiter)
            check_wait(checker, waiter, checker->watermark, ready);
    }
}

static void check_by_key(struct checker *checker, size_t ready)
{
    struct by_key *state = &checker->by_key;
    struct interval *items = checker->pending.items;
    for (size_t i = 0; i < checker->kept_for_keys.count; i++)
        by_key_add_holder(state, &checker->kept_for_keys.items[i]);
    for (size_t id = 0; id < checker->unfinished_capacity; id++) {
        if (checker->unfinished[id].inside)
            by_key_add_holder(state, &checker->unfinished[id].interval);
        else if (still_waiting(checker, id))
            by_key_add_waiter(state, still_waiting(checker, id));
    }
    for (size_t i = 0; i < checker->pending.count; i++)
        by_key_add_waiter(state, &items[i]);
    by_key_check(state, &checker->rules, &checker->listener, items, ready, checker->watermark);
    for (size_t i = 0; i < ready; i++) {
        if (items[i].exit_ns == NOT_YET)
            take_room(checker, &items[i]);
        checker->last_entry = items[i].enter_ns;
    }
}

static void keep_or_free_keys(struct checker *checker, const struct interval *checked)
{
    if (checker->rules.by_key && checked->exit_ns > checker->last_entry)
        intervals_append(&checker->kept_for_keys, checked);
    else
        free(checked->keys);
}

/* The keys of the unfinished are the caller's. */
static void let_go_of_keys(struct checker *checker, size_t ready)
{
    size_t kept = checker->kept_for_keys.count;
    checker->kept_for_keys.count = 0;
    for (size_t i = 0; i < kept; i++)
        keep_or_free_keys(checker, &checker->kept_for_keys.items[i]);
    for (size_t i = 0; i < ready; i++) {
        if (checker->pending.items[i].exit_ns != NOT_YET &&
            (checker->rules.by_key || checker->pending.items[i].keys))
            keep_or_free_keys(checker, &checker->pending.items[i]);
    }
}

static void check_as_one(struct checker *checker, size_t ready)
{
    checker->looks_left = (uint64_t)ready * LOOKS_PER_ENTRY;
    checker->beside =
        grow(checker->beside, &checker->beside_capacity, ready + 1, sizeof *checker->beside);
    if (!checker->rules.entries_race)
        find_overtakes(checker, ready);
    if (!checker->rules.entries_race && checker->rules.slice_entries)
        check_slices(checker, ready);
    check_entries(checker, ready);
    check_waiters(checker, ready);
}

static void hand_over(struct checker *checker, size_t ready)
{
    struct intervals *pending = &checker->pending;
    for (size_t start = 0, end = 0; start < ready; start = ++end) {
        while (end < ready && pending->items[end].exit_ns != NOT_YET)
            end++;
        if (end > start)
            checker->listener.checked(checker->listener.context, pending->items + start,
                                      end - start);
    }
    let_go_of_keys(checker, ready);
    pending->count -= ready;
    if (ready > 0) {
        memmove(pending->items, pending->items + ready, pending->count * sizeof *pending->items);
    } else if (pending->count == 0) {
        /* A lock that has gone quiet gives back the memory of its busy spell. */
        intervals_free(pending);
        intervals_free(&checker->scratch);
        free(checker->beside);
        checker->beside = NULL;
        checker->beside_capacity = 0;
    }
}

void checker_advance(struct checker *checker, uint64_t watermark,
                     const struct intervals *unfinished)
{
    if (watermark <= checker->watermark)
        return;
    checker->watermark = watermark;
    track_unfinished(checker, unfinished);
    intervals_sort(&checker->pending, &checker->scratch);
    size_t ready = checker->pending.count;
    while (ready > 0 && checker->pending.items[ready - 1].enter_ns >= watermark)
        ready--;
    if (checker->rules.by_key)
        check_by_key(checker, ready);
    else
        check_as_one(checker, ready);
    hand_over(checker, ready);
}

bool checker_sees_starvation(const struct checker *checker)
{
    for (size_t id = 0; id < checker->unfinished_capacity; id++) {
        const struct interval *waiter = still_waiting(checker, id);
        if (waiter && waiter->starved)
            return true;
    }
    return false;
}

bool checker_is_overwhelmed(const struct checker *checker)
{
    return checker->by_key.is_overwhelmed;
}

uint64_t checker_watermark(const struct checker *checker)
{
    return checker->watermark;
}

size_t checker_pending(const struct checker *checker)
{
    return checker->pending.count;
}
