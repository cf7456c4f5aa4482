#include "shm/turn/turn.h"

#include <errno.h>

#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

static uint64_t progress_of(const struct fl_member *member)
{
    return fl_turn_progress(member, member->contender.shared, member->recorded);
}

static void enter(struct fl_member *member, bool has_waited)
{
    struct fl_slot *slot = member->slot;
    if (member->timed) {
        fl_publish(&slot->progress, progress_of(member) | FL_ENTERING);
        member->record.enter_ns = fl_now();
        if (!has_waited)
            member->record.doorway_ns = member->record.enter_ns;
        fl_publish(&slot->doorway_ns, member->record.doorway_ns);
        fl_publish(&slot->enter_ns, member->record.enter_ns);
    }
    fl_turn_step_inside(member, slot, progress_of(member));
}

static void leave_queue(struct fl_member *member)
{
    /* Idle first, or the audit would see later arrivals pass a waiter. */
    fl_publish(&member->slot->progress, fl_progress_idle(member->sequence));
    member->segment.algorithm->withdraw(&member->segment, member->contender.id);
}

static int go_on_waiting(struct fl_member *member)
{
    int error = member->segment.algorithm->wait(&member->contender);
    if (error && error != EINPROGRESS)
        leave_queue(member);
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

static int ask(struct fl_member *member)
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
static int ask_again_while_passed(struct fl_member *member, int error)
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
    member->contender.shared = shared;
    member->contender.deadline = deadline;
    return ask_again_while_passed(member, ask(member));
}

int fl_turn_go_on_after_shortcut(struct fl_member *member, uint64_t deadline)
{
    member->contender.deadline = deadline;
    fl_answer_call(&member->segment, member->contender.id);
    fl_bakery_take_ticket(&member->contender);
    return ask_again_while_passed(member, begin_waiting(member));
}

int fl_turn_resume(struct fl_member *member)
{
    fl_end_rest(&member->contender);
    return ask_again_while_passed(member, go_on_waiting(member));
}

void fl_turn_withdraw(struct fl_member *member)
{
    leave_queue(member);
    forget_setbacks(member);
}

void fl_turn_abandon(struct fl_member *member, int signal_number)
{
    member->slot->record_flags |= (uint32_t)signal_number % FL_RECORD_SIGNALS
                                  << FL_RECORD_SIGNAL_SHIFT;
    fl_slot_feign_death(&member->segment, member->contender.id);
    fl_offer_to_be_passed(&member->contender);
    member->sequence = fl_outbox_head(&member->segment, member->contender.id);
}

void fl_turn_repair(struct fl_member *member)
{
    struct fl_common *common = member->segment.common;
    /* With several permits another holder can die while we are inside. That is not ours to clear.
     */
    if (common->last_death == member->seen_death)
        common->repaired_death = member->seen_death;
}
