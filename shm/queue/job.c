#include "shm/queue/job.h"

#include "shm/os/descriptor.h"
#include "shm/queue/slots.h"

void fl_job_publish(const struct fl_segment *segment, uint32_t id, const struct fl_job *job)
{
    struct fl_slot *slot = &segment->slots[id];
    for (uint32_t i = 0; i < fl_job_named(job); i++)
        slot->remaining[i] = job->remaining[i];
    slot->remaining_count = job->remaining_count;
    slot->kept_until_ns = job->kept_until_ns;
    slot->lingers = job->lingers;
    slot->keeper_pid = job->keeper;
    slot->job_generation = (uint32_t)slot->generation;
    slot->command_pid = job->command;
}

struct fl_job fl_job_read(const struct fl_segment *segment, uint32_t id)
{
    const struct fl_slot *slot = &segment->slots[id];
    struct fl_job job = {.command = slot->command_pid};
    if (slot->job_generation != (uint32_t)slot->generation)
        return job;
    job.keeper = slot->keeper_pid;
    job.lingers = slot->lingers;
    job.kept_until_ns = job.lingers >= FL_FOR_MIN_HOLD ? slot->kept_until_ns : 0;
    job.remaining_count = slot->remaining_count;
    for (uint32_t i = 0; i < fl_job_named(&job); i++)
        job.remaining[i] = slot->remaining[i];
    return job;
}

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
