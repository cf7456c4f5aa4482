/* The daemon's side of shm/queue/runs.h: when clients may open runs, and counting their turns. A
 * run is checked as its opener's interval, which is kept back until its turns are known. */
#ifndef FAIRLOCK_DAEMON_WATCH_RUNS_H
#define FAIRLOCK_DAEMON_WATCH_RUNS_H

#include "daemon/watch/watched.h"

/* Tells the lock's clients whether they may open runs. */
void runs_permit(struct watched *lock);
void runs_forbid(struct watched *lock);

/* Whether the slot's owner is of a release whose entries leave a run's mark alone. */
bool runs_are_unknown_to(const struct fl_slot *slot);

/* Such a client was inside between these times, so a run there may have missed it. */
void runs_doubt(struct watched *lock, uint64_t from_ns, uint64_t until_ns);
bool runs_are_doubtful(const struct watched *lock, const struct interval *opener);

/* `untimed` is the slot's count at some moment, and all its records before that have been taken. */
void runs_count(struct watched *lock, uint32_t id, uint64_t untimed);

/* `untimed` is the count that its record gave. */
void runs_open(struct watched *lock, const struct interval *opener, uint64_t untimed);

/* Hands the opener that is kept back, if any, to the checker. */
void runs_close(struct watched *lock, uint32_t id);

#endif
