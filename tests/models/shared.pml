/* What the lock models share: bells, parking, death, reaping and the properties.
 *
 * A process is a loop over steps, and `at` names its next one. A step makes one access to the
 * segment, with the private work around it, so a process can be delayed or die between any two.
 * A model defines lowered(), forget(), tidy(), PASSABLE(id), void_claim(id) and its own steps, then includes steps.pml. */

#ifndef N
#define N 3
#endif
#ifndef PERMITS
#define PERMITS 1
#endif
#ifndef DEATHS
#define DEATHS 0
#endif
/* Sets of IDs, as bit masks. Repeaters may ask for ever; the others ask at most once. */
#ifndef REPEATERS
#define REPEATERS EVERYBODY
#endif
#ifndef QUITTERS
#define QUITTERS 0
#endif
/* Those that run the protocol of release 1.0, which cannot be passed. */
#ifndef RELEASED
#define RELEASED 0
#endif
#ifndef PASSES
#define PASSES 0
#endif
#ifndef STOPS
#define STOPS 0
#endif

/* A sleeper whose timer may fire at any moment does not depend on bells, so they drop out. */
#ifdef TIMERS
#define BELLS 0
#else
#define BELLS 1
#endif

/* Where giving up and reaping start, and whether anybody sleeps at the door. */
#ifndef WITHDRAW
#define WITHDRAW LEAVE
#endif
#ifndef USES_DOOR
#define USES_DOOR (PERMITS > 1)
#endif

#define me _pid
#define BIT(id) (1 << (id))
#define EVERYBODY (BIT(N) - 1)
#define HAS(set, id) (((set) >> (id)) & 1)
#define COUNT(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2))
#define LOWEST(set) (HAS(set, 0) -> 0 : (HAS(set, 1) -> 1 : 2))
#define ADD(set, id) set = set | BIT(id)
#define DROP(set, id) set = set & ~BIT(id)
#define OTHERS(id) (flags & ~BIT(id))
#define EACH(id) for (id : 0 .. N - 1)
#define DOOR N
#define NONE 7

mtype = {
    IDLE, STOPPED, LOOK, PARK, LEAVE, LOWERED,
    RING_LOAD, RING_ALWAYS, RING_EXCHANGE, RING_WAKE,
    DEAD, TAKE_SLOT, READ_PID, RING_DOOR_ALWAYS, CLEAR_PID, CLEANED, FROZEN
};

byte flags;
byte scan[N];                 /* whose claim each process has yet to load */

/* A bell's counter only tells whether the word has changed, so the model keeps just that. */
byte announced;               /* bit 0 of each bell */
byte token[N] = NONE;         /* the bell for which a waiter holds a current token */
byte expected[N] = NONE;      /* the bell on which a ringer's exchange would succeed */
byte asleep[N] = NONE;

byte owned = EVERYBODY;       /* slots under a write lock */
byte named = EVERYBODY;       /* slots with a PID */
byte reading[N] = NONE;       /* the slot on which a reaper has a read lock */
byte deaths_left = DEATHS;
byte passes_left = PASSES;
byte stops_left = STOPS;
byte frozen;                  /* stopped for ever */

/* Only the properties depend on these. */
byte asking, inside, readers;
byte queued;                  /* past the doorway, and not yet gone */
byte before[N];               /* who was queued when this request began */

hidden byte i, other;

#define CONTENDER_STATE \
    mtype at = IDLE; mtype resume; byte ringing = NONE; byte bell = NONE; byte suspects; \
    byte slot = _pid; bool cleaning; bool again

#define CONFLICTING(set) ((set) & ~(HAS(readers, me) -> readers : 0))
#define exclusion (COUNT(CONFLICTING(inside)) < PERMITS)
#define arrival_order (COUNT(CONFLICTING(before[me])) < PERMITS)

/* Named, so that Spin's message says which property failed. */
hidden byte overlaps, overtakes;

inline enter() {
#ifdef ORDER
    overtakes = !arrival_order;
    assert(!overtakes);
#endif
    overlaps = !exclusion;
    assert(!overlaps);
    again = false;
    before[me] = 0;
    DROP(asking, me);
    ADD(inside, me);
    token[me] = NONE
}

inline depart() {
    DROP(asking, me);
    DROP(inside, me);
    DROP(queued, me);
    before[me] = 0;
    EACH(i) { DROP(before[i], me) }
    token[me] = NONE
}

#if BELLS
#define ring(how, which, continuation) at = how; ringing = which; resume = continuation
#else
#define ring(how, which, continuation) at = continuation
#endif

inline rung() {
    at = resume;
    resume = 0;
    ringing = NONE
}

/* The end of the algorithm's `leave`, which both owners and reapers run. */
#define AFTER_LEAVING (cleaning -> READ_PID : (HAS(REPEATERS, me) || again -> IDLE : STOPPED))

/* Sets the obstacle for the PARK step, less what this configuration never reads. */
#define obstruct(which, whom) bell = (BELLS -> which : NONE); suspects = (DEATHS -> whom : 0)

inline unpark(continuation) {
    bell = NONE;
    suspects = 0;
    at = continuation
}

/* turn.c: the request withdraws, and is made anew. */
inline ask_again() {
    again = true;
    unpark(WITHDRAW)
}

/* passing.c, as one step: the exchange, and the rings that follow it. */
inline pass(id) {
    void_claim(id);
    DROP(queued, id);
    EACH(i) {
        DROP(before[i], id);
        token[i] = (token[i] == id || token[i] == DOOR -> NONE : token[i]);
        asleep[i] = (asleep[i] == id || asleep[i] == DOOR -> NONE : asleep[i])
    }
    tidy()
}

#ifndef look_after_announcing
#define look_after_announcing() unpark(LOOK)
#endif

inline reap(id) {
#ifndef FAULT_REAP_WITHOUT_LOCK
    reading[me] = id;
#endif
    slot = id;
    DROP(suspects, slot);
    token[me] = NONE;
    cleaning = true;
    at = WITHDRAW
}

#ifdef LIVENESS
/* Accepts a run in which some request stays unanswered for ever. */
never {
    do
    :: true
    :: HAS(asking, 0) -> goto accept_0
    :: HAS(asking, 1) -> goto accept_1
    :: HAS(asking, 2) -> goto accept_2
    od;
accept_0: do :: HAS(asking, 0) od;
accept_1: do :: HAS(asking, 1) od;
accept_2: do :: HAS(asking, 2) od
}
#endif
