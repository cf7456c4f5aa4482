/* shm/algorithms/peterson.c. The switches are listed in docs/models.md.
 * Its one weak store is published by raising the flag. */
#define N 2
#include "shared.pml"

mtype = { SET_VICTIM, RAISE, READ_VICTIM, READ_CLAIM, COMMIT };

byte victim;
byte waiting, voided;         /* the claims */

#define YOU (1 - me)
#define IS_NEW (!HAS(RELEASED, me))
#define PASSABLE(id) (HAS(waiting & flags, id))

inline void_claim(id) { DROP(waiting, id); ADD(voided, id) }

inline tidy() { skip }
inline forget() { skip }
inline lowered() { ring(RING_LOAD, slot, AFTER_LEAVING) }

inline hold() { at = COMMIT }

inline begin() {
    ADD(asking, me);
    waiting = waiting | IS_NEW << me;
#ifndef FAULT_VOID_OUTLASTS_REQUEST
    DROP(voided, me)
#endif
}

inline end_doorway() {
    queued = queued | BIT(me) & ~voided;
#ifdef FAULT_SILENT_VICTIM
    at = LOOK
#else
    ring(RING_LOAD, me, LOOK)
#endif
}

active [N] proctype contender() {
    CONTENDER_STATE;

    do
#ifdef FAULT_VICTIM_BEFORE_FLAG
    :: d_step { at == IDLE -> begin(); victim = me; at = RAISE }
    :: d_step { at == RAISE -> ADD(flags, me); end_doorway() }
#else
    :: d_step { at == IDLE -> begin(); before[me] = queued; at = RAISE }
    :: d_step { at == RAISE -> ADD(flags, me); at = SET_VICTIM }
    :: d_step { at == SET_VICTIM -> victim = me; end_doorway() }
#endif
    :: d_step { at == LOOK && asleep[me] == NONE && !HAS(flags, YOU) -> hold() }
    :: d_step { at == LOOK && asleep[me] == NONE && HAS(flags, YOU) -> at = READ_VICTIM }
    :: d_step { at == READ_VICTIM && victim != me -> hold() }
    :: d_step { at == READ_VICTIM && victim == me -> at = READ_CLAIM }
    :: d_step { at == READ_CLAIM && IS_NEW && HAS(voided, YOU) -> hold() }
    :: d_step { at == READ_CLAIM && !(IS_NEW && HAS(voided, YOU)) -> obstruct(YOU, BIT(YOU)); at = PARK }
    :: d_step { at == LOOK && asleep[me] == NONE && IS_NEW && !HAS(waiting, me) -> ask_again() }
    :: d_step { at == COMMIT ->
            if
#ifndef FAULT_ENTERS_WITHOUT_SWAP
            :: IS_NEW && !HAS(waiting, me) -> ask_again()
#endif
            :: else -> DROP(waiting, me); enter(); at = LEAVE
            fi }
#include "steps.pml"
    od
}
