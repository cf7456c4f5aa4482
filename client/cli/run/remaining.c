#include "client/cli/run/remaining.h"

#include "shm/os/procfs.h"
#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

enum use {
    USE_NONE,
    USE_WAITS,
    USE_BORROWS,
};

static enum use use_of_lock(const struct fl_segment *segment, uint32_t pid)
{
    uint32_t used = segment ? fl_reach_used_ids(segment) : 0;
    for (uint32_t id = 0; id < used; id++) {
        struct fl_observation seen = fl_slot_observe(segment, id);
        bool waits = seen.phase == FL_WAITING && seen.pid == pid;
        bool borrows = seen.phase == FL_IDLE && fl_job_read(segment, id).command == pid;
        if ((waits || borrows) && fl_slot_is_local(segment, id))
            return waits ? USE_WAITS : USE_BORROWS;
    }
    return USE_NONE;
}

/* Waiting for such a process would wedge the lock, and it can be doing no work. */
static bool only_waits(const struct fl_segment *segment, uint32_t pid)
{
    struct fl_process process;
    return use_of_lock(segment, pid) == USE_WAITS && fl_process_read(pid, &process) &&
           process.threads == 1;
}

void find_remaining(const fairlock *lock, const struct descendants *descendants, bool cut_short,
                    struct fl_job *job)
{
    const struct fl_segment *segment = lock ? fl_handle_segment(lock) : NULL;
    job->remaining_count = 0;
    for (size_t i = 0; i < descendants->count; i++) {
        uint32_t pid = (uint32_t)descendants->items[i].pid;
        if (cut_short ? descendants->items[i].is_daemon || only_waits(segment, pid)
                      : use_of_lock(segment, pid) != USE_BORROWS)
            continue;
        if (job->remaining_count < FL_NAMED_REMAINING)
            job->remaining[job->remaining_count] = pid;
        job->remaining_count++;
    }
}
