#include "shm/queue/job.h"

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
