#include "shm/turn/turn.h"

#include <errno.h>

#include "shm/queue/passing.h"
#include "shm/queue/slots.h"

static uint64_t progress_of(const struct fl_member *member)
{
    return fl_turn_progress(member, member->contender.shared, member->recorded);
}

static int wait_in_queue(struct fl_member *member, uint64_t deadline)
{
    const struct fl_segment *segment = &member->segment;
    struct fl_slot *slot = member->slot;
    member->record.doorway_ns = fl_now();
    if (!member->timed)
        fl_publish(&slot->request_ns, member->record.doorway_ns);
    fl_publish(&slot->doorway_ns, member->record.doorway_ns);
    fl_publish(&slot->progress, progress_of(member) | FL_WAITING);
    member->contender.deadline = deadline;
    member->contender.parking = (struct fl_parking){0};
    int error = segment->algorithm->wait(&member->contender);
    if (error) {
        /* Idle first, or the audit would see later arrivals pass a waiter. */
        fl_publish(&slot->progress, fl_progress_idle(member->sequence));
        segment->algorithm->withdraw(segment, member->contender.id);
    } else if (member->contender.parking.slept_at) {
        member->contender.served_at = member->contender.parking.slept_at;
    }
    return error;
}

static int go_on_from_doorway(struct fl_member *member, bool won, uint64_t deadline)
{
    struct fl_slot *slot = member->slot;
    int error = won ? 0 : wait_in_queue(member, deadline);
    if (error)
        return error;
    if (member->timed) {
        fl_publish(&slot->progress, progress_of(member) | FL_ENTERING);
        member->record.enter_ns = fl_now();
        if (won)
            member->record.doorway_ns = member->record.enter_ns;
        fl_publish(&slot->doorway_ns, member->record.doorway_ns);
        fl_publish(&slot->enter_ns, member->record.enter_ns);
    }
    fl_turn_step_inside(member, slot, progress_of(member));
    return 0;
}

static int ask(struct fl_member *member, uint64_t deadline)
{
    member->record.request_ns = member->timed ? fl_now() : 0;
    fl_publish(&member->slot->request_ns, member->record.request_ns);
    fl_answer_call(&member->segment, member->contender.id);
    fl_turn_announce(member->slot, progress_of(member));
    return go_on_from_doorway(member, member->segment.algorithm->doorway(&member->contender),
                              deadline);
}

/* To the audit, a request that was passed has given up, and the next is a new one. */
static int ask_again_while_passed(struct fl_member *member, int error, uint64_t deadline)
{
    struct fl_setbacks setbacks = {0};
    while (error == EAGAIN) {
        fl_note_setback(&member->contender, &setbacks);
        error =
            setbacks.count > 1 && fl_local_now() >= deadline ? ETIMEDOUT : ask(member, deadline);
    }
    if (setbacks.count)
        fl_offer_to_be_passed(&member->contender);
    return error;
}

int fl_turn_begin(struct fl_member *member, bool shared, uint64_t deadline)
{
    member->contender.shared = shared;
    return ask_again_while_passed(member, ask(member, deadline), deadline);
}

int fl_turn_go_on_after_shortcut(struct fl_member *member, uint64_t deadline)
{
    fl_answer_call(&member->segment, member->contender.id);
    fl_bakery_take_ticket(&member->contender);
    return ask_again_while_passed(member, go_on_from_doorway(member, false, deadline), deadline);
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
