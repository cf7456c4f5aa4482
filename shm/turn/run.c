#include "shm/turn/run.h"

#include "shm/algorithms/sliced.h"
#include "shm/queue/runs.h"

/* Light use would gain nothing from runs, and so keeps all its times. */
enum {
    QUICK_TURNS_BEFORE_RUNS = 1024
};

void fl_run_time_exit(struct fl_member *member, bool may_open)
{
    struct fl_record *record = &member->record;
    const struct fl_slice *slice = &member->contender.slice;
    uint64_t last_exit_ns = record->exit_ns;
    /* Loose slices run side by side, and would only end each other's runs. */
    may_open = may_open && !(slice->entries_left && slice->loose) && member->has_shortcut &&
               !member->contender.shared && record->request_ns == record->enter_ns &&
               fl_elapsed(last_exit_ns, record->enter_ns) < FL_RUN_NS;
    if (may_open && member->quick_turns < QUICK_TURNS_BEFORE_RUNS) {
        member->quick_turns++;
        may_open = false;
    }
    if (may_open)
        fl_run_prepare_mark(member->contender.common, record->enter_ns);
    /* Before the clock, so that a delay between the two only shortens the run. */
    uint64_t first_tick = may_open ? fl_ticks() : 0;
    uint64_t now = record->exit_ns = fl_now();
    if (!may_open || fl_elapsed(last_exit_ns, now) >= FL_RUN_NS)
        return;
    uint32_t turns = (uint32_t)fl_min(
        slice->entries_left ? fl_slice_plain_entries(slice) : UINT32_MAX, FL_RUN_TURNS);
    uint64_t span_ns =
        slice->entries_left ? fl_min(fl_slice_plain_ns(slice, now), FL_RUN_NS) : FL_RUN_NS;
    if (span_ns && fl_run_leave_mark(member->contender.common, record->enter_ns, now))
        member->run = (struct fl_run){.turns_left = turns,
                                      .turns_granted = turns,
                                      .mark = fl_mark_of_run(now),
                                      .first_tick = first_tick,
                                      .ticks = span_ns / FL_LONGEST_TICK_NS};
}

void fl_run_show(struct fl_member *member)
{
    struct fl_slot *slot = member->slot;
    uint64_t opened_ns = member->record.exit_ns;
    uint64_t until_ns = opened_ns + member->run.ticks * FL_LONGEST_TICK_NS;
    if (!member->recorded)
        return;
    /* These serve as the times of each untimed turn, for reapers and daemons of any release.
     * Release: see fl_publish. */
    atomic_store_explicit(&slot->request_ns, opened_ns, memory_order_release);
    atomic_store_explicit(&slot->doorway_ns, until_ns, memory_order_release);
    atomic_store_explicit(&slot->enter_ns, until_ns, memory_order_release);
}

void fl_run_close(struct fl_member *member)
{
    struct fl_run *run = &member->run;
    if (member->contender.slice.entries_left)
        fl_slice_note_run(&member->contender.slice, run->turns_granted - run->turns_left,
                          member->record.exit_ns - member->record.enter_ns);
    run->turns_granted = run->turns_left = 0;
}
