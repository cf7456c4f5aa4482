/* Taking several permits, and permit numbers: shm/algorithms/escorts.c and shm/queue/numbers.c.
 *
 * Processes 0 and 1 take TAKE_0 and TAKE_1, and process 2 takes one. Taking a ticket is one step,
 * and so is counting those ahead: bakery.pml shows that each ticket behaves so. Anybody may
 * stop asking, so no rival need be left to reap. */

#define N 3
#ifndef PERMITS
#define PERMITS 2
#endif
#ifndef TAKE_0
#define TAKE_0 2
#endif
#ifndef TAKE_1
#define TAKE_1 2
#endif
#ifndef DEATHS
#define DEATHS 0
#endif
#ifndef PASSES
#define PASSES 0 /* tickets voided, and the gatherer's word taken over, rightly or wrongly */
#endif
#ifndef RELEASED
#define RELEASED 0 /* 4: process 2 has no number, and frees none as it reaps */
#endif

#define me _pid
#define TAKE(id) (id == 0 -> TAKE_0 : (id == 1 -> TAKE_1 : 1))
#define OLD ((RELEASED >> me) & 1)
#define IDS (3 * N)
#define ID(process, nth) (3 * (process) + (nth))
#define LEADER ID(me, TAKE(me) - 1)
#define WEIGHT(id) (inside[id] * TAKE(id))
#define NOBODY 7
#define FREE 0
#define LAPSED 9 /* a name from an earlier generation */

mtype = { IDLE, GATHER, TICKET, GATHERED, WAIT, COMMIT, NUMBER, HOLD, FREE_NUMBERS, LEAVE, DEAD, GONE };

byte place[IDS]; /* in the queue, from 1; 0 with no ticket, or a void one */
bool entered[IDS];
byte length;
byte gatherer = NOBODY;
byte name[PERMITS]; /* beside each number: the process, plus one */
bool dead[N];
byte deaths, passes;

/* Only the properties depend on these. */
bool inside[N], asking[N];
byte numbers[N];

hidden byte i, overlaps, shares_number;

inline drop(id) {
    for (i : 0 .. IDS - 1) {
        place[i] = (place[id] && place[i] > place[id] -> place[i] - 1 : place[i])
    }
    length = length - (place[id] > 0);
    place[id] = 0;
    entered[id] = false
}

inline rename(process, to) {
    for (i : 0 .. PERMITS - 1) { name[i] = (name[i] == process + 1 -> to : name[i]) }
    skip
}

/* The leader's numbers go with its flag, unless the reaper is of release 1.0. */
inline reap(id) {
    if
    :: id % 3 == TAKE(id / 3) - 1 && !OLD -> rename(id / 3, FREE)
    :: else
    fi;
    drop(id)
}

#ifdef REUSE
#define HEIRS true
#else
#define HEIRS false
#endif
#define HAS_NAME(id) (name[0] == id + 1 || name[1] == id + 1 || name[PERMITS - 1] == id + 1)
/* A waiter probes the ticket just before its own, and the first waiting ticket with all that are in
 * its way. */
#define IS_WAITING(id) (place[id] && !entered[id] && !((RELEASED >> (id / 3)) & 1))
#define LEADER_OF(id) ID(id / 3, TAKE(id / 3) - 1)
#define HEADS(id) (IS_WAITING(id) && (id == LEADER_OF(id) || !place[LEADER_OF(id)]))
#define HEADS_BEFORE(id, at) (HEADS(id) && place[id] < at)
#define ANY_HEAD_BEFORE(at) (HEADS_BEFORE(0, at) || HEADS_BEFORE(1, at) || HEADS_BEFORE(2, at) || \
                             HEADS_BEFORE(3, at) || HEADS_BEFORE(4, at) || HEADS_BEFORE(5, at) || \
                             HEADS_BEFORE(6, at))
#ifdef FAULT_FIRST_PROBES_ONLY_ONE
#define PROBES_THE_FRONT ANY_HEAD_BEFORE(place[LEADER])
#else
#define PROBES_THE_FRONT true
#endif
#define CAN_REAP(id) (dead[id / 3] && place[id] && place[id] < place[LEADER] && \
                      (place[id] + 1 == place[LEADER] || \
                       (PROBES_THE_FRONT && !ANY_HEAD_BEFORE(place[id]))))
#define CAN_PASS(id) (passes < PASSES && IS_WAITING(id))
#define FOR_EACH_ID(step) step(0) step(1) step(2) step(3) step(4) step(5) step(6)
#define REAP(id) :: d_step { at == WAIT && CAN_REAP(id) -> reap(id) }
#define PASS(id) :: d_step { at == IDLE && CAN_PASS(id) -> passes++; drop(id) }

active [N] proctype contender() {
    mtype at = IDLE;
    byte nth, number;

    do
    :: d_step { at == IDLE -> asking[me] = true; at = (TAKE(me) > 1 -> GATHER : TICKET) }
#ifndef LIVENESS
    :: d_step { at == IDLE || at == DEAD -> at = GONE }
    :: at == GONE -> break
#endif
    :: d_step { at == GATHER && (gatherer == NOBODY || dead[gatherer]) -> gatherer = me; at = TICKET }
#ifdef FAULT_GATHER_TOGETHER
    :: d_step { at == GATHER -> at = TICKET }
#define IS_DISPLACED false
#else
    :: d_step { at == GATHER && passes < PASSES -> passes++; gatherer = me; at = TICKET }
#define IS_DISPLACED (TAKE(me) > 1 && gatherer != me)
#endif
    :: d_step { at == TICKET -> length++; place[ID(me, nth)] = length; nth++; at = GATHERED }
    :: d_step { at == GATHERED ->
            if
            :: IS_DISPLACED -> nth = 0; at = LEAVE
            :: !IS_DISPLACED && nth < TAKE(me) -> at = TICKET
            :: else -> gatherer = (gatherer == me -> NOBODY : gatherer); nth = TAKE(me); at = WAIT
            fi }
    :: d_step { at == WAIT && place[LEADER] <= PERMITS -> at = COMMIT }
    :: d_step { at == COMMIT ->
            nth--;
            if
#ifdef FAULT_COMMITS_ONLY_LEADER
            :: !place[LEADER] -> nth = 0; at = LEAVE
#else
            :: !place[ID(me, nth)] -> nth = 0; at = LEAVE
#endif
            :: else ->
                entered[ID(me, nth)] = true;
                inside[me] = nth == 0;
                overlaps = WEIGHT(0) + WEIGHT(1) + WEIGHT(2) > PERMITS;
                assert(!overlaps);
                at = (nth -> COMMIT : (OLD -> HOLD : NUMBER))
            fi }

    :: d_step { at == NUMBER && (name[0] == FREE || name[0] == LAPSED) -> number = 0; at = HOLD }
    :: d_step { at == NUMBER && (name[1] == FREE || name[1] == LAPSED) -> number = 1; at = HOLD }
#if PERMITS > 2
    :: d_step { at == NUMBER && (name[2] == FREE || name[2] == LAPSED) -> number = 2; at = HOLD }
#endif
#ifndef FAULT_WAITS_FOR_DEAD_NUMBERS
    :: d_step { at == NUMBER && dead[0] && HAS_NAME(0) -> rename(0, FREE) }
    :: d_step { at == NUMBER && dead[1] && HAS_NAME(1) -> rename(1, FREE) }
    :: d_step { at == NUMBER && dead[2] && HAS_NAME(2) -> rename(2, FREE) }
#endif
    /* The exchange, which follows the look. */
    :: d_step { at == HOLD && !OLD && nth < TAKE(me) ->
            if
#ifndef FAULT_STORES_NAME
            :: name[number] != FREE && name[number] != LAPSED
#endif
            :: else ->
                name[number] = me + 1;
                shares_number = ((numbers[0] | numbers[1] | numbers[2]) >> number) & 1;
                assert(!shares_number);
                numbers[me] = numbers[me] | 1 << number;
                nth++
            fi;
            number = 0;
            at = (nth < TAKE(me) -> NUMBER : HOLD) }
    :: d_step { at == HOLD && (OLD || nth == TAKE(me)) ->
            asking[me] = false; inside[me] = false; numbers[me] = 0; nth = 0; at = FREE_NUMBERS }
    :: d_step { at == FREE_NUMBERS -> rename(me, FREE); at = LEAVE }
    :: d_step { at == LEAVE ->
            drop(ID(me, nth));
            nth = (nth + 1) % TAKE(me);
            at = (nth -> LEAVE : IDLE) }

    FOR_EACH_ID(REAP)
    FOR_EACH_ID(PASS)
    :: d_step { deaths < DEATHS && at != IDLE && at != DEAD && at != GONE ->
            deaths++;
            dead[me] = true;
            asking[me] = false; inside[me] = false; numbers[me] = 0; nth = 0; number = 0;
            at = DEAD }
    /* An heir to all its process-IDs, which may be of release 1.0 and free no number. */
    :: d_step { at == DEAD && gatherer != me && !place[ID(me, 0)] && !place[ID(me, 1)] &&
                !place[ID(me, 2)] && HEIRS ->
            rename(me, LAPSED); dead[me] = false; at = IDLE }
    od
}

#ifdef LIVENESS
/* Accepts a run in which a request is kept out for ever, once it has its tickets. */
#define WAITS(id) (asking[id] && !inside[id] && place[ID(id, TAKE(id) - 1)])
never {
    do
    :: true
    :: WAITS(0) -> goto accept_0
    :: WAITS(2) -> goto accept_2
    od;
accept_0: do :: WAITS(0) od;
accept_2: do :: WAITS(2) od
}
#endif
