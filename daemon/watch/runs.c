#include "daemon/watch/runs.h"

#include "daemon/watch/records.h"
#include "shm/queue/runs.h"
#include "shm/queue/slots.h"

/* An untimed hold is known only to within FL_RUN_NS, which is too rough for a lower threshold. */
#define FINEST_LONG_HOLD (10 * FL_RUN_NS)
/* It runs out, since we may be killed, and a daemon of an earlier release take our place. */
#define PERMISSION FL_SECOND

bool runs_are_unknown_to(const struct fl_slot *slot)
{
    uint32_t pid = slot->pid;
    return pid && !(fl_slot_record_flags(slot) & FL_RECORD_KNOWS_RUNS) && slot->pid == pid;
}

static bool needs_every_time(const struct watched *lock)
{
    bool needs = long_hold_of(lock) && long_hold_of(lock) < FINEST_LONG_HOLD;
    EMIT(lock->listeners, asked_if_tracing, &lock->facts, &needs);
    for (uint32_t id = 0, used = fl_used_ids(lock->segment); id < used && !needs; id++)
        needs = runs_are_unknown_to(&lock->segment->slots[id]);
    return needs;
}

void runs_permit(struct watched *lock)
{
    lock->segment->common->runs_allowed_until_ns =
        needs_every_time(lock) ? 0 : fl_now() + PERMISSION;
}

void runs_forbid(struct watched *lock)
{
    lock->segment->common->runs_allowed_until_ns = 0;
}

void runs_doubt(struct watched *lock, uint64_t from_ns, uint64_t until_ns)
{
    bool is_new = lock->doubt_until_ns < checker_watermark(lock->checker) || !lock->doubt_until_ns;
    lock->doubt_from_ns = is_new ? from_ns : fl_min(lock->doubt_from_ns, from_ns);
    lock->doubt_until_ns = fl_max(lock->doubt_until_ns, until_ns);
}

bool runs_are_doubtful(const struct watched *lock, const struct interval *opener)
{
    return opener->exit_ns <= lock->doubt_until_ns &&
           opener->exit_ns + FL_RUN_NS >= lock->doubt_from_ns;
}

/* It was held up on its way out, and so was still inside when its run's time was over. */
static void submit_straggler(struct watched *lock, const struct interval *opener)
{
    uint64_t inside_ns = opener->exit_ns + FL_RUN_NS;
    struct interval last = *opener;
    last.request_ns = opener->exit_ns;
    last.doorway_ns = last.enter_ns = last.exit_ns = inside_ns;
    last.request_unknown = true;
    last.untimed = last.untimed_hold_ns = 0;
    submit_from_feed(lock, &last, inside_ns);
}

void runs_count(struct watched *lock, uint32_t id, uint64_t untimed)
{
    struct feed *feed = &lock->feeds[id];
    uint64_t turns = fl_elapsed(feed->untimed, untimed);
    feed->untimed += turns;
    if (feed->keeps_opener && turns <= FL_RUN_TURNS - feed->opener.untimed)
        feed->opener.untimed += (uint32_t)turns;
    else if (turns == 1 && feed->opener.opens_run)
        submit_straggler(lock, &feed->opener);
    else if (turns)
        lose(lock, turns);
}

void runs_open(struct watched *lock, const struct interval *opener, uint64_t untimed)
{
    uint32_t id = (uint32_t)opener->id;
    runs_count(lock, id, untimed);
    runs_close(lock, id);
    struct feed *feed = &lock->feeds[id];
    feed->opener = *opener;
    feed->keeps_opener = true;
    feed->after_opener_ns = NOT_YET;
}

void runs_close(struct watched *lock, uint32_t id)
{
    struct feed *feed = &lock->feeds[id];
    struct interval *opener = &feed->opener;
    if (!feed->keeps_opener)
        return;
    feed->keeps_opener = false;
    /* The opener's hold is the sample. It includes a reading of the clock, hence the limit. */
    opener->untimed_hold_ns =
        (uint32_t)fl_min(fl_min(opener->exit_ns - opener->enter_ns, FL_RUN_NS) * opener->untimed,
                         fl_min(fl_elapsed(opener->exit_ns, feed->after_opener_ns), FL_RUN_NS));
    submit_from_feed(lock, opener, fl_now() + FL_RUN_NS);
}
