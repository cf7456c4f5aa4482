#include "proto/lock_message.h"

#include <stdlib.h>

#include "proto/memory.h"
#include "proto/text.h"
#include "shm/algorithm.h"
#include "shm/clock.h"
#include "shm/snapshot.h"

/* Each question to /proc costs microseconds, and only the front of a queue can hold it up. */
enum {
    ASKED_IF_STOPPED = 64
};

static Fairlock__Member *describe_member(struct arena *arena, const struct fl_segment *segment,
                                         const struct fl_observation *seen)
{
    Fairlock__Member *member = ARENA_NEW(arena, member);
    char label[FL_LABEL_SIZE];
    uint64_t now = fl_now();
    fl_slot_read_label(segment, seen->id, seen->pid, label);
    member->id = seen->id;
    member->pid = seen->pid;
    member->label = arena_bytes(arena, label);
    member->mode = (char *)mode_text(seen->shared);
    member->rank = seen->rank;
    if (seen->enter_ns)
        member->held_ns = fl_elapsed(seen->enter_ns, now);
    /* In the doorway the request time may still be that of an earlier turn. */
    if (seen->request_ns && (seen->enter_ns || seen->phase == FL_WAITING))
        member->waited_ns = fl_elapsed(seen->request_ns, seen->enter_ns ? seen->enter_ns : now);
    return member;
}

static size_t describe_members(struct arena *arena, const struct fl_segment *segment,
                               const struct fl_observation *seen, uint32_t count, uint32_t limit,
                               Fairlock__Member ***members)
{
    if (limit && count > limit)
        count = limit;
    *members = arena_array(arena, count, sizeof(Fairlock__Member *));
    for (uint32_t i = 0; i < count; i++) {
        (*members)[i] = describe_member(arena, segment, &seen[i]);
        (*members)[i]->stopped = i < ASKED_IF_STOPPED && fl_slot_is_stopped(segment, seen[i].id);
    }
    return count;
}

Fairlock__Lock *describe_lock(struct arena *arena, const struct fl_segment *segment,
                              uint32_t queue_limit)
{
    Fairlock__Lock *lock = ARENA_NEW(arena, lock);
    lock->name = arena_bytes(arena, segment->name);
    lock->algorithm = (char *)segment->algorithm->name;
    lock->capacity = segment->capacity;
    lock->permits = segment->permits;
    if (segment->algorithm->rank_name)
        lock->rank_name = (char *)segment->algorithm->rank_name;

    struct fl_queue queue = fl_queue_read(segment, true);
    must(queue.members);
    lock->consistent =
        !queue.dead_inside && segment->common->last_death == segment->common->repaired_death;
    lock->holder_count = queue.holder_count;
    lock->waiter_count = queue.count - queue.holder_count;
    lock->n_holders = describe_members(arena, segment, queue.members, lock->holder_count,
                                       queue_limit, &lock->holders);
    lock->n_waiters = describe_members(arena, segment, queue.members + queue.holder_count,
                                       lock->waiter_count, queue_limit, &lock->waiters);
    free(queue.members);
    return lock;
}

Fairlock__Lock *describe_broken_lock(struct arena *arena, const char *name, const char *problem)
{
    Fairlock__Lock *lock = ARENA_NEW(arena, lock);
    lock->name = arena_bytes(arena, name);
    lock->problem = arena_text(arena, problem);
    return lock;
}
