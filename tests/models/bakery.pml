/* shm/algorithms/bakery*.c. The switches are listed in docs/models.md. */
#if !defined(TIMERS) && (!defined(PERMITS) || PERMITS == 1)
/* still_has_place. Without bells it only repeats a verdict, so there it is left out. */
#define GLANCES
#define look_after_announcing() \
    if :: watched_label[me] == CHOOSING -> unpark(LOOK) :: else -> at = GLANCE_AT_FLAG fi
#endif
#include "shared.pml"

mtype = {
    RAISE, CHECK_ALONE, MARK_ALONE, READ_FLAGS, READ_LABEL, PUBLISH, READ_AHEAD, SURVEY,
    GLANCE_AT_FLAG, GLANCE_AT_TICKET, PROVISIONAL, RAISE_PASSABLY, COMMIT
};

#define CHOOSING 0
#define ALONE 1
#define FIRST 2
#define IS_NEW (!HAS(RELEASED, me))

/* Labels above FIRST are kept as ranks, so that processes can ask for ever. */
byte label[N];
byte next_label[N];           /* the highest seen so far, plus one */
byte passable, voided;        /* marks on the tickets; a void one is behind everybody */
byte provisional;             /* still choosing, though it has a label */
byte floor[N];                /* the last label, which is the next provisional one */
byte last_label[N];           /* the label in survey.last */

byte watched_label[N];        /* that of the ticket on whose bell we wait */
byte noted[N];                /* choosers whose count of doorways a waiter remembers */
byte moved[N];                /* those whose count has changed since */

/* Only these can come to another doorway, so only their counts matter. */
#ifdef REUSE
#define REPEATERS_OR_HEIRS EVERYBODY
#else
#define REPEATERS_OR_HEIRS REPEATERS
#endif

hidden int used;
hidden byte scanned, rank;

#define EARLIER(label_a, a, label_b, b) (label_a < label_b || label_a == label_b && a < b)
#define SHIFT(variable, above, by) variable = (variable > above -> variable + by : variable)

inline shift_labels(above, by) {
    EACH(i) {
        SHIFT(label[i], above, by);
        SHIFT(floor[i], above, by);
        SHIFT(next_label[i], above, by);
        SHIFT(last_label[i], above, by);
        SHIFT(watched_label[i], above, by)
    }
}

/* Forgets tickets that nobody can load any more, and closes the gaps between ranks. */
inline tidy() {
    scanned = flags | asking | inside;
    EACH(i) { scanned = scanned | scan[i] }
    readers = readers & scanned;
    passable = passable & scanned;
    voided = voided & scanned;
    provisional = provisional & scanned;
    used = 0;
    EACH(i) {
        label[i] = (HAS(scanned, i) -> label[i] : CHOOSING);
        used = used | BIT(floor[i]);
        used = used | BIT(label[i]) | BIT(next_label[i]) | BIT(last_label[i]) | BIT(watched_label[i])
    }
    rank = FIRST + 1;
    used = used >> rank;
    do
    :: used == 0 -> break
    :: used & 1 -> rank++; used = used >> 1
    :: else -> shift_labels(rank, -1); used = used >> 1
    od;
    skip
}

inline end_survey() {
    conflicting = 0;
    chooser = NONE;
    last = NONE;
    second_last = NONE;
    last_label[me] = 0
}

inline forget() {
    end_survey();
    ahead = 0;
    watched_label[me] = 0;
    noted[me] = 0;
    moved[me] = 0;
    next_label[me] = 0
}

#define PASSABLE(id) (HAS(passable & flags, id))

/* The label stays, as its owner's private copy. */
inline void_claim(id) {
    DROP(passable, id);
    DROP(provisional, id);
    ADD(voided, id)
}

inline lowered() {
    ring(RING_LOAD, slot, (BELLS && PERMITS > 1 -> LOWERED : AFTER_LEAVING))
}

/* fl_bakery_choose_passably */
inline choose_passably() {
#ifdef FAULT_PROVISIONAL_ALWAYS_LOW
    floor[me] = 0;
#endif
    label[me] = (floor[me] -> floor[me] : FIRST);
    floor[me] = 0;
    ADD(passable, me);
    ADD(provisional, me);
    at = RAISE_PASSABLY
}

/* Today's code looks before it tries to enter alone. The look may be stale, so both are tried. */
inline begin(shared, alone) {
    DROP(passable, me);
    DROP(voided, me);
    DROP(provisional, me);
    if
    :: alone -> label[me] = CHOOSING; at = RAISE
    :: else -> choose_passably()
    fi;
    readers = readers & ~BIT(me) | shared << me;
    ADD(asking, me);
#ifdef ORDER
    before[me] = queued;
#endif
    EACH(i) { moved[i] = moved[i] | noted[i] & BIT(me) }
    tidy()
}

/* Ranks do not say whether a label plus one reaches the next rank, so both are tried. */
inline read_label(ties) {
    other = LOWEST(scan[me]);
    DROP(scan[me], other);
    if
    :: !HAS(voided, other) && label[other] >= next_label[me] ->
        rank = label[other];
        shift_labels(rank, 1 - ties);
        next_label[me] = rank + 1
    :: else
    fi;
    tidy();
    at = (scan[me] -> READ_LABEL : PUBLISH)
}

#if defined(FAULT_CHOOSING_SORTS_LAST)
#define IS_BEHIND (label[other] == CHOOSING || EARLIER(label[me], me, label[other], other))
#elif defined(FAULT_NO_TIE_BREAK)
#define IS_BEHIND (label[me] < label[other])
#else
#define IS_BEHIND (EARLIER(label[me], me, label[other], other) || \
                   label[other] == CHOOSING && HAS(moved[me], other))
#endif

#ifdef FAULT_READER_IGNORES_WRITERS
#define IS_COMPATIBLE HAS(readers, me)
#else
#define IS_COMPATIBLE (HAS(readers, me) && HAS(readers, other))
#endif

inline survey_one() {
    other = LOWEST(scan[me]);
    DROP(scan[me], other);
#ifndef FAULT_DOORWAYS_NOT_COUNTED
    noted[me] = noted[me] | (label[other] == CHOOSING && HAS(REPEATERS_OR_HEIRS, other)) << other;
#endif
    if
    :: HAS(voided, other) || IS_BEHIND -> DROP(ahead, other)
    :: !HAS(voided, other) && !IS_BEHIND && IS_COMPATIBLE -> skip
    :: else ->
        ADD(conflicting, other);
#if BELLS
        rank = (IS_NEW && HAS(provisional, other) -> CHOOSING : label[other]);
        chooser = (PERMITS > 1 && rank == CHOOSING -> other : chooser);
        if
        :: last == NONE || rank >= last_label[me] ->
#ifdef GLANCES
            watched_label[me] = (last == NONE -> rank : last_label[me]);
#endif
            second_last = last;
            last = other;
            last_label[me] = rank
        :: else ->
#ifdef GLANCES
            watched_label[me] = rank;
#endif
            second_last = other
        fi
#endif
    fi
}

inline go_in() {
    enter();
#if PERMITS > 1
    ring(RING_LOAD, me, LEAVE)
#else
    at = LEAVE
#endif
}

inline decide() {
    noted[me] = noted[me] & ahead;
    moved[me] = moved[me] & ahead;
    if
    :: scan[me] -> at = SURVEY
#ifdef FAULT_EXTRA_PERMIT
    :: !scan[me] && COUNT(conflicting) <= PERMITS ->
#else
    :: !scan[me] && COUNT(conflicting) < PERMITS ->
#endif
        forget();
        if
        :: IS_NEW && (PASSES || STOPS) -> at = COMMIT
        /* With nobody to pass us the exchange cannot fail, so it needs no step of its own. */
        :: else -> DROP(passable, me); go_in()
        fi
    :: else ->
#if PERMITS == 1
        obstruct((second_last == NONE -> last : second_last), conflicting);
#else
        /* With three processes the distance is always 1, so all of `ahead` are suspects. */
        obstruct((chooser != NONE -> chooser : DOOR), ahead);
#endif
        end_survey();
        at = PARK
    fi;
    tidy()
}

active [N] proctype contender() {
    CONTENDER_STATE;
    byte ahead, conflicting;
    byte chooser = NONE, last = NONE, second_last = NONE;

    do
    /* A release store that the next step publishes: however late, it lands in this order. */
#define MAY_TRY_ALONE (!IS_NEW || PERMITS == 1 && !OTHERS(me))
    :: d_step { at == IDLE && MAY_TRY_ALONE -> begin(0, true) }
    :: d_step { at == IDLE && IS_NEW -> begin(0, false) }
#ifdef SHARED
    :: d_step { at == IDLE && MAY_TRY_ALONE -> begin(1, true) }
    :: d_step { at == IDLE && IS_NEW -> begin(1, false) }
#endif
    :: d_step { at == PROVISIONAL -> choose_passably(); tidy() }
    :: d_step { at == RAISE_PASSABLY -> ADD(flags, me); at = READ_FLAGS }
    :: d_step { at == RAISE -> ADD(flags, me); at = (PERMITS == 1 -> CHECK_ALONE : READ_FLAGS) }
    :: d_step { at == CHECK_ALONE && OTHERS(me) -> at = (IS_NEW -> PROVISIONAL : READ_FLAGS) }
#ifdef BACKS_OUT
    /* fl_turn_back_out. The C may try alone twice more before it takes a ticket. */
    :: d_step { at == CHECK_ALONE && IS_NEW -> DROP(flags, me); ring(RING_LOAD, me, PROVISIONAL) }
#endif
    /* Inside before the store of the label, which may land as late as the release. */
    :: d_step { at == CHECK_ALONE && !OTHERS(me) -> enter(); at = MARK_ALONE }
    :: d_step { at == MARK_ALONE ->
#ifdef FAULT_LOWEST_LABEL_NOT_RESERVED
            label[me] = FIRST;
#else
            label[me] = ALONE;
#endif
            at = LEAVE }

    :: d_step { at == READ_FLAGS ->
            scan[me] = OTHERS(me);
#ifdef FAULT_IGNORE_WAITERS
            scan[me] = scan[me] & inside;
#endif
#ifdef FAULT_LABEL_BELOW_PROVISIONAL
            next_label[me] = FIRST;
#else
            next_label[me] = (IS_NEW -> label[me] : FIRST);
#endif
            at = (scan[me] -> READ_LABEL : PUBLISH) }
    :: d_step { at == READ_LABEL -> read_label(0) }
    :: d_step { at == READ_LABEL -> read_label(1) }
    :: d_step { at == PUBLISH ->
            label[me] = next_label[me];
            next_label[me] = 0;
            DROP(provisional, me);
#ifdef FAULT_TICKET_OVERWRITES_VOID
            passable = passable | IS_NEW << me;
            DROP(voided, me);
#endif
#ifdef FLOORS
            floor[me] = (IS_NEW && HAS(REPEATERS, me) -> label[me] : 0);
#endif
            tidy();
#ifdef ORDER
            queued = queued | BIT(me) & ~voided;
#endif
#ifdef FAULT_SILENT_TICKET
            at = READ_AHEAD
#else
            ring(RING_LOAD, me, READ_AHEAD)
#endif
        }

    :: d_step { at == READ_AHEAD -> ahead = OTHERS(me); at = LOOK }
    :: d_step { at == COMMIT ->
            if
#ifndef FAULT_ENTERS_WITHOUT_SWAP
            :: HAS(voided, me) -> ask_again()
#endif
            :: else -> DROP(passable, me); go_in()
            fi }
    /* A waiter may notice at any look that it has been passed, or only when it tries to enter. */
    :: d_step { (at == LOOK || at == PARK) && asleep[me] == NONE && HAS(voided, me) -> ask_again() }
    :: d_step { at == LOOK && asleep[me] == NONE ->
            watched_label[me] = 0;
            ahead = ahead & flags;
            scan[me] = ahead;
            decide() }
    :: d_step { at == SURVEY -> survey_one(); decide() }
#ifdef GLANCES
    :: d_step { at == GLANCE_AT_FLAG ->
            if
            :: HAS(flags, bell) -> ADD(scan[me], bell); at = GLANCE_AT_TICKET
            :: else -> unpark(LOOK)
            fi }
    :: d_step { at == GLANCE_AT_TICKET ->
            scan[me] = 0;
            if
#ifdef FAULT_GLANCE_AT_FLAG_ONLY
            :: true -> at = PARK
#else
            :: label[bell] == watched_label[me] && !HAS(voided, bell) -> at = PARK
            :: else -> unpark(LOOK)
#endif
            fi;
            tidy() }
#endif
    :: d_step { at == LOWERED ->
#ifdef FAULT_SILENT_DOOR
            at = AFTER_LEAVING
#else
            ring(RING_LOAD, DOOR, AFTER_LEAVING)
#endif
        }
#include "steps.pml"
    od
}
