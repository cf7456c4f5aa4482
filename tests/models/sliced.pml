/* shm/algorithms/sliced.c. The switches are listed in docs/models.md.
 * The queue is an ideal one here, since bakery.pml covers it. Lanes are left out: they only delay
 * the front of the queue, by a time that runs out. A slice has two entries, and may end at any. */
#define WITHDRAW OPEN_GATE
#define USES_DOOR 1
#include "shared.pml"

mtype = { TRY_GATE, ADMIT, BACK_OUT, TICKET, TAKE_GATE, COMMIT, OPEN_GATE, EXIT, DONE };

byte gate = NONE;
byte ahead[N];                /* whose tickets are before this one's */
byte passable, voided;

/* With the gate in hand it counts as a holder, though an exchange that began earlier may land. */
#define PASSABLE(id) (HAS(passable, id) && (PASSES || gate != id))

inline tidy() { skip }
inline forget() { ahead[me] = 0 }

inline leave_line(id) {
    DROP(passable, id);
    EACH(i) { DROP(ahead[i], id) }
}

inline void_claim(id) { leave_line(id); ADD(voided, id) }

inline lowered() {
    leave_line(slot);
    DROP(voided, slot);
    ring(RING_LOAD, slot, AFTER_LEAVING)
}

inline open_gate(continuation) {
#ifdef FAULT_OPENS_ANYBODYS_GATE
    gate = NONE;
#else
    gate = (gate == slot -> NONE : gate);
#endif
#ifdef FAULT_SILENT_GATE
    at = continuation
#else
    ring(RING_LOAD, DOOR, continuation)
#endif
}

active [N] proctype contender() {
    CONTENDER_STATE;
    bool in_slice;

    do
    /* fl_turn_seize, and then fl_turn_keep or fl_turn_back_out */
#ifdef FAULT_GATE_WITHOUT_LOOKING
#define MAY_TRY_GATE true
#else
#define MAY_TRY_GATE (in_slice || !OTHERS(me))
#endif
    :: d_step { at == IDLE && MAY_TRY_GATE ->
            ADD(asking, me);
            before[me] = (in_slice -> 0 : queued);
            at = TRY_GATE }
    :: d_step { at == IDLE -> ADD(asking, me); before[me] = queued; at = TICKET }
    :: d_step { at == TRY_GATE && gate == NONE -> gate = me; at = ADMIT }
    :: d_step { at == TRY_GATE && gate != NONE -> at = BACK_OUT }
    :: d_step { at == ADMIT -> enter(); at = EXIT }
    :: d_step { at == ADMIT -> at = BACK_OUT }
    :: d_step { at == BACK_OUT -> open_gate(TICKET) }
    :: d_step { at == EXIT ->
#ifndef FAULT_SLICE_NEVER_ENDS
            in_slice = false;
#endif
            depart();
            open_gate(DONE) }
    :: d_step { at == DONE -> at = (HAS(REPEATERS, me) -> IDLE : STOPPED) }

    /* wait_for_turn */
    :: d_step { at == TICKET ->
            in_slice = false;
            ahead[me] = OTHERS(me) & ~voided;
            ADD(flags, me);
            ADD(passable, me);
            ADD(queued, me);
            at = LOOK }
    :: d_step { at == LOOK && asleep[me] == NONE ->
            if
            :: HAS(voided, me) -> ask_again()
            :: !HAS(voided, me) && ahead[me] ->
                other = LOWEST(ahead[me]);
                obstruct(other, ahead[me]);
                at = PARK
            :: else -> at = TAKE_GATE
            fi }
    :: d_step { at == TAKE_GATE && gate == NONE -> gate = me; at = COMMIT }
#ifdef FAULT_FRONT_IGNORES_GATE
    :: d_step { at == TAKE_GATE -> at = COMMIT }
#endif
    :: d_step { at == TAKE_GATE && gate != NONE -> obstruct(DOOR, BIT(gate)); at = PARK }
    :: d_step { at == COMMIT && HAS(voided, me) -> ask_again() }
    :: d_step { at == COMMIT && !HAS(voided, me) ->
            DROP(passable, me);
            enter();
            DROP(queued, me);
            in_slice = HAS(REPEATERS, me);
            at = OPEN_GATE }

    /* leave */
    :: d_step { at == OPEN_GATE ->
            if
            :: !cleaning -> depart()
            :: else -> in_slice = in_slice && slot != me
            fi;
            open_gate(LEAVE) }
#include "steps.pml"
    od
}
