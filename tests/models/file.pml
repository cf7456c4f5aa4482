/* The queue of a file, shm/algorithms/file.c, over an ideal queue and the kernel's lock.
 *
 * Process 0 reads, 1 writes and 2 reads. With DEPENDS, 0 keeps its hold until 2 has had one, as a
 * script may under flock(1). OUTSIDERS go straight to the kernel. */

#define N 3
#ifndef OUTSIDERS
#define OUTSIDERS 0
#endif
#ifndef STOPS
#define STOPS 0
#endif

#ifndef CLOSERS
#define CLOSERS 0 /* who may lose the kernel's lock inside, by closing descriptors */
#endif

#define me _pid
#define READS(id) (id != 1)
#define CONFLICT(id) (id != me && !(READS(id) && READS(me)))
#define ANY(test) (test(0) || test(1) || test(2))
#define BLOCKS_IN_KERNEL(id) (holds[id] && CONFLICT(id))
#define BLOCKS_IN_QUEUE(id) (place[id] && place[id] < place[me] && CONFLICT(id))
#define BLOCKS_INSIDE(id) (inside[id] && CONFLICT(id))

mtype = { IDLE, QUEUED, KERNEL, COMMIT, STEP_OUT, HOLD, DONE };

byte place[N]; /* in the queue, from 1; 0 with no ticket, or a void one */
bool holds[N]; /* the kernel's lock */
bool frozen[N];
byte stops;

/* Only the properties depend on these. */
bool inside[N], has_entered[N];

hidden byte i, overlaps;

inline drop(id) {
    for (i : 0 .. N - 1) { place[i] = (place[id] && place[i] > place[id] -> place[i] - 1 : place[i]) }
    place[id] = 0
}

inline enter() {
    overlaps = ANY(BLOCKS_INSIDE);
    assert(!overlaps);
    inside[me] = true;
    has_entered[me] = true;
    at = HOLD
}

#ifdef DEPENDS
#define MAY_LEAVE (me != 0 || has_entered[2] || frozen[2])
#else
#define MAY_LEAVE true
#endif
#if CLOSERS && !defined(FAULT_TRUSTS_KERNEL)
#define SEES_STRAGGLER ANY(BLOCKS_INSIDE)
#else
#define SEES_STRAGGLER false
#endif
/* Nobody asks the kernel only to look, so an outsider's hold is not seen. */
#define IS_SEEN(id) (inside[id] && !((OUTSIDERS >> id) & 1))
#define LOOKS_FREE_FOR(id) (!IS_SEEN(1) && (READS(id) || !(IS_SEEN(0) || IS_SEEN(2))))
#define IS_DUE(id) (LOOKS_FREE_FOR(id) || (frozen[id] && LOOKS_FREE_FOR(me)))

active [N] proctype user() {
    mtype at = IDLE;

    do
    :: d_step { at == IDLE ->
            if
            :: (OUTSIDERS >> me) & 1 -> at = KERNEL
            :: else -> place[me] = 1 + (place[0] > 0) + (place[1] > 0) + (place[2] > 0); at = QUEUED
            fi }
    :: d_step { at == QUEUED && !ANY(BLOCKS_IN_QUEUE) -> at = KERNEL }
#ifndef FAULT_READERS_NEVER_PASS
    :: d_step { at == QUEUED && READS(me) && !holds[1] -> holds[me] = true; at = COMMIT }
#endif
#ifndef FAULT_NOBODY_PASSES
    /* Not only the stopped: whoever's turn has come may be passed wrongly. */
    :: d_step { at == QUEUED && place[0] == 1 && me != 0 && IS_DUE(0) -> drop(0) }
    :: d_step { at == QUEUED && place[1] == 1 && me != 1 && IS_DUE(1) -> drop(1) }
    :: d_step { at == QUEUED && place[2] == 1 && me != 2 && IS_DUE(2) -> drop(2) }
#endif
#ifdef FAULT_TRUSTS_QUEUE
    :: d_step { at == KERNEL -> holds[me] = true; at = COMMIT }
#else
    :: d_step { at == KERNEL && !ANY(BLOCKS_IN_KERNEL) -> holds[me] = true; at = COMMIT }
#endif
    :: d_step { at == COMMIT && SEES_STRAGGLER -> holds[me] = false; at = KERNEL }
    :: d_step { at == COMMIT && !SEES_STRAGGLER ->
            if
            :: place[me] || (OUTSIDERS >> me) & 1 -> at = STEP_OUT
            :: else -> holds[me] = false; at = IDLE
            fi }
    :: d_step { at == STEP_OUT -> drop(me); enter() }
    :: d_step { at == HOLD && holds[me] && (CLOSERS >> me) & 1 -> holds[me] = false }
    :: d_step { at == HOLD && MAY_LEAVE -> inside[me] = false; holds[me] = false; at = DONE }
    :: d_step { (at == QUEUED || at == KERNEL) && stops < STOPS ->
            stops++; frozen[me] = true; at = DONE }
    :: at == DONE -> break
    od
}
