#include "shm/queue/loans.h"

#include "shm/os/descriptor.h"
#include "shm/queue/job.h"
#include "shm/queue/slots.h"

static off_t loan_byte(uint32_t lender)
{
    return FL_MAX_CAPACITY + (off_t)lender;
}

bool fl_loan_take(const struct fl_segment *segment, uint32_t lender, uint32_t keeper)
{
    if (!fl_range_lock(fl_segment_fd(segment), F_RDLCK, loan_byte(lender), 1))
        return false;
    /* A lender that is inside now has yet to close its loans, and will meet our lock. */
    uint64_t state = segment->slots[lender].progress & (FL_PROGRESS_PHASE | FL_PROGRESS_SHARED);
    if (state == (FL_INSIDE | FL_PROGRESS_SHARED) &&
        fl_job_read(segment, lender).keeper == keeper && fl_slot_is_owned(segment, lender))
        return true;
    fl_range_lock(fl_segment_fd(segment), F_UNLCK, loan_byte(lender), 1);
    return false;
}

bool fl_loans_close(const struct fl_segment *segment, uint32_t id)
{
    return fl_range_lock(fl_segment_fd(segment), F_WRLCK, loan_byte(id), 1);
}
