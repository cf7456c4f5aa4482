/* shm/algorithms/study/dekker_4.c. */
bool flag[2];
byte inside;
bool entered;
hidden byte overlaps;

active [2] proctype contender() {
    do
    :: flag[_pid] = true;
       do
       :: flag[1 - _pid] ->
           flag[_pid] = false;
#ifndef FAULT_FLAG_STAYS_DOWN
           flag[_pid] = true
#endif
       :: else -> break
       od;
       atomic { overlaps = inside; assert(!overlaps); inside++; entered = true }
       inside--;
       flag[_pid] = false
    od
}

#ifdef LIVENESS
/* Accepts a run in which both keep moving and nobody ever enters. */
never {
accept_livelock: do :: !entered od
}
#endif
