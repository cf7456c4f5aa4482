/* shm/queue/damage.c, over an ideal keyed lock with two keys and ENTRIES places in its list.
 * The switches are listed in docs/models.md. A dead holder's keys stay taken until it is reaped. */
#ifndef ENTRIES
#define ENTRIES 2
#endif
#define N 2
#define KEYS 2
#define EVERY_KEY 4
#define HAS(set, key) ((set) >> (key) & 1)
#define KEYS_OF(wanted) (wanted == EVERY_KEY -> 3 : wanted)
#define ROOM (HAS(damaged, 0) + HAS(damaged, 1) + HAS(repaired, 0) + HAS(repaired, 1) < ENTRIES)

byte taken, torn;
byte damaged, repaired;       /* the list */
bool is_everywhere;
byte last_death, repaired_death, deaths_left = 3;
byte may_be_told;             /* the keys of dead holders, since each was last repaired */
bool death_missed, false_alarm;

#define IS_DAMAGED(key) (last_death != repaired_death && \
                         (HAS(damaged, key) || is_everywhere && !HAS(repaired, key)))

inline note_death() {
    is_listed = wanted != EVERY_KEY;
    if :: !is_listed -> repaired = 0 :: else fi;
    for (key : 0 .. KEYS - 1) {
        if
        :: HAS(wanted, key) ->
#ifndef FAULT_REPAIR_OUTLASTS_DEATH
            repaired = repaired & ~(1 << key);
#endif
            d_step {
                if
                :: ROOM || HAS(damaged, key) -> damaged = damaged | 1 << key
                :: else -> is_listed = false
                fi }
        :: else
        fi
    }
    if :: !is_listed -> is_everywhere = true :: else fi;
    last_death++
}

inline repair() {
    if
    :: wanted == EVERY_KEY -> repaired = 0; damaged = 0; is_everywhere = false
    :: else
    fi;
    for (key : 0 .. KEYS - 1) {
        if
        :: HAS(wanted, key) ->
            damaged = damaged & ~(1 << key);
            d_step { if :: is_everywhere && ROOM -> repaired = repaired | 1 << key :: else fi }
        :: else
        fi
    }
    do
    :: seen_repaired = repaired_death;
#ifdef FAULT_LOOKS_BEFORE_COUNT
       any_left = damaged || is_everywhere;
       seen_last = last_death;
#else
       seen_last = last_death;
       any_left = damaged || is_everywhere;
#endif
       if
       :: seen_repaired == seen_last || any_left -> break
       :: else -> d_step { repaired_death = (repaired_death == seen_repaired -> seen_last : repaired_death) }
       fi
    od;
    atomic { seen_repaired = 0; seen_last = 0; any_left = false }
}

active [N] proctype holder() {
    byte wanted, told, key, seen_repaired, seen_last;
    bool is_listed, any_left;
end:
    do
    :: atomic {
           if
           :: !(taken & 1) -> wanted = 1
           :: !(taken & 2) -> wanted = 2
           :: !taken -> wanted = 3
           :: !taken -> wanted = EVERY_KEY
           fi;
           taken = taken | KEYS_OF(wanted) }
       d_step {
           told = (wanted == EVERY_KEY -> 3 * (last_death != repaired_death)
                                       : wanted & (IS_DAMAGED(0) | IS_DAMAGED(1) << 1));
           death_missed = (torn & KEYS_OF(wanted) & ~told) != 0;
           false_alarm = ENTRIES >= KEYS && wanted != EVERY_KEY && (told & ~may_be_told) != 0;
           assert(!death_missed);
           assert(!false_alarm) }
       if
       :: told -> torn = torn & ~KEYS_OF(wanted); repair(); may_be_told = may_be_told & ~KEYS_OF(wanted)
       :: true
       fi;
       if
       :: d_step { deaths_left ->
              deaths_left--;
              torn = torn | KEYS_OF(wanted);
              may_be_told = may_be_told | KEYS_OF(wanted) }
          note_death()
       :: true
       fi;
       d_step { taken = taken & ~KEYS_OF(wanted); wanted = 0; told = 0; key = 0; is_listed = false }
    od
}
