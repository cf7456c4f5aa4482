/* How a Bakery waiter passes the time: whether to spin, yield or sleep, and on whose bell.
 * None of it decides who enters. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_BAKERY_WAITING_H
#define FAIRLOCK_SHM_ALGORITHMS_BAKERY_WAITING_H

#include "shm/algorithms/bakery_scan.h"

/* Values of fl_parking.stage. */
enum {
    FL_JUST_ARRIVED,
    FL_SCANNING,
    FL_PAST_THE_QUEUE, /* what is left to wait for is the algorithm's own */
};

/* Notes in the ticket which processor we are on, as a hint to those behind. */
uint64_t fl_with_own_processor(uint64_t ticket);

/* Begins the scan, or after EINPROGRESS goes on with it. EAGAIN if we have been passed. */
int fl_bakery_take_up_wait(struct fl_contender *self, fl_ahead_rule *is_ahead);

/* Waits a little for those that the last pass found. Returns as fl_park does, or EAGAIN if
 * we have been passed. */
int fl_bakery_wait(struct fl_contender *self);

/* Call it on entering. */
void fl_bakery_end_wait(struct fl_contender *self);

#endif
