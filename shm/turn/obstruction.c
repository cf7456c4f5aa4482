#include "shm/turn/obstruction.h"

#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

static bool conflicts(const struct fl_member *member, const struct fl_observation *other)
{
    return other->id != member->contender.id && !(other->shared && member->contender.shared);
}

uint32_t fl_count_ahead(const struct fl_member *member)
{
    const struct fl_segment *segment = &member->segment;
    struct fl_observation own = fl_slot_observe(segment, member->contender.id);
    uint32_t count = 0;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        struct fl_observation other = fl_slot_observe(segment, id);
        count += other.phase != FL_IDLE && conflicts(member, &other) &&
                 fl_queue_order(&other, &own, (void *)segment->algorithm) < 0;
    }
    /* The first in line for a file has found the kernel's lock taken, and has had no ring since. */
    const struct fl_rest *rest = &member->contender.rest;
    bool awaits_outsider = segment->algorithm->is_for_files &&
                           rest->bell == &segment->common->door && *rest->bell == rest->token;
    return count ? count : awaits_outsider;
}

bool fl_waits_for_own_task(const struct fl_member *member)
{
    const struct fl_segment *segment = &member->segment;
    uint32_t held = 0;
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        const struct fl_slot *slot = &segment->slots[id];
        if (slot->pid != member->pid || slot->thread != member->slot->thread ||
            slot->pid_namespace != member->slot->pid_namespace)
            continue;
        struct fl_observation other = fl_slot_observe(segment, id);
        /* A dead process may have had our PID. */
        if (other.phase == FL_INSIDE && conflicts(member, &other) && !fl_slot_reap(segment, id))
            held += 1 + other.extra_permits;
    }
    return held + 1 + segment->escorts.count > segment->permits;
}
