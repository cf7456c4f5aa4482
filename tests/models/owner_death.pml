/* How a death inside becomes EOWNERDEAD: end_turn in shm/queue/slots.c, and shm/turn.{h,c}.
 * The lock itself is a counter of raised flags. Steps are written as in shared.pml. */

#define N 3
#ifndef PERMITS
#define PERMITS 1
#endif
#ifndef DEATHS
#define DEATHS 2
#endif

#define me _pid
#define BIT(id) (1 << (id))
#define HAS(set, id) (((set) >> (id)) & 1)
#define COUNT(set) (HAS(set, 0) + HAS(set, 1) + HAS(set, 2))
#define ADD(set, id) set = set | BIT(id)
#define DROP(set, id) set = set & ~BIT(id)
#define NONE 7

mtype = {
    IDLE, SET_INSIDE, READ_DEATH, READ_REPAIRED, HOLD, REPAIR, SET_IDLE, RELEASE,
    DEAD, READ_PROGRESS, READ_LAST, CHECK_PROGRESS, EXCHANGE, END_TURN, WITHDRAW, CLEANED
};

byte flags, inside;           /* inside: slots whose phase is FL_INSIDE */
byte generation[N] = 1;
byte last_death, repaired_death;
byte owned = BIT(N) - 1;
byte reading[N] = NONE;
byte deaths;

/* Only the properties depend on these: sets of deaths, numbered in order. */
byte unrepaired, reaped;
byte corpse[N];               /* the death in each slot, until it is reaped */
byte known[N];                /* the unrepaired deaths when each holder read last_death */
byte due[N];                  /* those of them that had been reaped */

hidden byte death_missed, false_alarm;

#ifdef FAULT_NO_GENERATION
#define DEATH (N + slot)
#else
#define DEATH (generation[slot] * N + slot)
#endif
#define NAME_OF(value) ((value) % 16)
#ifndef FAULT_MARKS_NOT_COUNTED
#define MARK ((last / 16 + 1) % 16 * 16 + DEATH)
#else
#define MARK DEATH
#endif

inline forget() {
    seen = 0;
    last = 0;
    slot = me;
    known[me] = 0;
    due[me] = 0;
    reading[me] = NONE
}

inline reap(id) {
    reading[me] = id;
    slot = id;
    at = READ_PROGRESS
}

active [N] proctype member() {
    mtype at = IDLE;
    byte seen, last, slot = _pid;

    do
    :: d_step { at == IDLE && COUNT(flags) < PERMITS -> ADD(flags, me); at = SET_INSIDE }
    :: d_step { at == SET_INSIDE -> ADD(inside, me); at = READ_DEATH }
    :: d_step { at == READ_DEATH ->
            seen = last_death;
            known[me] = unrepaired;
            due[me] = unrepaired & reaped;
            at = READ_REPAIRED }
    :: d_step { at == READ_REPAIRED ->
            death_missed = seen == repaired_death && (due[me] & unrepaired);
            assert(!death_missed);
            /* With several permits, a repair can race a report. */
            false_alarm = PERMITS == 1 && seen != repaired_death && !unrepaired;
            assert(!false_alarm);
            due[me] = 0;
            at = HOLD }
    :: d_step { at == HOLD && last_death == seen -> at = REPAIR }
    :: d_step { at == HOLD -> forget(); at = SET_IDLE }
    :: d_step { at == REPAIR ->
#ifndef FAULT_REPAIR_NOT_STORED
            repaired_death = seen;
#endif
            unrepaired = unrepaired & ~known[me];
            forget();
            at = SET_IDLE }
    :: d_step { at == SET_IDLE -> DROP(inside, me); at = RELEASE }
    :: d_step { at == RELEASE -> DROP(flags, me); at = IDLE }

    :: d_step { deaths < DEATHS && at != IDLE && at != DEAD ->
            if
            :: HAS(inside, me) && !corpse[me] -> corpse[me] = BIT(deaths); ADD(unrepaired, deaths)
            :: else
            fi;
            deaths++;
            DROP(owned, me);
            forget();
            at = DEAD }

    /* Anybody may reap anybody, a newcomer to the slot included. */
    :: d_step { (at == IDLE || at == DEAD) && !HAS(owned, 0) -> reap(0) }
    :: d_step { (at == IDLE || at == DEAD) && !HAS(owned, 1) -> reap(1) }
    :: d_step { (at == IDLE || at == DEAD) && !HAS(owned, 2) -> reap(2) }
    :: d_step { at == DEAD && reading[0] != me && reading[1] != me && reading[2] != me ->
            ADD(owned, me);
            at = READ_PROGRESS }

    :: d_step { at == READ_PROGRESS -> at = (HAS(inside, slot) -> READ_LAST : WITHDRAW) }
    :: d_step { at == READ_LAST -> last = last_death; at = CHECK_PROGRESS }
    :: d_step { at == CHECK_PROGRESS ->
            if
#ifdef FAULT_NO_PROGRESS_CHECK
            :: NAME_OF(last) != DEATH -> at = EXCHANGE
#else
            :: NAME_OF(last) != DEATH && HAS(inside, slot) -> at = EXCHANGE
#endif
            :: else -> last = 0; at = END_TURN
            fi }
    :: d_step { at == EXCHANGE ->
            if
            :: last_death == last -> last_death = MARK; last = 0; at = END_TURN
            :: else -> last = last_death; at = CHECK_PROGRESS
            fi }
    :: d_step { at == END_TURN -> DROP(inside, slot); at = WITHDRAW }
    :: d_step { at == WITHDRAW ->
            DROP(flags, slot);
            reaped = reaped | corpse[slot];
            corpse[slot] = 0;
            at = CLEANED }
    :: d_step { at == CLEANED ->
            if
            :: slot == me && HAS(owned, me) -> generation[me]++
            :: else
            fi;
            forget();
            at = (HAS(owned, me) -> IDLE : DEAD) }
    od
}
