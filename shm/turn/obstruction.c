#include "shm/turn/obstruction.h"

#include "shm/queue/selection.h"
#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

static bool conflicts(const struct fl_member *member, const struct fl_observation *other)
{
    return other->id != member->contender.id && !(other->shared && member->contender.shared) &&
           fl_selections_meet(&member->segment, member->contender.id, other->id);
}

static uint32_t count_in_queue(const struct fl_member *member)
{
    const struct fl_segment *segment = &member->segment;
    struct fl_observation own = fl_slot_observe(segment, member->contender.id);
    uint32_t count = 0;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        struct fl_observation other = fl_slot_observe(segment, id);
        count += other.phase != FL_IDLE && conflicts(member, &other) &&
                 fl_queue_order(&other, &own, (void *)segment->algorithm) < 0;
    }
    return count;
}

/* The first in line for a file has found the kernel's lock taken, and has had no ring since. */
static bool awaits_outsider(const struct fl_member *member)
{
    const struct fl_rest *rest = &member->contender.rest;
    return member->segment.algorithm->is_for_files && rest->bell == &member->segment.common->door &&
           *rest->bell == rest->token;
}

uint32_t fl_count_ahead(const struct fl_member *member)
{
    uint32_t count = count_in_queue(member);
    return count ? count : awaits_outsider(member);
}

static bool is_of_same_task(const struct fl_member *member, const struct fl_slot *slot)
{
    return slot->pid == member->pid && slot->thread == member->slot->thread &&
           slot->pid_namespace == member->slot->pid_namespace;
}

static bool holds_leave_no_room(const struct fl_member *member, bool only_of_own_task)
{
    const struct fl_segment *segment = &member->segment;
    uint32_t held = 0;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        if (only_of_own_task && !is_of_same_task(member, &segment->slots[id]))
            continue;
        struct fl_observation other = fl_slot_observe(segment, id);
        if (other.phase == FL_INSIDE && conflicts(member, &other) && !fl_slot_reap(segment, id))
            held += 1 + other.extra_permits;
    }
    return held + 1 + segment->escorts.count > segment->permits;
}

bool fl_waits_for_holders(const struct fl_member *member)
{
    return holds_leave_no_room(member, false) ||
           (awaits_outsider(member) && count_in_queue(member) == 0);
}

bool fl_waits_for_own_task(const struct fl_member *member)
{
    return holds_leave_no_room(member, true);
}
