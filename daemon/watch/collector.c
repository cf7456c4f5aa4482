#include "daemon/watch/collector.h"

#include <stdlib.h>
#include <sys/ioctl.h>

#include "daemon/watch/records.h"
#include "daemon/watch/runs.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"
#include "shm/queue/bell.h"
#include "shm/queue/flags.h"
#include "shm/queue/outbox.h"
#include "shm/queue/selection.h"
#include "shm/queue/slots.h"

/* A client announces a phase and then reads the clock, with no fence between, so the news can
 * trail the stamp by the time that a store takes to leave its processor. This is ample. */
#define STORE_DELAY (100 * FL_MICROSECOND)
/* A client whose stamp has been on its way for longer is frozen, not merely off its processor. */
#define FROZEN_AFTER (10 * FL_MILLISECOND)
#define REPORT_PATIENCE (50 * FL_MILLISECOND)

enum {
    SWEEP_EVERY = 4096,      /* intervals; few enough to stay in cache */
    INTERVALS_PER_SLOT = 16, /* more, so that reading the slots stays a small part of the cost */
    /* Past this we stop waiting for a client that is frozen between a stamp and its store. */
    MOST_PENDING = 200000,
    PROBES_AT_ONCE = 32,
};

static void on_checked(void *context, const struct interval *intervals, size_t count)
{
    struct watched *lock = context;
    const struct interval *first = intervals;
    for (const struct interval *each = intervals; each < intervals + count; each++) {
        lock->feeds[each->id].unchecked--;
        lock->feeds[each->id].untimed_unchecked -= each->untimed;
        if (!each->untimed || !runs_are_doubtful(lock, each))
            continue;
        struct interval opener = *each;
        opener.untimed = opener.untimed_hold_ns = 0;
        EMIT(lock->listeners, checked, &lock->facts, first, (size_t)(each - first));
        EMIT(lock->listeners, checked, &lock->facts, &opener, 1);
        EMIT(lock->listeners, lost, &lock->facts, each->untimed);
        first = each + 1;
    }
    EMIT(lock->listeners, checked, &lock->facts, first, (size_t)(intervals + count - first));
}

void collector_start(struct watched *lock)
{
    lock->own_long_hold_ns = lock->segment->common->long_hold_ns;
    lock->checker = watched_new_checker(lock, on_checked);
    lock->sweep_at_pending = SWEEP_EVERY;
    runs_permit(lock);
}

void collector_stop(struct watched *lock)
{
    uint64_t unchecked = 0;
    for (uint32_t id = 0; id < lock->feed_count; id++) {
        const struct feed *feed = &lock->feeds[id];
        free(feed->keys);
        unchecked += feed->unchecked + feed->untimed_unchecked +
                     (feed->keeps_opener ? turns_of(&feed->opener) : 0);
    }
    lose(lock, unchecked);
    runs_forbid(lock);
    checker_free(lock->checker);
    free(lock->feeds);
    free(lock->active);
    memset(lock->lasting, 0, sizeof lock->lasting);
    lock->checker = NULL;
    lock->still_since_ns = 0;
    lock->feeds = NULL;
    lock->active = NULL;
    lock->feed_count = lock->active_count = lock->active_capacity = 0;
}

struct feed *collector_feed(struct watched *lock, uint32_t id)
{
    if (id >= lock->feed_count)
        lock->feeds = must(reallocarray(lock->feeds, id + 1, sizeof *lock->feeds));
    for (; lock->feed_count <= id; lock->feed_count++) {
        uint32_t added = (uint32_t)lock->feed_count;
        lock->feeds[added] = (struct feed){
            .next = fl_outbox_unaudited(lock->segment, added),
            .untimed = lock->segment->slots[added].untimed_audited,
            .passes_reported = lock->segment->slots[added].passes_reported,
            .keys = lock->segment->selections ? must(calloc(1, sizeof(struct fl_keys))) : NULL,
            .socket = -1};
    }
    return &lock->feeds[id];
}

void collector_greet(struct watched *lock, const Fairlock__Hello *hello, int socket,
                     uint32_t visible_pid)
{
    /* While we still have the last owner's label to give its intervals. */
    if (collector_feed(lock, hello->id)->unchecked || lock->feeds[hello->id].keeps_opener)
        collector_sweep(lock);
    if (runs_are_unknown_to(&lock->segment->slots[hello->id]))
        runs_forbid(lock);
    struct feed *feed = &lock->feeds[hello->id];
    feed->socket = socket;
    feed->visible_pid = visible_pid;
    feed->label_pid = hello->pid;
    memset(feed->label, 0, sizeof feed->label);
    if (hello->label.len)
        memcpy(feed->label, hello->label.data, fl_min(hello->label.len, sizeof feed->label - 1));
}

static void skip_to(struct watched *lock, uint32_t id, uint64_t sequence)
{
    struct feed *feed = &lock->feeds[id];
    if (sequence > feed->next) {
        runs_close(lock, id);
        feed->opener.opens_run = false;
        lose(lock, sequence - feed->next);
        feed->next = sequence;
    }
}

static void take(struct watched *lock, uint32_t id, uint64_t first, const uint64_t *words,
                 size_t count, ProtobufCBinaryData keys)
{
    struct feed *feed = &lock->feeds[id];
    uint64_t now = fl_now() + STORE_DELAY;
    feed->missed_since_ns = 0;
    skip_to(lock, id, first);
    for (uint64_t repeat = first; keys.len && repeat < fl_min(feed->next, first + count); repeat++)
        next_keys(&keys);
    for (; feed->next < first + count; feed->next++) {
        const uint64_t *record = words + (feed->next - first) * FL_RECORD_WORDS;
        struct interval interval;
        if (!read_record(lock, record, id, keys.len ? next_keys(&keys) : NULL, &interval))
            continue;
        interval.enter_ns = fl_max(interval.enter_ns, feed->outside_until_ns);
        feed->after_opener_ns = fl_min(feed->after_opener_ns, interval.enter_ns);
        if (!(record[4] >> 32 & FL_RECORD_KNOWS_RUNS))
            runs_doubt(lock, interval.enter_ns, fl_min(interval.exit_ns, now));
        if (interval.opens_run && interval.exit_ns <= now)
            runs_open(lock, &interval, record[1] & ~FL_OPENS_RUN);
        else
            submit_from_feed(lock, &interval, now);
    }
    lock->used_ns = fl_max(lock->used_ns, feed->last_exit_ns);
    lock->segment->slots[id].collected = feed->next;
    fl_bell_ring(&lock->segment->slots[id].room);
}

/* They may be in the socket, or in one that we have yet to accept. */
static bool reports_may_come(struct feed *feed)
{
    int bytes = 0;
    if (feed->socket >= 0 && ioctl(feed->socket, FIONREAD, &bytes) == 0 && bytes > 0)
        return true;
    if (!feed->missed_since_ns)
        feed->missed_since_ns = fl_now();
    return fl_now() - feed->missed_since_ns < REPORT_PATIENCE;
}

/* Takes the records below `end`, unless some are overwritten and may yet come by socket. */
static void take_from_outbox(struct watched *lock, uint32_t id, uint64_t end, bool patient)
{
    static uint64_t words[(size_t)FL_OUTBOX_DEPTH * FL_RECORD_WORDS];
    static uint64_t keys[FL_KEY_RING_WORDS + FL_MOST_KEY_WORDS];
    struct feed *feed = &lock->feeds[id];
    bool is_mapped = lock->segment->outboxes;
    uint64_t first = is_mapped ? fl_max(feed->next, fl_outbox_oldest(end)) : end;
    size_t count = (size_t)(end - first);
    size_t overwritten = is_mapped ? fl_outbox_read(&lock->segment->outboxes[id],
                                                    &lock->segment->slots[id], first, count, words)
                                   : 0;
    struct fl_packed_keys packed = {.count = count - overwritten};
    if (lock->segment->selections)
        packed = fl_keys_pack(lock->segment, id, first + overwritten,
                              words + overwritten * FL_RECORD_WORDS, packed.count, keys,
                              FL_KEY_RING_WORDS);
    overwritten += packed.skipped;
    if (first + overwritten > feed->next && patient && reports_may_come(feed))
        return;
    take(lock, id, first + overwritten, words + overwritten * FL_RECORD_WORDS, packed.count,
         (ProtobufCBinaryData){packed.words * sizeof *keys, (uint8_t *)keys});
}

bool collector_take_report(struct watched *lock, uint32_t id, const Fairlock__Report *report)
{
    uint64_t head = fl_outbox_head(lock->segment, id);
    uint64_t first = report->first_sequence;
    size_t count = report->records.len / sizeof(struct fl_record);
    if (report->records.len % sizeof(struct fl_record) != 0 || first > head || count > head - first)
        return false;
    if (first > collector_feed(lock, id)->next)
        take_from_outbox(lock, id, first, false);
    take(lock, id, first, (const void *)report->records.data, count,
         lock->facts.has_keys ? report->keys : (ProtobufCBinaryData){0});
    return true;
}

void collector_sweep_if_due(struct watched *lock)
{
    if (checker_pending(lock->checker) >= lock->sweep_at_pending)
        collector_sweep(lock);
}

void collector_probe(struct watched *lock)
{
    uint32_t used = fl_used_ids(lock->segment);
    for (uint32_t looked = 0, probes = 0; looked < used && probes < PROBES_AT_ONCE; looked++) {
        uint32_t id = lock->next_probed++ % used;
        /* An escort has a flag, and no phase. */
        bool is_busy = (lock->segment->slots[id].progress & FL_PROGRESS_PHASE) != FL_IDLE ||
                       fl_flag_is_raised(lock->segment, id);
        if (is_busy && collector_feed(lock, id)->socket < 0) {
            fl_slot_reap(lock->segment, id);
            probes++;
        }
    }
}

/* Of a run whose time was up as the sweep began, `seen` has every turn but perhaps the last. */
static void finish_run(struct watched *lock, const struct fl_observation *seen, uint64_t began)
{
    struct feed *feed = &lock->feeds[seen->id];
    if (feed->next < seen->sequence)
        return;
    feed->untimed = fl_min(feed->untimed, lock->segment->slots[seen->id].untimed); /* damage */
    runs_count(lock, seen->id, seen->untimed);
    if (feed->opener.exit_ns + FL_RUN_NS < began + STORE_DELAY)
        runs_close(lock, seen->id);
}

/* The time up to which we know all that this slot did. */
static uint64_t known_until(const struct feed *feed, const struct fl_observation *seen)
{
    if (feed->keeps_opener)
        return feed->opener.enter_ns;
    if (feed->next < seen->sequence || (!seen->stable && seen->recorded))
        return feed->last_exit_ns;
    if (seen->passed)
        return NOT_YET; /* whatever stamp it is holding, that request will never enter */
    if (seen->recorded && (seen->phase == FL_DOORWAY || seen->phase == FL_ENTERING))
        return seen->request_ns;
    return seen->recorded && seen->phase == FL_LEAVING ? seen->enter_ns : NOT_YET;
}

static void note_active(struct watched *lock, const struct fl_observation *seen,
                        struct intervals *unfinished)
{
    lock->active =
        grow(lock->active, &lock->active_capacity, lock->active_count + 1, sizeof *lock->active);
    lock->active[lock->active_count++] = *seen;
    if (seen->recorded && seen->doorway_ns) {
        struct interval interval = party_of(lock, seen).interval;
        interval.enter_ns = fl_max(interval.enter_ns, lock->feeds[seen->id].outside_until_ns);
        intervals_append(unfinished, &interval);
        if (seen->enter_ns && runs_are_unknown_to(&lock->segment->slots[seen->id]))
            runs_doubt(lock, seen->enter_ns, fl_now());
    }
}

static bool has_finished(const struct watched *lock, const struct fl_observation *seen)
{
    const struct fl_segment *segment = lock->segment;
    uint64_t words[FL_RECORD_WORDS];
    return segment->outboxes && fl_outbox_head(segment, seen->id) > seen->sequence &&
           fl_outbox_read(&segment->outboxes[seen->id], &segment->slots[seen->id], seen->sequence,
                          1, words) == 0 &&
           words[0] == seen->request_ns;
}

/* A waiter that gave up, or lost its place, while we read the slots may have been rightly passed by
 * an entry that we read after it. So nothing is checked against a waiter unless it is still there,
 * or has had its turn. */
static uint64_t sure_of_waiters_until(const struct watched *lock)
{
    uint64_t until = NOT_YET;
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *seen = &lock->active[i];
        if (!seen->recorded || seen->phase != FL_WAITING)
            continue;
        struct fl_observation again = fl_slot_observe(lock->segment, seen->id);
        bool is_there = again.stable && !again.passed && again.phase >= FL_WAITING &&
                        again.request_ns == seen->request_ns;
        if (!is_there && !has_finished(lock, seen))
            until = fl_min(until, seen->doorway_ns);
    }
    return until;
}

/* Tells the next daemon where to start, so that it counts what we took but never checked. */
static void record_progress(struct watched *lock, uint32_t used)
{
    for (uint32_t id = 0; id < used; id++) {
        const struct feed *feed = &lock->feeds[id];
        struct fl_slot *slot = &lock->segment->slots[id];
        uint64_t audited = feed->next - feed->unchecked - feed->keeps_opener;
        uint64_t untimed = feed->untimed - feed->untimed_unchecked -
                           (feed->keeps_opener ? feed->opener.untimed : 0);
        if (slot->audited != audited)
            slot->audited = audited;
        if (slot->untimed_audited != untimed)
            slot->untimed_audited = untimed;
    }
}

static void raise_bypasses(struct watched *lock, uint32_t id)
{
    struct fl_slot *slot = &lock->segment->slots[id];
    uint32_t times = slot->times_passed;
    if (times == lock->feeds[id].passes_reported)
        return;
    struct party waiter = {
        &lock->facts, {.enter_ns = NOT_YET, .exit_ns = NOT_YET, .id = id, .pid = slot->passed_pid}};
    /* More than this can only be damage. */
    for (uint64_t left = fl_min(times - lock->feeds[id].passes_reported, 1000); left > 0; left--)
        raise_finding(lock, FINDING_BYPASSED, &waiter, 1, NULL);
    slot->passes_reported = lock->feeds[id].passes_reported = times;
}

/* We go on without a stamp. If it is of an entry, the client's call has not returned, so its work
 * starts later, and we can still check all of that. A slice's times must stay as they are. */
static void pass_over(const struct watched *lock, struct feed *feed,
                      const struct fl_observation *seen, uint64_t watermark)
{
    if (seen->stable && feed->next == seen->sequence && !lock->facts.slice_entries &&
        (seen->phase == FL_DOORWAY || seen->phase == FL_ENTERING))
        feed->outside_until_ns = watermark;
}

static struct fl_observation observe(const struct watched *lock, uint32_t id)
{
    struct fl_observation seen = fl_slot_observe(lock->segment, id);
    struct fl_keys *keys = lock->feeds[id].keys;
    if (!keys || !seen.stable || seen.phase == FL_IDLE)
        return seen;
    bool has_read = fl_keys_of_slot(lock->segment, id, keys);
    if (!has_read)
        fl_keys_make(keys, NULL, 0);
    /* The keys are that request's only if it is still there. */
    struct fl_observation again = fl_slot_observe(lock->segment, id);
    seen.stable = has_read && again.stable && again.phase >= seen.phase &&
                  again.sequence == seen.sequence && again.request_ns == seen.request_ns;
    return seen;
}

/* Waits only for the stamps that may be from `waits_from` or later. */
static void sweep(struct watched *lock, uint64_t began, uint64_t waits_from)
{
    struct intervals unfinished = {0};
    uint64_t watermark = began;
    /* After the clock: whoever joins later cannot enter before the watermark. */
    uint32_t used = fl_used_ids(lock->segment);
    lock->own_long_hold_ns = lock->segment->common->long_hold_ns;
    runs_permit(lock);
    lock->active_count = 0;
    lock->entries = 0;
    lock->facts.unrecorded = lock->earlier_unrecorded;
    for (uint32_t id = 0; id < used; id++) {
        struct feed *feed = collector_feed(lock, id);
        struct fl_observation seen = observe(lock, id);
        feed->next = fl_min(feed->next, seen.sequence); /* only damage turns a count back */
        if (feed->next < seen.sequence)
            take_from_outbox(lock, id, seen.sequence, waits_from == 0);
        finish_run(lock, &seen, began);
        uint64_t known = known_until(feed, &seen);
        if (known >= waits_from)
            watermark = fl_min(watermark, known);
        else
            pass_over(lock, feed, &seen, began);
        if (seen.stable && seen.phase != FL_IDLE && !seen.passed)
            note_active(lock, &seen, &unfinished);
        raise_bypasses(lock, id);
        lock->entries += seen.entries;
        lock->facts.unrecorded += seen.unrecorded;
    }
    checker_advance(lock->checker, fl_min(watermark, sure_of_waiters_until(lock)), &unfinished);
    intervals_free(&unfinished);
    record_progress(lock, used);
    size_t pending = checker_pending(lock->checker);
    lock->sweep_at_pending =
        pending + pending / 2 + SWEEP_EVERY + (size_t)used * INTERVALS_PER_SLOT;
}

void collector_sweep(struct watched *lock)
{
    uint64_t now = fl_now();
    sweep(lock, now - STORE_DELAY,
          checker_pending(lock->checker) < MOST_PENDING ? 0 : now - FROZEN_AFTER);
}

void collector_drain(struct watched *lock)
{
    collector_probe(lock);
    sweep(lock, fl_now(), NOT_YET);
}

bool collector_is_done(const struct watched *lock)
{
    for (uint32_t id = 0; id < lock->feed_count; id++) {
        const struct feed *feed = &lock->feeds[id];
        if (feed->next != fl_outbox_head(lock->segment, id) || feed->keeps_opener ||
            feed->untimed < lock->segment->slots[id].untimed)
            return false;
    }
    return checker_pending(lock->checker) == 0 && lock->active_count == 0;
}
