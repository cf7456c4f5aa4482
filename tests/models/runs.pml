/* shm/queue/runs.h, over an ideal lock that may wrongly let a second process in.
 * The switches are listed in docs/models.md. At the end the records are checked as the daemon does. */
#ifndef DEATHS
#define DEATHS 0
#endif
#ifndef INTRUSIONS
#define INTRUSIONS 0
#endif
#ifndef RELEASED
#define RELEASED 0
#endif
#define N 2
#define TURNS 3
#define RUN_TIME 5
#define IS_NEW (!(RELEASED >> me & 1))
#define MIN(a, b) (a < b -> a : b)
#define MAX(a, b) (a > b -> a : b)

mtype = { IDLE, SEIZED, STAMP, INTERRUPT, WORK, WORKING, LATE, LATE_RECORD, COUNT, COUNTED,
          TIME_EXIT, PREPARED, MARK, RELEASE, DEAD, DONE };

byte clock;                   /* each reading takes two, so that "just before" lies between */
byte holders, working;
byte mark_time;
bool mark_is_open;
byte intrusions_left = INTRUSIONS, deaths_left = DEATHS;
bool work_overlapped;
byte begun, counted, records;
byte entered[N * TURNS], left[N * TURNS];
bool overlap_missed, false_alarm, miscounted;

#define IS_OWN_MARK (mark_is_open && mark_time == opened)
#define RUN_GOES_ON (IS_OWN_MARK && clock < opened + RUN_TIME)

/* fl_run_entered_by */
#ifdef FAULT_ENTRY_AT_START_OF_RUN
#define ENTERED_BY opened
#else
#define ENTERED_BY MAX(opened, MIN(opened + RUN_TIME, (IS_OWN_MARK -> 255 : mark_time - 1)))
#endif

inline read_clock(into) { clock = clock + 2; into = clock }

inline record(from, to) {
    entered[records] = from;
    left[records] = to;
    records++
}

active [N] proctype member() {
    byte me = _pid, turns, opened, enter, now;
    mtype at = IDLE;
    bool untimed;

    do
    :: d_step { at == IDLE && turns < TURNS && (!holders || intrusions_left) ->
            intrusions_left = intrusions_left - (holders > 0);
            holders++;
            turns++;
            at = SEIZED }
    :: d_step { at == IDLE -> at = DONE }

    :: d_step { at == SEIZED && opened && RUN_GOES_ON -> untimed = true; begun++; at = WORK }
    /* A run's ticks may run out at any time. */
    :: d_step { at == SEIZED -> opened = 0; at = STAMP }
    :: d_step { at == STAMP ->
            read_clock(enter);
#ifdef FAULT_ENTRY_LEAVES_MARK
            begun++; at = WORK
#else
            if
            :: IS_NEW && mark_is_open -> at = INTERRUPT
            :: else -> begun++; at = WORK
            fi
#endif
        }
    :: d_step { at == INTERRUPT -> mark_time = enter; mark_is_open = false; begun++; at = WORK }

    :: d_step { at == WORK -> work_overlapped = work_overlapped || working; working++; at = WORKING }
    :: d_step { at == WORKING && untimed -> working--; at = LATE }
#ifdef FAULT_NO_LOOK_ON_LEAVING
    :: d_step { at == WORKING && untimed && clock < opened + RUN_TIME -> working--; at = COUNT }
#else
    :: d_step { at == WORKING && untimed && RUN_GOES_ON -> working--; at = COUNT }
#endif
    :: d_step { at == WORKING && !untimed -> working--; at = TIME_EXIT }

    /* end_late */
    :: d_step { at == LATE -> enter = ENTERED_BY; at = LATE_RECORD }
    :: d_step { at == LATE_RECORD ->
            read_clock(now);
            if
            :: enter < now -> record(enter, now)
            :: else -> counted++
            fi;
            opened = 0;
            at = RELEASE }
    :: d_step { at == COUNT -> counted++; at = COUNTED }
    :: d_step { at == COUNTED -> at = RELEASE }

    :: d_step { at == TIME_EXIT -> read_clock(now); record(enter, now); at = RELEASE }
#ifdef FAULT_MARK_NOT_PREPARED
#define IS_PREPARED true
    :: d_step { at == TIME_EXIT && IS_NEW -> at = PREPARED }
#else
#define IS_PREPARED (mark_is_open && mark_time == enter)
    :: d_step { at == TIME_EXIT && IS_NEW -> mark_time = enter; mark_is_open = true; at = PREPARED }
#endif
    :: d_step { at == PREPARED -> read_clock(now); record(enter, now); at = MARK }
    :: d_step { at == MARK ->
            if
            :: IS_PREPARED -> opened = now; mark_time = now; mark_is_open = true
            :: else
            fi;
            at = RELEASE }
    :: d_step { at == RELEASE -> holders--; untimed = false; enter = 0; now = 0; at = IDLE }

    /* A death, and then end_turn in slots.c. */
    :: d_step { deaths_left && (at == WORK || at == WORKING || at == COUNTED) ->
            deaths_left--;
            working = working - (at == WORKING);
#ifdef FAULT_COUNT_DOES_NOT_END_TURN
            at = DEAD
#else
            at = (at == COUNTED -> RELEASE : DEAD)
#endif
            turns = TURNS }
    :: d_step { at == DEAD ->
            read_clock(now);
            enter = (untimed -> MIN(ENTERED_BY, now - 1) : enter);
            record(enter, now);
            at = RELEASE }
    :: at == DONE -> break
    od
}

active proctype daemon() {
    byte a, b;
    bool found;
    timeout;
    d_step {
        for (a : 0 .. N * TURNS - 1) {
            for (b : 0 .. N * TURNS - 1) {
                found = found || a < b && b < records && entered[a] < left[b] && entered[b] < left[a]
            }
        }
        overlap_missed = work_overlapped && !found;
        false_alarm = found && intrusions_left == INTRUSIONS;
        miscounted = begun != counted + records
    }
    assert(!overlap_missed);
    assert(!false_alarm);
    assert(!miscounted)
}
