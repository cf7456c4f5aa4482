#include "shm/turn/turn.h"

#include <errno.h>

#include "shm/algorithms/keyed.h"
#include "shm/queue/damage.h"
#include "shm/queue/passing.h"
#include "shm/queue/selection.h"
#include "shm/queue/slots.h"
#include "shm/turn/run.h"

static uint64_t progress_of(const struct fl_member *member)
{
    return fl_turn_progress(member, member->contender.shared, member->recorded);
}

/* Publishes the times that the record has so far. */
FL_INLINE void stamp_entry(struct fl_member *member)
{
    member->skips_clock = false;
    if (!member->timed)
        return;
    fl_publish(&member->slot->request_ns, member->record.request_ns);
    fl_publish(&member->slot->doorway_ns, member->record.doorway_ns);
    fl_publish(&member->slot->enter_ns, member->record.enter_ns);
    if (member->recorded)
        fl_run_interrupt(member->contender.common, member->record.enter_ns);
}

static void enter_at(struct fl_member *member, uint64_t now)
{
    member->record.request_ns = member->record.doorway_ns = member->record.enter_ns = now;
    stamp_entry(member);
    fl_turn_keep(member, progress_of(member), member->gated);
}

/* One reading of the clock serves as request, doorway and entry if we are alone on both sides of
 * it: the last holder had left before it, and nobody who queued by then is still waiting. */
FL_APART bool enter_by_shortcut(struct fl_member *member)
{
    struct fl_contender *self = &member->contender;
    bool in_slice = self->slice.entries_left;
    if (member->skips_clock || !fl_turn_may_seize(member, self->shared, member->gated, in_slice))
        return false;
    bool has_seized = fl_turn_seize(member, progress_of(member), member->gated, in_slice);
    uint64_t now = has_seized ? fl_now() : 0;
    if (!has_seized || !(in_slice ? fl_slice_admits(&self->slice, now) : fl_is_alone(self))) {
        fl_turn_back_out(member);
        return false;
    }
    enter_at(member, now);
    return true;
}

/* The same, where only those with a key in common count. */
FL_APART bool enter_by_keys(struct fl_member *member)
{
    struct fl_contender *self = &member->contender;
    if (!member->recorded || !fl_keyed_is_alone(self))
        return false;
    fl_turn_announce(member->slot, progress_of(member));
    uint64_t now = fl_keyed_seize(self) ? fl_now() : 0;
    if (!now || !fl_keyed_is_alone(self)) {
        fl_turn_back_out(member);
        return false;
    }
    enter_at(member, now);
    return true;
}

FL_INLINE void enter(struct fl_member *member, bool has_waited)
{
    struct fl_slot *slot = member->slot;
    if (member->timed) {
        fl_publish(&slot->progress, progress_of(member) | FL_ENTERING);
        member->record.enter_ns = fl_now();
        if (!has_waited)
            member->record.doorway_ns = member->record.enter_ns;
    }
    stamp_entry(member);
    fl_turn_step_inside(member, slot, progress_of(member));
}

void fl_turn_back_out(struct fl_member *member)
{
    /* Idle first, or the audit would see later arrivals pass a waiter. */
    fl_publish(&member->slot->progress, fl_progress_idle(member->sequence));
    member->segment.algorithm->withdraw(&member->segment, member->contender.id);
}

static int go_on_waiting(struct fl_member *member)
{
    int error = member->segment.algorithm->wait(&member->contender);
    if (error && error != EINPROGRESS)
        fl_turn_back_out(member);
    if (error)
        return error;
    if (member->contender.parking.slept_at)
        member->contender.served_at = member->contender.parking.slept_at;
    enter(member, true);
    return 0;
}

static int begin_waiting(struct fl_member *member)
{
    struct fl_slot *slot = member->slot;
    member->record.doorway_ns = fl_now();
    if (!member->timed)
        fl_publish(&slot->request_ns, member->record.doorway_ns);
    fl_publish(&slot->doorway_ns, member->record.doorway_ns);
    fl_publish(&slot->progress, progress_of(member) | FL_WAITING);
    member->contender.parking = (struct fl_parking){0};
    return go_on_waiting(member);
}

FL_INLINE int ask(struct fl_member *member)
{
    member->record.request_ns = member->timed ? fl_now() : 0;
    fl_publish(&member->slot->request_ns, member->record.request_ns);
    fl_answer_call(&member->segment, member->contender.id);
    fl_turn_announce(member->slot, progress_of(member));
    if (!member->segment.algorithm->doorway(&member->contender))
        return begin_waiting(member);
    enter(member, false);
    return 0;
}

static void forget_setbacks(struct fl_member *member)
{
    if (member->setbacks.count)
        fl_offer_to_be_passed(&member->contender);
    member->setbacks.count = 0;
}

/* To the audit, a request that was passed has given up, and the next is a new one. */
FL_APART int ask_again_while_passed(struct fl_member *member, int error)
{
    while (error == EAGAIN) {
        fl_note_setback(&member->contender, &member->setbacks);
        bool is_late = member->setbacks.count > 1 && fl_local_now() >= member->contender.deadline;
        error = is_late ? ETIMEDOUT : ask(member);
    }
    if (error != EINPROGRESS)
        forget_setbacks(member);
    return error;
}

int fl_turn_begin(struct fl_member *member, bool shared, uint64_t deadline)
{
    if (member->run.turns_granted)
        fl_run_close(member);
    member->contender.shared = shared;
    member->contender.deadline = deadline;
    bool has_entered = member->has_shortcut ? enter_by_shortcut(member)
                                            : member->segment.selections && enter_by_keys(member);
    int error = has_entered ? 0 : ask(member);
    return error ? ask_again_while_passed(member, error) : 0;
}

int fl_turn_resume(struct fl_member *member)
{
    fl_end_rest(&member->contender);
    return ask_again_while_passed(member, go_on_waiting(member));
}

void fl_turn_withdraw(struct fl_member *member)
{
    fl_turn_back_out(member);
    forget_setbacks(member);
}

static void write_record(struct fl_member *member, struct fl_record record)
{
    bool shared = member->contender.shared;
    uint32_t keys_place = fl_selection_place(&member->segment, member->contender.id);
    record.owner = member->owner | fl_record_owner(0, (shared ? FL_RECORD_SHARED : 0) |
                                                          keys_place << FL_RECORD_EXTRA_SHIFT);
    fl_outbox_write(member->outbox, member->sequence++, &record);
}

static void announce_leaving(struct fl_slot *slot)
{
    fl_publish(&slot->progress, (slot->progress & ~(uint64_t)FL_PROGRESS_PHASE) | FL_LEAVING);
}

FL_APART void end_timed(struct fl_member *member, bool may_open_run)
{
    if (member->recorded)
        announce_leaving(member->slot);
    fl_run_time_exit(member, may_open_run);
    struct fl_record record = member->record;
    if (member->run.turns_left)
        record.doorway_ns = FL_OPENS_RUN | member->untimed;
    if (member->recorded)
        write_record(member, record);
}

/* For an untimed turn that has outlasted its run. It gets a record if it was long, or not alone. */
FL_APART void end_late(struct fl_member *member)
{
    struct fl_slot *slot = member->slot;
    fl_run_close(member);
    member->contender.slice.taken++;
    if (member->recorded)
        announce_leaving(slot);
    /* The mark before the clock, or an intruder could move it past our exit. */
    uint64_t entered_by = fl_run_entered_by(member->contender.common, slot);
    uint64_t now = member->record.exit_ns = fl_now();
    if (member->recorded && entered_by < now)
        write_record(member, (struct fl_record){slot->request_ns, entered_by, entered_by, now, 0});
    else if (member->recorded)
        fl_publish(&slot->untimed, ++member->untimed);
}

void fl_turn_end(struct fl_member *member, bool may_open_run)
{
    struct fl_contender *self = &member->contender;
    if (member->has_shortcut && fl_turn_end_untimed(member))
        return;
    if (member->run.turns_left)
        end_late(member);
    else if (member->recorded || self->slice.entries_left)
        end_timed(member, may_open_run);
    fl_publish(&member->slot->progress, fl_progress_idle(member->sequence));
    if (member->run.turns_left)
        fl_run_show(member);
    if (member->gated)
        fl_sliced_step_out(self, member->record.exit_ns);
    else
        member->segment.algorithm->release(&member->segment, self->id);
    member->skips_clock = member->has_shortcut && !member->timed && !self->slice.entries_left;
}

void fl_turn_abandon(struct fl_member *member, int signal_number)
{
    member->slot->record_flags |= (uint32_t)signal_number % FL_RECORD_SIGNALS
                                  << FL_RECORD_SIGNAL_SHIFT;
    fl_slot_feign_death(&member->segment, member->contender.id);
    fl_offer_to_be_passed(&member->contender);
    member->sequence = fl_outbox_head(&member->segment, member->contender.id);
    fl_run_close(member);
}

void fl_turn_repair(struct fl_member *member)
{
    struct fl_common *common = member->segment.common;
    if (member->segment.selections) {
        fl_damage_repair(&member->segment, member->contender.id);
        return;
    }
    /* With several permits another holder can die while we are inside. That is not ours to clear.
     */
    if (common->last_death == member->seen_death)
        common->repaired_death = member->seen_death;
}
