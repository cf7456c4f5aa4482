#include "daemon/watch/watchdog.h"

#include "daemon/results/sentences.h"
#include "shm/algorithms/keyed.h"
#include "shm/os/clock.h"
#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

#define BRIEF_HOLD (50 * FL_MILLISECOND)

enum {
    NAMED_WAITERS = 8
};

/* The waiter that is first in line, if the lock has room for it. */
static const struct fl_observation *waiter_with_room(const struct watched *lock)
{
    const struct fl_observation *first = NULL;
    uint32_t holders = 0;
    bool all_shared = true;
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        if (fl_is_holding(each)) {
            holders += each->extra_permits + 1;
            all_shared &= each->shared;
        } else if (each->phase == FL_WAITING && (!first || each->rank < first->rank)) {
            first = each;
        }
    }
    return first && (holders + first->extra_permits < lock->segment->permits ||
                     (all_shared && first->shared))
               ? first
               : NULL;
}

/* Where every waiter can pass another, a stopped one holds up nobody, unless passing has failed. */
static bool will_be_cleared(const struct watched *lock)
{
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        if (!fl_is_holding(each) &&
            (!fl_slot_can_be_passed(lock->segment, each->id) ||
             (!each->in_the_gate && fl_call_is_overdue(lock->segment, each->id))))
            return false;
    }
    return true;
}

static bool reap_any(const struct watched *lock)
{
    bool reaped = false;
    for (size_t i = 0; i < lock->active_count; i++)
        reaped |= fl_slot_reap(lock->segment, lock->active[i].id);
    return reaped;
}

static void raise_stall(struct watched *lock, const struct fl_observation *first, uint64_t for_ns)
{
    struct party parties[NAMED_WAITERS] = {party_of(lock, first)};
    size_t count = 1;
    struct sentence cause = {""};
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        if (fl_is_holding(each))
            continue;
        struct party party = party_of(lock, each);
        if (!*cause.text && fl_slot_is_stopped(lock->segment, each->id))
            cause = sentence("; %s is stopped", name_process(&party).text);
        if (each != first && count < NAMED_WAITERS)
            parties[count] = party;
        count += each != first;
    }
    struct sentence message =
        sentence("%zu process%s waiting and the lock has room, but nobody has got it for %s%s",
                 count, count == 1 ? " is" : "es are", duration_text(for_ns).text, cause.text);
    raise_finding(lock, FINDING_STALL, parties, (size_t)fl_min(count, NAMED_WAITERS), message.text);
}

static void look_for_stall(struct watched *lock, uint64_t now)
{
    const struct fl_observation *first = waiter_with_room(lock);
    bool *stalled = &lock->lasting[FINDING_STALL];
    if (!first || !lock->still_since_ns || lock->entries != lock->entries_when_still) {
        /* Read afresh: the sweep that saw this state may have ended long after it began. */
        lock->still_since_ns = first ? fl_now() : 0;
        lock->entries_when_still = lock->entries;
        *stalled = false;
        return;
    }
    uint64_t still_ns = fl_elapsed(lock->still_since_ns, now);
    if (*stalled || still_ns <= lock->thresholds.stall_ns || reap_any(lock) ||
        will_be_cleared(lock))
        return;
    *stalled = true;
    raise_stall(lock, first, still_ns);
}

static bool conflict(const struct watched *lock, const struct fl_observation *one,
                     const struct fl_observation *other)
{
    return one != other && !(one->shared && other->shared) &&
           fl_keys_meet(lock->feeds[one->id].keys, lock->feeds[other->id].keys);
}

static bool has_room_by_key(const struct watched *lock, const struct fl_observation *waiter)
{
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *each = &lock->active[i];
        if (conflict(lock, each, waiter) &&
            (each->phase != FL_WAITING ||
             fl_queue_order(each, waiter, (void *)lock->algorithm) < 0))
            return false;
    }
    return true;
}

static size_t count_waiting_for(const struct watched *lock, const struct fl_observation *holder)
{
    size_t count = 0;
    for (size_t i = 0; i < lock->active_count; i++)
        count += lock->active[i].phase == FL_WAITING && conflict(lock, &lock->active[i], holder);
    return count;
}

/* One that is only slow or stopped holds up nobody, unless passing it has failed. */
static bool is_kept_out(const struct watched *lock, const struct fl_observation *waiter)
{
    const struct fl_segment *segment = lock->segment;
    struct fl_head own = {.id = waiter->id, .claim = segment->claims[waiter->id]};
    uint32_t in_its_way = fl_keyed_first_ahead(segment, own).id;
    if (fl_slot_reap(segment, waiter->id))
        return false;
    return in_its_way == FL_NOBODY
               ? count_waiting_for(lock, waiter) && fl_call_is_overdue(segment, waiter->id)
               : !fl_slot_reap(segment, in_its_way);
}

/* Turns on other keys go on meanwhile, so each waiter is judged by itself. */
static void look_for_stalls_by_key(struct watched *lock, uint64_t now)
{
    lock->lasting[FINDING_STALL] = false;
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *waiter = &lock->active[i];
        struct wait *wait = &lock->feeds[waiter->id].wait;
        if (waiter->phase != FL_WAITING || wait->unserved_request_ns != waiter->request_ns ||
            !has_room_by_key(lock, waiter)) {
            wait->unserved_request_ns = waiter->request_ns;
            wait->unserved_since_ns = wait->raised_stall = 0;
            continue;
        }
        wait->unserved_since_ns = wait->unserved_since_ns ? wait->unserved_since_ns : fl_now();
        uint64_t still_ns = fl_elapsed(wait->unserved_since_ns, now);
        if (!wait->raised_stall && still_ns > lock->thresholds.stall_ns &&
            is_kept_out(lock, waiter)) {
            struct party party = party_of(lock, waiter);
            struct sentence message =
                sentence("%s is waiting, though its keys have been free for %s",
                         name_process(&party).text, duration_text(still_ns).text);
            wait->raised_stall = true;
            raise_finding(lock, FINDING_STALL, &party, 1, message.text);
        }
        lock->lasting[FINDING_STALL] |= wait->raised_stall;
    }
}

static void raise_long_hold(struct watched *lock, const struct interval *hold, uint64_t held_ns)
{
    struct party holder = {&lock->facts, *hold};
    struct sentence message =
        sentence("%s %s the lock for %s", name_process(&holder).text,
                 hold->exit_ns == NOT_YET ? "has held" : "held", duration_text(held_ns).text);
    raise_finding(lock, FINDING_LONG_HOLD, &holder, 1, message.text);
}

static struct hold *hold_of(struct watched *lock, const struct fl_observation *holder)
{
    struct hold *hold = &lock->feeds[holder->id].hold;
    /* A holder that takes no time stamps is timed from when we first saw it. */
    if (hold->entries != holder->entries ||
        (holder->enter_ns && hold->since_ns != holder->enter_ns))
        *hold = (struct hold){.entries = holder->entries,
                              .since_ns = holder->enter_ns ? holder->enter_ns : fl_now()};
    return hold;
}

static bool is_long_hold(struct watched *lock, const struct fl_observation *holder, uint64_t now)
{
    struct hold *hold = hold_of(lock, holder);
    uint64_t held_ns = fl_elapsed(hold->since_ns, now);
    if (!hold->raised && long_hold_of(lock) && held_ns > long_hold_of(lock)) {
        struct interval interval = party_of(lock, holder).interval;
        hold->raised = true;
        raise_long_hold(lock, &interval, held_ns);
    }
    return hold->raised;
}

static bool is_stopped_holder(struct watched *lock, const struct fl_observation *holder,
                              size_t waiters, uint64_t now)
{
    struct hold *hold = hold_of(lock, holder);
    /* /proc is asked only about a hold that has lasted, and is in somebody's way. */
    if ((!waiters && !lock->turned_away) || fl_elapsed(hold->since_ns, now) < BRIEF_HOLD ||
        !fl_slot_job_is_stopped(lock->segment, holder->id)) {
        hold->stopped_since_ns = 0;
        return hold->raised_stopped = false;
    }
    if (!hold->stopped_since_ns)
        hold->stopped_since_ns = fl_now();
    uint64_t stopped_ns = fl_elapsed(hold->stopped_since_ns, now);
    if (!hold->raised_stopped && stopped_ns > lock->thresholds.stall_ns) {
        struct party party = party_of(lock, holder);
        struct sentence message = sentence(
            "%s holds the lock, and has been stopped for at least %s; %zu waiting, and %s gave up",
            name_process(&party).text, duration_text(stopped_ns).text, waiters,
            count_text(lock->turned_away).text);
        hold->raised_stopped = true;
        raise_finding(lock, FINDING_STOPPED_HOLDER, &party, 1, message.text);
    }
    return hold->raised_stopped;
}

void watchdog_look(struct watched *lock, uint64_t now)
{
    /* A file may be held by somebody whom we cannot see. */
    if (lock->facts.has_keys)
        look_for_stalls_by_key(lock, now);
    else if (!lock->algorithm->is_for_files)
        look_for_stall(lock, now);
    size_t waiters = 0;
    for (size_t i = 0; i < lock->active_count; i++)
        waiters += lock->active[i].phase == FL_WAITING;
    bool *lasting = lock->lasting;
    lasting[FINDING_STARVATION] = checker_sees_starvation(lock->checker);
    lasting[FINDING_LONG_HOLD] = lasting[FINDING_STOPPED_HOLDER] = false;
    for (size_t i = 0; i < lock->active_count; i++) {
        if (lock->active[i].phase != FL_INSIDE)
            continue;
        if (lock->facts.has_keys)
            waiters = count_waiting_for(lock, &lock->active[i]);
        lasting[FINDING_LONG_HOLD] |= is_long_hold(lock, &lock->active[i], now);
        lasting[FINDING_STOPPED_HOLDER] |= is_stopped_holder(lock, &lock->active[i], waiters, now);
    }
}

void watchdog_finished(struct watched *lock, const struct interval *interval)
{
    const struct hold *hold = lock->remains ? &(struct hold){0} : &lock->feeds[interval->id].hold;
    uint64_t held_ns = interval->exit_ns - interval->enter_ns;
    /* A dead holder's exit is when it was reaped, which may have been long after. */
    if (!interval->died && !(hold->raised && hold->since_ns == interval->enter_ns))
        raise_long_hold(lock, interval, held_ns);
}
