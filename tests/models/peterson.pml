/* shm/algorithms/peterson.c. The switches are listed in docs/models.md.
 * Its one weak store only decides when a try gives up, and a quitter here may do so at any time. */
#define N 2
#include "shared.pml"

mtype = { SET_VICTIM, RAISE, READ_VICTIM };

byte victim;

#define YOU (1 - me)

inline tidy() { skip }
inline forget() { skip }
inline lowered() { ring(RING_LOAD, slot, AFTER_LEAVING) }

inline hold() {
    enter();
    at = LEAVE
}

inline end_doorway() {
    ADD(queued, me);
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
    :: d_step { at == IDLE -> ADD(asking, me); victim = me; at = RAISE }
    :: d_step { at == RAISE -> ADD(flags, me); end_doorway() }
#else
    :: d_step { at == IDLE -> ADD(asking, me); before[me] = queued; at = RAISE }
    :: d_step { at == RAISE -> ADD(flags, me); at = SET_VICTIM }
    :: d_step { at == SET_VICTIM -> victim = me; end_doorway() }
#endif
    :: d_step { at == LOOK && asleep[me] == NONE && !HAS(flags, YOU) -> hold() }
    :: d_step { at == LOOK && asleep[me] == NONE && HAS(flags, YOU) -> at = READ_VICTIM }
    :: d_step { at == READ_VICTIM && victim != me -> hold() }
    :: d_step { at == READ_VICTIM && victim == me -> obstruct(YOU, BIT(YOU)); at = PARK }
#include "steps.pml"
    od
}
