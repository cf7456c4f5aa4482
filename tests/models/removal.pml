/* Opening, closing and removing a transient lock: shm/turn/member.c, shm/turn/retire.c and
 * shm/segment/unlinking.c. Each step is one system call, and each segment is an ideal lock. */

#define N 3
#define FILES 4 /* each process has at most one open, and the name has one */
#ifndef DEATHS
#define DEATHS 0
#endif
#ifndef RELEASED
#define RELEASED 0
#endif
#ifndef EXCLUDERS
#define EXCLUDERS 0 /* who runs release 1.1, which removes under a write lock */
#endif
#ifndef PRUNERS
#define PRUNERS 0 /* who removes without having joined, as the daemon does */
#endif
#ifndef DELETIONS
#define DELETIONS 0 /* by rm(1) */
#endif

#define me _pid
#define HAS(set, id) (((set) >> (id)) & 1)
#define ANY(test, file) (test(0, file) || test(1, file) || test(2, file))
#define HAS_OPEN(id, file) (opened[id] == file || present[id] == file)
#define IS_INSIDE(id, file) (inside[id] && opened[id] == file)
#define OWNS_SLOT(id, file) (has_slot[id] && opened[id] == file)
#define EXCLUDES(id, file) (excludes[id] && opened[id] == file)
#define SHARES(id, file) (shares[id] && opened[id] == file)
#define IS_PRESENT(id, file) (present[id] == file)
#define IS_ON_TWIN(id, file) (present[id] && present[id] != file)
#define IS_FREE(file) (!ANY(HAS_OPEN, file) && named != file)
#define OLD HAS(RELEASED, me)
#define REMOVE (HAS(EXCLUDERS, me) -> EXCLUDE : LOOK_FOR_USERS)
#define DECLINE (shares[me] -> UNSHARE : CLOSE)

mtype = {
    IDLE, OPEN, CHECK_VACANT, CREATE, TAKE_SLOT, CHECK_LINKED, SHOW, LOOK_FOR_TWIN, CHECK_AGAIN,
    BACK_OUT, ENTER, HOLD, HIDE, SURRENDER, EXCLUDE, CHECK_NAME, CHECK_PRESENCE, CHECK_DEATH,
    UNLINK, CLOSE, DYING, LOOK_FOR_USERS, SHARE, UNSHARE, LOOK_FOR_REMOVERS, CLEAR_TOMBSTONE
};

byte named; /* the file that the path leads to, or 0 */
byte opened[N], present[N];
bool has_slot[N], excludes[N], shares[N], inside[N];
bool unrepaired[FILES + 1], tombstone[FILES + 1];
bool busy[N];
byte deaths, deletions;
bool torn; /* only the properties depend on this */

hidden byte overlaps, open_failed, death_missed, left_behind;

inline close_all() {
    opened[me] = 0;
    has_slot[me] = false;
    excludes[me] = false;
    shares[me] = false
}

inline publish(file) {
    named = file;
    unrepaired[file] = false;
    tombstone[file] = false /* one that nobody has open may be cleared at any time */
}

/* Only an opener of release 1.0, or a deletion, can make a twin. The C then tries again. */
inline meet_twin() {
    open_failed = !RELEASED && !deletions;
    assert(!open_failed)
}

active [N] proctype user() {
    mtype at = IDLE;
    bool helps; /* an opener that finishes another's removal, and then starts again */

end:
    do
    :: d_step { at == IDLE && !HAS(PRUNERS, me) -> busy[me] = true; at = OPEN }
    :: d_step { at == IDLE && HAS(PRUNERS, me) && named ->
            busy[me] = true; opened[me] = named; at = REMOVE }
    :: d_step { at == IDLE && named && deletions < DELETIONS -> deletions++; named = 0 }

    :: d_step { at == OPEN ->
            opened[me] = named;
            at = (!named -> CHECK_VACANT : (OLD -> SHOW : TAKE_SLOT)) }
    :: d_step { at == CHECK_VACANT ->
            if
            :: ANY(IS_ON_TWIN, 0) && !named -> meet_twin(); at = OPEN
            :: else -> at = CREATE
            fi }
    :: d_step { at == CREATE ->
            if
            :: named
            :: !named && IS_FREE(1) -> publish(1)
            :: !named && IS_FREE(2) -> publish(2)
            :: !named && IS_FREE(3) -> publish(3)
            :: else -> publish(4)
            fi;
            at = OPEN }
    :: d_step { at == TAKE_SLOT ->
            if
            :: ANY(EXCLUDES, opened[me]) -> at = BACK_OUT
            :: ANY(SHARES, opened[me]) ->
                helps = !OLD && !HAS(EXCLUDERS, me);
                at = (helps -> SHARE : BACK_OUT)
            :: else -> has_slot[me] = true; at = (OLD -> CHECK_AGAIN : CHECK_LINKED)
            fi }
    :: d_step { at == CHECK_LINKED ->
#ifdef FAULT_SHOWS_ON_REMOVED_SEGMENT
            at = SHOW
#else
            at = (named == opened[me] -> SHOW : BACK_OUT)
#endif
            }
    :: d_step { at == SHOW -> present[me] = opened[me]; at = LOOK_FOR_TWIN }
    :: d_step { at == LOOK_FOR_TWIN ->
            if
#ifndef FAULT_IGNORES_TWINS
            :: ANY(IS_ON_TWIN, opened[me]) -> meet_twin(); at = BACK_OUT
#endif
            :: else -> at = (OLD -> TAKE_SLOT : CHECK_AGAIN)
            fi }
    :: d_step { at == CHECK_AGAIN -> at = (named == opened[me] -> ENTER : BACK_OUT) }
    :: d_step { at == BACK_OUT && present[me] -> present[me] = 0 }
    :: d_step { at == BACK_OUT && !present[me] -> close_all(); at = OPEN }

    :: d_step { at == ENTER && !ANY(IS_INSIDE, opened[me]) ->
            overlaps = inside[0] || inside[1] || inside[2];
            assert(!overlaps);
            death_missed = torn && !unrepaired[opened[me]] && !deletions;
            assert(!death_missed);
            inside[me] = true;
            at = HOLD }
    :: d_step { at == HOLD && unrepaired[opened[me]] -> unrepaired[opened[me]] = false; torn = false }
    :: d_step { at == HOLD -> inside[me] = false; at = HIDE }
    :: d_step { at == HIDE -> present[me] = 0; at = SURRENDER }
    :: d_step { at == SURRENDER ->
#ifdef FAULT_LOOKS_BEFORE_SURRENDERING
            at = ((me != 0 && OWNS_SLOT(0, opened[me])) || (me != 1 && OWNS_SLOT(1, opened[me]))
                      -> CLOSE : REMOVE);
            has_slot[me] = at == CLOSE
#else
            has_slot[me] = false;
            at = (OLD -> CLOSE : REMOVE)
#endif
            }

    /* Both wait for a remover that is in the way, but not for an owner. */
    :: d_step { at == EXCLUDE && !ANY(EXCLUDES, opened[me]) && !ANY(SHARES, opened[me]) ->
            excludes[me] = !ANY(OWNS_SLOT, opened[me]);
            at = (excludes[me] -> CHECK_NAME : CLOSE) }
    :: d_step { at == LOOK_FOR_USERS && !ANY(EXCLUDES, opened[me]) ->
            at = (ANY(OWNS_SLOT, opened[me]) || unrepaired[opened[me]] -> CLOSE : SHARE) }
    :: d_step { at == SHARE ->
            if
            :: ANY(OWNS_SLOT, opened[me]) || ANY(EXCLUDES, opened[me]) -> at = UNSHARE
            :: else ->
#ifndef FAULT_ONLY_LOOKS_FOR_USERS
                shares[me] = true;
#endif
                at = CHECK_NAME
            fi }
    :: d_step { at == CHECK_NAME ->
#ifdef FAULT_TRUSTS_NAME
            at = CHECK_PRESENCE
#else
            at = (named == opened[me] -> CHECK_PRESENCE : DECLINE)
#endif
            }
    :: d_step { at == CHECK_PRESENCE ->
#ifdef FAULT_IGNORES_PRESENCE
            at = CHECK_DEATH
#else
            at = (ANY(IS_PRESENT, opened[me]) -> DECLINE : CHECK_DEATH)
#endif
            }
    :: d_step { at == CHECK_DEATH ->
#ifdef FAULT_FORGETS_DEATH
            at = UNLINK
#else
            at = (unrepaired[opened[me]] -> DECLINE : UNLINK)
#endif
            }
    :: d_step { at == UNLINK ->
            if
            :: excludes[me] -> named = 0
#ifndef FAULT_RENAMES_OVER_TOMBSTONE
            :: !excludes[me] && tombstone[opened[me]]
#endif
            :: else -> tombstone[opened[me]] = tombstone[opened[me]] || named; named = 0
            fi;
            at = (excludes[me] -> CLOSE : UNSHARE) }
    :: d_step { at == UNSHARE -> shares[me] = false; at = LOOK_FOR_REMOVERS }
    :: d_step { at == LOOK_FOR_REMOVERS ->
#ifdef FAULT_CLEARS_TOMBSTONE_EARLY
            at = CLEAR_TOMBSTONE
#else
            at = (named == opened[me] || ANY(SHARES, opened[me]) -> CLOSE : CLEAR_TOMBSTONE)
#endif
            }
    :: d_step { at == CLEAR_TOMBSTONE -> tombstone[opened[me]] = false; at = CLOSE }
    :: d_step { at == CLOSE && helps -> helps = false; close_all(); at = OPEN }
    :: d_step { at == CLOSE && !helps ->
            close_all();
            busy[me] = false;
            left_behind = (named || tombstone[1] || tombstone[2] || tombstone[3] || tombstone[4]) &&
                          !(busy[0] || busy[1] || busy[2]) && !deaths && !RELEASED && !deletions;
            assert(!left_behind);
            at = IDLE }

    /* The kernel closes a dead process's two descriptors one after the other, in either order. */
    :: d_step { deaths < DEATHS && at != IDLE && at != DYING ->
            deaths++;
            if
            :: inside[me] -> unrepaired[opened[me]] = true; torn = true
            :: else
            fi;
            inside[me] = false;
            helps = false;
            at = DYING }
    :: d_step { at == DYING && opened[me] -> close_all() }
    :: d_step { at == DYING && present[me] -> present[me] = 0 }
    :: d_step { at == DYING && !opened[me] && !present[me] -> busy[me] = false; at = IDLE }
    od
}
