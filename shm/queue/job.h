/* What a slot says of the job that `fairlock run` holds the lock for.
 * PIDs are those of the slot's PID namespace. */
#ifndef FAIRLOCK_SHM_QUEUE_JOB_H
#define FAIRLOCK_SHM_QUEUE_JOB_H

#include "shm/segment/segment.h"

/* Why the lock stays, though the command has ended. */
enum fl_lingering {
    FL_NOT_LINGERING,
    FL_FOR_BORROWERS,
    FL_CUT_SHORT,
    /* For --min-hold. In the first the work is whole, so to die now is only to leave. */
    FL_FOR_MIN_HOLD,
    FL_FOR_MIN_HOLD_AFTER_DEATH,
};

/* Zero where the owner is no `run`, or is one of release 1.0, which tells only `command`. */
struct fl_job {
    uint32_t command;
    uint32_t keeper; /* the ancestor of all the job's processes */
    enum fl_lingering lingers;
    uint64_t kept_until_ns; /* for --min-hold; otherwise 0 */
    uint32_t remaining_count;
    uint32_t remaining[FL_NAMED_REMAINING]; /* the first few */
};

void fl_job_publish(const struct fl_segment *segment, uint32_t id, const struct fl_job *job);
struct fl_job fl_job_read(const struct fl_segment *segment, uint32_t id);

static inline uint32_t fl_job_named(const struct fl_job *job)
{
    return job->remaining_count < FL_NAMED_REMAINING ? job->remaining_count : FL_NAMED_REMAINING;
}

#endif
