/* A process's membership of one lock: joining it, and taking turns with their time stamps. */
#ifndef FAIRLOCK_SHM_MEMBER_H
#define FAIRLOCK_SHM_MEMBER_H

#include "shm/algorithm.h"
#include "shm/clock.h"
#include "shm/outbox.h"

struct fl_membership {
    const char *label;
    bool recorded;      /* write intervals to the outbox */
    bool wraps_command; /* takes one turn, for a child process */
};

struct fl_member {
    struct fl_contender contender;
    struct fl_slot *slot;
    uint64_t sequence;   /* of the next record */
    uint64_t progress;   /* the slot's, less the phase */
    uint64_t seen_death; /* the last death, as of our entry */
    struct fl_record record;
    uint32_t pid;
    bool recorded;
    bool timed;
    int directory; /* holds our presence */
    struct fl_segment segment;
};

/* Opens the lock, creating it if need be, and takes a process-ID. */
int fl_member_join(struct fl_member *member, const struct fl_namespace *space, const char *name,
                   const struct fl_settings *settings, const struct fl_membership *membership);

/* Gives the process-ID back. The member must not hold the lock. */
void fl_member_resign(struct fl_member *member);

/* Closes descriptors and nothing else, as a forked child must. */
void fl_member_disown(struct fl_member *member);

/* The part of fl_member_enter that waits. */
int fl_member_queue(struct fl_member *member);

/* Ends a hold as a death inside would. */
void fl_member_abandon(struct fl_member *member);

/* Declares repaired every death that this holder was told of. */
void fl_member_repair(struct fl_member *member);

/* Release: a reader that sees a phase or stamp must see the stamps before it, and a reaper the
 * record before it. Partner: the loads in fl_slot_observe and in end_turn. */
static inline void fl_publish(_Atomic uint64_t *field, uint64_t value)
{
    atomic_store_explicit(field, value, memory_order_release);
}

static inline void fl_member_set_phase(struct fl_member *member, enum fl_phase phase)
{
    fl_publish(&member->slot->progress, member->progress | phase);
}

/* Tells the threads of one process apart without giving away an address. */
static inline uint32_t fl_thread_tag(void)
{
    uint64_t address = (uintptr_t)__builtin_thread_pointer();
    return (uint32_t)(address * UINT64_C(0x9e3779b97f4a7c15) >> 32);
}

static inline void fl_member_stamp_entry(struct fl_member *member, bool waited)
{
    fl_member_set_phase(member, FL_ENTERING);
    member->record.enter_ns = fl_now();
    if (!waited) {
        member->record.doorway_ns = member->record.enter_ns;
        fl_publish(&member->slot->doorway_ns, member->record.doorway_ns);
    }
    fl_publish(&member->slot->enter_ns, member->record.enter_ns);
}

/* Returns 0 with the lock held, ETIMEDOUT or ECANCELED. */
static inline int fl_member_enter(struct fl_member *member, bool shared, uint64_t deadline)
{
    struct fl_slot *slot = member->slot;
    member->contender.shared = shared;
    member->contender.deadline = deadline;
    member->progress = fl_progress_idle(member->sequence) | (shared ? FL_PROGRESS_SHARED : 0) |
                       (member->recorded ? FL_PROGRESS_RECORDED : 0);
    /* Relaxed, here and for `unrecorded`: the phase that follows publishes them. */
    atomic_store_explicit(&slot->thread, fl_thread_tag(), memory_order_relaxed);
    member->record.request_ns = member->timed ? fl_now() : 0;
    fl_publish(&slot->request_ns, member->record.request_ns);
    fl_member_set_phase(member, FL_DOORWAY);

    bool waited = !member->segment.algorithm->doorway(&member->contender);
    int error = waited ? fl_member_queue(member) : 0;
    if (error)
        return error;

    if (member->timed)
        fl_member_stamp_entry(member, waited);
    if (!member->recorded)
        atomic_store_explicit(&slot->unrecorded, slot->unrecorded + 1, memory_order_relaxed);
    fl_member_set_phase(member, FL_INSIDE);
    /* Death strikes between instructions, like a signal: the compiler must not move the caller's
     * writes above the phase that tells a reaper of them. */
    atomic_signal_fence(memory_order_seq_cst);
    member->seen_death = member->segment.common->last_death;
    return 0;
}

static inline bool fl_member_found_damage(const struct fl_member *member)
{
    return member->seen_death != member->segment.common->repaired_death;
}

static inline void fl_member_exit(struct fl_member *member)
{
    const struct fl_segment *segment = &member->segment;
    if (member->recorded) {
        fl_member_set_phase(member, FL_LEAVING);
        member->record.exit_ns = fl_now();
        member->record.owner =
            fl_record_owner(member->pid, member->contender.shared ? FL_RECORD_SHARED : 0);
        fl_outbox_write(&segment->outboxes[member->contender.id], member->sequence++,
                        &member->record);
    }
    fl_publish(&member->slot->progress, fl_progress_idle(member->sequence));
    segment->algorithm->release(segment, member->contender.id);
}

#endif
