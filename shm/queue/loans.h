/* A reader inside another reader's job cannot queue behind a writer that waits for that job. It
 * borrows the job's hold instead, and the lender does not release until it is given back. */
#ifndef FAIRLOCK_SHM_QUEUE_LOANS_H
#define FAIRLOCK_SHM_QUEUE_LOANS_H

#include "shm/segment/segment.h"

/* A loan is a read lock on a byte that belongs to the lender's ID, so it ends with the borrower's
 * death, or with fl_slot_surrender. False if `keeper` no longer holds the lock as `lender`. */
bool fl_loan_take(const struct fl_segment *segment, uint32_t lender, uint32_t keeper);

/* False while a loan is out. Once true, no more are given. */
bool fl_loans_close(const struct fl_segment *segment, uint32_t id);

#endif
