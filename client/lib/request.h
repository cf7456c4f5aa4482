/* A request that may have to wait. One step function serves the calls that block, fairlock_await
 * and the descriptor. */
#ifndef FAIRLOCK_CLIENT_LIB_REQUEST_H
#define FAIRLOCK_CLIENT_LIB_REQUEST_H

#include "client/lib/handle.h"
#include "shm/turn/turn.h"

/* The deadline of a request that gives EINPROGRESS rather than sleep. It never comes, but unlike
 * one that waits for ever, such a request does not yield the processor. */
#define FL_LEAVE_PENDING (FL_FOREVER - 1)

/* Returns what the public call does. */
int fl_request_begin(fairlock *lock, bool shared, uint64_t deadline);

__attribute__((cold)) int fl_back_out_of_wreck(fairlock *lock);
/* EOWNERDEAD, or 0 if the damage is to other keys. */
__attribute__((cold)) int fl_tell_of_death(const fairlock *lock);

/* The last step of a request that has won. */
FL_INLINE int fl_entered(fairlock *lock)
{
    /* Only now, since a wipe may have taken the flags of those ahead while we waited. */
    if (!fl_segment_has_magic(&lock->member.segment))
        return fl_back_out_of_wreck(lock);
    bool damaged = fl_turn_finds_damage(&lock->member);
    lock->state = FL_HANDLE_HELD;
    return damaged ? fl_tell_of_death(lock) : 0;
}

#endif
