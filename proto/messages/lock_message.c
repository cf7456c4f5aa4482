#include "proto/messages/lock_message.h"

#include <stdio.h>
#include <stdlib.h>

#include "proto/memory/memory.h"
#include "proto/messages/key_list.h"
#include "proto/messages/outsiders.h"
#include "shm/os/clock.h"
#include "shm/os/procfs.h"
#include "shm/queue/job.h"
#include "shm/queue/numbers.h"
#include "shm/queue/selection.h"
#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

/* Each question to /proc costs microseconds, and only the front of a queue can hold it up. */
enum {
    ASKED_IF_STOPPED = 64,
};

enum {
    NAMED_PERMITS = 12
};

static void describe_remaining(struct arena *arena, const struct fl_segment *segment, uint32_t id,
                               Fairlock__Member *member)
{
    struct fl_job job = fl_job_read(segment, id);
    member->min_hold_left_ns =
        job.kept_until_ns ? fl_max(fl_elapsed(fl_now(), job.kept_until_ns), 1) : 0;
    member->remaining_count = job.remaining_count;
    member->n_remaining = fl_job_named(&job);
    member->remaining = arena_array(arena, member->n_remaining, sizeof(Fairlock__Remaining *));
    for (size_t i = 0; i < member->n_remaining; i++) {
        struct fl_process process;
        member->remaining[i] = ARENA_NEW(arena, remaining);
        member->remaining[i]->pid = job.remaining[i];
        if (fl_slot_is_local(segment, id) && fl_process_read(job.remaining[i], &process))
            member->remaining[i]->name = arena_bytes(arena, process.name);
    }
}

struct safe_text name_remaining(const Fairlock__Member *member)
{
    struct safe_text names = {""};
    char *next = names.text;
    size_t named = (size_t)fl_min(member->n_remaining, FL_NAMED_REMAINING);
    for (size_t i = 0; i < named; i++) {
        ProtobufCBinaryData name = member->remaining[i]->name;
        next += sprintf(next, "%spid %u", i ? ", " : "", member->remaining[i]->pid);
        if (name.len)
            next += sprintf(next, " (%.64s)", printable_bytes(name.data, name.len).text);
    }
    if (member->min_hold_left_ns)
        sprintf(next, "its --min-hold, in %s", duration_text(member->min_hold_left_ns).text);
    else if (member->remaining_count > named)
        sprintf(next, " and %zu more", member->remaining_count - named);
    return names;
}

struct safe_text name_permits(const Fairlock__Member *member)
{
    struct safe_text names = {"-"};
    size_t length = 0;
    if (member->take > 1 && !member->n_permit_numbers)
        sprintf(names.text, "wants %u", member->take);
    for (size_t i = 0; i < member->n_permit_numbers && i < NAMED_PERMITS; i++)
        length +=
            (size_t)sprintf(names.text + length, "%s%u", i ? "," : "", member->permit_numbers[i]);
    if (member->n_permit_numbers > NAMED_PERMITS)
        sprintf(names.text + length, " and %zu more", member->n_permit_numbers - NAMED_PERMITS);
    return names;
}

struct safe_text remaining_text(const struct fl_segment *segment, uint32_t id)
{
    struct arena arena = {0};
    Fairlock__Member member = FAIRLOCK__MEMBER__INIT;
    describe_remaining(&arena, segment, id, &member);
    struct safe_text names = name_remaining(&member);
    arena_free(&arena);
    return names;
}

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
    member->passed = seen->passed;
    struct fl_keys keys;
    member->n_keys = describe_keys(arena, fl_keys_of_slot(segment, seen->id, &keys), &member->keys);
    if (fl_is_holding(seen))
        describe_remaining(arena, segment, seen->id, member);
    member->take = seen->extra_permits + 1;
    if (fl_is_holding(seen) && !seen->shared) {
        member->permit_numbers = arena_array(arena, member->take, sizeof(uint32_t));
        member->n_permit_numbers = (size_t)fl_min(
            member->take, fl_numbers_read(segment, seen->id, member->permit_numbers, member->take));
    }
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

void describe_algorithm(Fairlock__Lock *lock, const struct fl_algorithm *algorithm)
{
    lock->algorithm = (char *)algorithm->name;
    if (algorithm->rank_name)
        lock->rank_name = (char *)algorithm->rank_name;
}

Fairlock__Lock *describe_lock(struct arena *arena, const struct fl_segment *segment,
                              uint32_t queue_limit)
{
    Fairlock__Lock *lock = ARENA_NEW(arena, lock);
    lock->name = arena_bytes(arena, segment->title);
    describe_algorithm(lock, segment->algorithm);
    lock->capacity = segment->capacity;
    lock->permits = segment->permits;
    lock->transient = segment->transient;

    struct fl_queue queue = fl_queue_read(segment, true);
    must(queue.members);
    lock->consistent = !queue.dead_inside && fl_is_consistent(segment->common);
    lock->holder_count = queue.holder_count;
    lock->waiter_count = queue.count - queue.holder_count;
    lock->long_hold_ns = segment->common->long_hold_ns;
    for (const struct fl_observation *each = queue.members; each < queue.members + queue.count;
         each++) {
        if (each->enter_ns)
            lock->longest_hold_ns =
                fl_max(lock->longest_hold_ns, fl_elapsed(each->enter_ns, fl_now()));
        else if (each->phase == FL_WAITING && each->request_ns && !each->passed)
            lock->longest_wait_ns =
                fl_max(lock->longest_wait_ns, fl_elapsed(each->request_ns, fl_now()));
    }
    lock->n_holders = describe_members(arena, segment, queue.members, lock->holder_count,
                                       queue_limit, &lock->holders);
    lock->n_waiters = describe_members(arena, segment, queue.members + queue.holder_count,
                                       lock->waiter_count, queue_limit, &lock->waiters);
    free(queue.members);
    if (segment->algorithm->is_for_files) {
        lock->key = arena_bytes(arena, segment->name);
        add_outsiders(arena, lock);
    }
    return lock;
}

Fairlock__Lock *describe_broken_lock(struct arena *arena, const char *name, const char *problem)
{
    Fairlock__Lock *lock = ARENA_NEW(arena, lock);
    lock->name = arena_bytes(arena, name);
    if (fl_name_is_file_key(name))
        lock->key = lock->name;
    lock->problem = arena_text(arena, problem);
    return lock;
}
