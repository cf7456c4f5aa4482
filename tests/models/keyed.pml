/* shm/algorithms/keyed.c, with two keys. The switches are listed in docs/models.md.
 * Each process asks for either key or both, and the first may then ask again for others. Bells are
 * left out: a waiter looks again whenever nobody is in its way, or a dead one is. */
#ifndef N
#define N 3
#endif
#ifndef DEATHS
#define DEATHS 0
#endif
#ifndef PASSES
#define PASSES 0
#endif
#ifndef QUITTERS
#define QUITTERS 0
#endif
#ifndef REPEATERS
#define REPEATERS 0
#endif
#ifdef ONE_SHARD
#define SHARDS_OF(keys) 1
#else
#define SHARDS_OF(keys) (keys)
#endif

/* A decimal digit for each process, the first last: 1 and 2 are the keys, and 3 is both. */
#ifdef WANTS
#define MAY_WANT(keys) (turns && keys == (me == 0 -> WANTS : (me == 1 -> WANTS / 10 : WANTS / 100)) % 10)
#else
#define MAY_WANT(keys) turns
#endif

#define BIT(id) (1 << (id))
#define HAS(set, id) ((set) >> (id) & 1)
#define LOWEST(set) ((set) & 1 -> 0 : ((set) & 2 -> 1 : 2))
#define EACH(i) for (i : 0 .. N - 1)
#define CHOOSING 0
#define ALONE 1
#define FIRST 2
#define VOID 100

mtype = { IDLE, SELECT, SHOW, RAISE, READ_FLAGS, READ_KEYS, READ_LABEL, DECIDE, PARK, COMMIT,
          MARK_ALONE, INSIDE, LOWER, DONE, TO_ENTER_ALONE, TO_CHOOSE, TO_LIST, TO_WAIT };

byte flags[2];                /* by shard */
byte selection[N];            /* as rivals read it */
byte wanted[N], label[N], before[N];
byte readers, passable, inside, queued, dead;
byte deaths_left = DEATHS, passes_left = PASSES;
bool overlaps, overtakes, waits_for_stranger;
hidden byte i;

#define CONFLICT(a, b) (a != b && wanted[a] & wanted[b] && !(HAS(readers, a) && HAS(readers, b)))
#define EARLIER(a, label_b, b) (label[a] < label_b || label[a] == label_b && a < b)
#define IS_IN_WAY(k) (HAS(ahead & (flags[0] | flags[1]), k) && CONFLICT(k, me) && EARLIER(k, own, me))
#define BLOCKERS (IS_IN_WAY(0) | IS_IN_WAY(1) << 1 | (N > 2 && IS_IN_WAY(N - 1)) << 2)

inline leave_line(id) {
    inside = inside & ~BIT(id);
    queued = queued & ~BIT(id);
    EACH(i) { before[i] = before[i] & ~BIT(id) }
    skip
}

inline enter() {
    EACH(i) {
        overlaps = overlaps || HAS(inside, i) && CONFLICT(i, me);
        overtakes = overtakes || HAS(before[me], i) && CONFLICT(i, me)
    }
    assert(!overlaps);
    assert(!overtakes);
    leave_line(me);
    before[me] = 0;
    inside = inside | BIT(me)
}

inline scan(why) { purpose = why; shards = SHARDS_OF(wanted[me]); seen = 0; at = READ_FLAGS }
inline next_rival() { at = (seen -> READ_KEYS : DECIDE) }
inline withdraw() {
    leave_line(me);
    before[me] = 0;
    passable = passable & ~BIT(me);
    shards = SHARDS_OF(wanted[me]);
    seen = 0; ahead = 0; found = 0; purpose = 0;
    at = LOWER
}

/* fl_bakery_choose_passably */
inline choose_passably() {
    own = (own > FIRST -> own : FIRST);
    label[me] = own;
    passable = passable | BIT(me);
    purpose = TO_CHOOSE;
    shards = SHARDS_OF(wanted[me]);
    found = 0;
    at = RAISE
}

active [N] proctype contender() {
    byte me = _pid, turns = 1 + HAS(REPEATERS, _pid), own, shards, seen, ahead, found;
    mtype at = IDLE, purpose;

    do
    /* One hash at a time, so that a rival can read a mixture. */
    :: d_step { at == IDLE && MAY_WANT(1) ->
            wanted[me] = 1; selection[me] = selection[me] | 1; at = SELECT }
    :: d_step { at == IDLE && MAY_WANT(2) ->
            wanted[me] = 2; selection[me] = selection[me] & 2; at = SELECT }
    :: d_step { at == IDLE && MAY_WANT(3) ->
            wanted[me] = 3; selection[me] = selection[me] | 1; at = SELECT }
    :: d_step { at == IDLE && !turns -> at = DONE }
    :: d_step { at == SELECT ->
            turns--; selection[me] = wanted[me]; readers = readers & ~BIT(me); at = SHOW }
#ifdef SHARED
    :: d_step { at == SELECT ->
            turns--; selection[me] = wanted[me]; readers = readers | BIT(me); at = SHOW }
#endif
    :: d_step { at == SHOW ->
            before[me] = queued;
            label[me] = CHOOSING;
            purpose = TO_ENTER_ALONE;
            shards = SHARDS_OF(wanted[me]);
            at = RAISE }
    :: d_step { at == SHOW -> before[me] = queued; choose_passably() }
    :: d_step { at == RAISE ->
            flags[LOWEST(shards)] = flags[LOWEST(shards)] | BIT(me);
#ifdef FAULT_RAISES_ONE_FLAG
            shards = 0;
#else
            shards = shards & ~BIT(LOWEST(shards));
#endif
            if :: !shards -> scan(purpose) :: else fi }

    /* find_rivals, and then what its caller does with each. */
    :: d_step { at == READ_FLAGS ->
            seen = seen | flags[LOWEST(shards)] & ~BIT(me);
            shards = shards & ~BIT(LOWEST(shards));
            if
            :: !shards && purpose == TO_LIST -> ahead = seen; scan(TO_WAIT)
            :: !shards && purpose == TO_WAIT -> ahead = ahead & seen; seen = ahead; next_rival()
            :: !shards && purpose != TO_LIST && purpose != TO_WAIT -> next_rival()
            :: else
            fi }
    :: d_step { at == READ_KEYS ->
            if
            :: selection[LOWEST(seen)] & wanted[me] && !(HAS(readers, me) && HAS(readers, LOWEST(seen))) ->
                at = READ_LABEL
#ifdef FAULT_SHARD_STANDS_FOR_KEY
            :: true -> at = READ_LABEL
#endif
            :: else -> ahead = ahead & ~BIT(LOWEST(seen)); seen = seen & ~BIT(LOWEST(seen)); next_rival()
            fi }
    :: d_step { at == READ_LABEL ->
            i = LOWEST(seen);
            if
            :: purpose == TO_ENTER_ALONE -> found = 1
#ifndef FAULT_LABEL_IGNORES_RIVALS
            :: purpose == TO_CHOOSE && label[i] != VOID && label[i] > found -> found = label[i]
#endif
            :: purpose == TO_WAIT && EARLIER(i, own, me) ->
                found = 1;
                waits_for_stranger = !HAS(REPEATERS, i) && !PASSES && !CONFLICT(i, me);
                assert(!waits_for_stranger)
            :: purpose == TO_WAIT && !EARLIER(i, own, me) -> ahead = ahead & ~BIT(i)
            :: else
            fi;
            seen = seen & ~BIT(i);
            next_rival() }

    :: d_step { at == DECIDE && purpose == TO_ENTER_ALONE && !found -> enter(); at = MARK_ALONE }
    :: d_step { at == DECIDE && purpose == TO_ENTER_ALONE && found -> choose_passably() }
    :: d_step { at == MARK_ALONE -> label[me] = ALONE; at = INSIDE }
    :: d_step { at == DECIDE && purpose == TO_CHOOSE ->
            own = (found < own -> own : found + 1);
            found = 0;
            if
            :: label[me] != VOID -> label[me] = own; queued = queued | BIT(me)
            :: else
            fi;
            scan(TO_LIST) }
    :: d_step { at == DECIDE && purpose == TO_WAIT -> at = (found -> PARK : COMMIT); found = 0 }
    :: d_step { at == PARK && !BLOCKERS -> scan(TO_WAIT) }
    /* Whoever is in the way may be reaped. Its flags stay up until then. */
    :: d_step { at == PARK && BLOCKERS & dead ->
            i = LOWEST(BLOCKERS & dead);
            flags[0] = flags[0] & ~BIT(i);
            flags[1] = flags[1] & ~BIT(i) }
    :: d_step { at == PARK && HAS(QUITTERS, me) -> withdraw() }
    :: d_step { (at == PARK || at == COMMIT) && label[me] == VOID -> turns++; withdraw() }
#ifdef FAULT_ENTERS_WITHOUT_SWAP
    :: d_step { at == COMMIT ->
#else
    :: d_step { at == COMMIT && label[me] != VOID ->
#endif
            passable = passable & ~BIT(me); enter(); at = INSIDE }
    :: d_step { at == INSIDE -> withdraw() }
    :: d_step { at == LOWER ->
            flags[LOWEST(shards)] = flags[LOWEST(shards)] & ~BIT(me);
            shards = shards & ~BIT(LOWEST(shards));
            at = (shards -> LOWER : IDLE) }

    :: d_step { passes_left && HAS(passable, me) ->
            passes_left--; passable = passable & ~BIT(me); label[me] = VOID; leave_line(me) }
    :: d_step { deaths_left && at != IDLE && at != DONE ->
            deaths_left--; withdraw(); dead = dead | BIT(me); own = 0; shards = 0; turns = 0; at = DONE }
    :: at == DONE && timeout -> break
    od
}
