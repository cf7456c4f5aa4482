/* shm/algorithms/filter.c. The switches are listed in docs/models.md. */
#include "shared.pml"

mtype = {
    RAISE, CHECK_ALONE, MARK_HELD, SET_LEVEL, SET_VICTIM, CLAIM_TOP, RETREAT,
    READ_FLAGS, READ_LEVEL, READ_VICTIM, STORE_LEVEL,
    TO_WAIT, TO_CLAIM, TO_LEAVE, COMMIT
};

#ifndef CAPACITY
#define CAPACITY N
#endif
#define TOP (CAPACITY + 1)
#define HELD (CAPACITY + 2)
#define PASSABLE_TOP (CAPACITY + 3)
#define VOID 0
#define IS_NEW (!HAS(RELEASED, me))

byte level[N];
byte victim[CAPACITY + 1];

hidden byte scanned, rating;

/* Forgets levels that nobody can load any more. */
inline tidy() {
    scanned = flags | asking | inside;
    EACH(i) { scanned = scanned | scan[i] }
    EACH(i) { level[i] = (HAS(scanned, i) -> level[i] : 0) }
    skip
}

/* Nothing in a level says whose code it is, so by a race the released code can be passed too. */
#define PASSABLE(id) (HAS(flags, id) && level[id] != VOID && level[id] != TOP && level[id] != HELD)

inline void_claim(id) { level[id] = VOID }

inline end_scan() {
    purpose = 0;
    foremost = NONE;
    foremost_level = 0;
    preference = 0;
    seen = 0
}

inline forget() {
    end_scan();
    claim = 0
}

inline start_scan(why) {
    purpose = why;
    at = READ_FLAGS
}

/* The scan on leaving only chooses a bell. It finds nobody where fl_flags_only would. */
inline lowered() {
#if BELLS && !defined(FAULT_SILENT_LEAVE)
    start_scan(TO_LEAVE)
#else
    at = AFTER_LEAVING
#endif
}

#define wake_foremost(continuation) \
    if \
    :: foremost != NONE && foremost_level < TOP -> ring(RING_LOAD, foremost, continuation) \
    :: else -> at = continuation \
    fi

/* Inside before the relaxed store of HELD, which may land as late as the release. */
inline hold() {
    enter();
    claim = 0;
    at = MARK_HELD
}

inline continue_scan() {
    if
    :: scan[me] -> at = READ_LEVEL
    :: else ->
        if
        :: purpose == TO_LEAVE -> wake_foremost(AFTER_LEAVING)
        :: purpose == TO_CLAIM && foremost == NONE && IS_NEW -> at = COMMIT
        :: purpose == TO_CLAIM && foremost == NONE && !IS_NEW -> hold()
        :: purpose == TO_CLAIM && foremost != NONE -> at = RETREAT
        :: purpose == TO_WAIT && foremost == NONE -> at = CLAIM_TOP
        :: else ->
            obstruct(me, BIT(foremost));
#ifdef FAULT_SILENT_WAIT
            at = PARK
#else
            wake_foremost(PARK)
#endif
        fi;
        end_scan()
    fi;
    tidy()
}

inline consider(is_victim) {
    rating = (is_victim -> 1 : (other < slot -> 2 : 3));
    if
    :: seen > foremost_level || rating > preference ->
        foremost = other;
        foremost_level = seen;
        preference = rating
    :: else
    fi;
    seen = 0;
    DROP(scan[me], other);
    continue_scan()
}

active [N] proctype contender() {
    CONTENDER_STATE;
    mtype purpose;
    byte claim, seen, foremost = NONE, foremost_level, preference;

    do
    :: d_step { at == IDLE ->
            ADD(asking, me);
#ifndef FAULT_ALWAYS_HOPEFUL
            claim = (OTHERS(me) -> 1 : 0);
#endif
#ifdef FAULT_LEVEL_AFTER_FLAG
            at = RAISE
#else
            at = STORE_LEVEL
#endif
        }
    /* A release store that the next step publishes: it lands after the last hold, and however
     * late, before the flag. */
    :: d_step { at == STORE_LEVEL -> level[me] = (claim -> claim : TOP); at = RAISE }
    :: d_step { at == RAISE -> ADD(flags, me); at = (claim -> SET_VICTIM : CHECK_ALONE) }
    :: d_step { at == CHECK_ALONE && !OTHERS(me) -> hold() }
    :: d_step { at == CHECK_ALONE && OTHERS(me) -> claim = 1; at = SET_LEVEL }
    :: d_step { at == MARK_HELD -> level[me] = HELD; at = LEAVE }

    :: d_step { at == SET_LEVEL -> level[me] = claim; at = SET_VICTIM }
    :: d_step { at == SET_VICTIM -> victim[claim] = me; at = LOOK }
    :: d_step { at == LOOK && asleep[me] == NONE && IS_NEW && level[me] == VOID -> ask_again() }
    :: d_step { at == LOOK && asleep[me] == NONE ->
            if
#ifdef FAULT_ZERO_NEVER_CLIMBS
            :: victim[claim] != me && claim < CAPACITY && me != 0 -> claim++; at = SET_LEVEL
#else
            :: victim[claim] != me && claim < CAPACITY -> claim++; at = SET_LEVEL
#endif
            :: else -> start_scan(TO_WAIT)
            fi }
    :: d_step { at == CLAIM_TOP ->
#ifndef FAULT_TOP_SHOWS_LATE
            level[me] = (IS_NEW -> PASSABLE_TOP : TOP);
#endif
            start_scan(TO_CLAIM) }
    :: d_step { at == RETREAT -> level[me] = (IS_NEW && level[me] == VOID -> VOID : claim); at = LOOK }
    :: d_step { at == COMMIT ->
            if
#ifndef FAULT_ENTERS_WITHOUT_SWAP
            :: level[me] == VOID -> at = LOOK
#endif
            :: else -> level[me] = HELD; enter(); claim = 0; at = LEAVE
            fi }

    /* rivals_from */
    :: d_step { at == READ_FLAGS -> scan[me] = OTHERS(slot); continue_scan() }
    :: d_step { at == READ_LEVEL ->
            other = LOWEST(scan[me]);
            if
            :: level[other] < (purpose == TO_LEAVE -> 0 : claim) || level[other] < foremost_level ->
                DROP(scan[me], other);
                continue_scan()
            :: else ->
                if
                /* Where only the count matters, the remaining loads change nothing. */
                :: purpose == TO_CLAIM || !BELLS && !DEATHS ->
                    foremost = other;
                    scan[me] = 0;
                    continue_scan()
                :: else ->
                    seen = level[other];
                    if
                    :: seen <= CAPACITY -> at = READ_VICTIM
                    :: else -> consider(false)
                    fi
                fi
            fi }
    :: d_step { at == READ_VICTIM -> other = LOWEST(scan[me]); consider(victim[seen] == other) }
#include "steps.pml"
    od
}
