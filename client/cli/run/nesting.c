#include "client/cli/run/nesting.h"

#include <unistd.h>

#include "shm/algorithms/keyed.h"
#include "shm/os/ancestry.h"
#include "shm/queue/job.h"
#include "shm/queue/selection.h"
#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

static bool awaits_us(const struct fl_job *job, const struct fl_lineage *lineage)
{
    if (!job->lingers)
        return fl_is_awaited_by(lineage, job->command, false);
    /* The keeper does not wait for us, as we only wait for the lock; but these may. */
    for (uint32_t i = 0; i < fl_job_named(job); i++) {
        if (job->remaining[i] != lineage->pids[0] &&
            fl_is_awaited_by(lineage, job->remaining[i], false))
            return true;
    }
    return false;
}

static bool can_lend(const fairlock *lock, const struct fl_observation *holder)
{
    struct fl_keys room;
    return holder->shared &&
           fl_keys_cover(fl_keys_of_slot(fl_handle_segment(lock), holder->id, &room),
                         fl_handle_keys(lock));
}

static bool is_in_our_way(const struct fl_segment *segment, const struct fl_observation *own,
                          uint32_t holder)
{
    return !segment->selections || (own->phase == FL_WAITING && !own->passed &&
                                    fl_keyed_waits_for(segment, own->id, holder));
}

/* Ancestry, unlike a variable, survives `env -i` and sudo. */
struct nesting find_nesting(const fairlock *lock)
{
    const struct fl_segment *segment = fl_handle_segment(lock);
    struct nesting nesting = {.most_wanted = segment->escorts.count + 1};
    struct fl_observation own = fl_slot_observe(segment, fairlock_id(lock));
    struct fl_lineage lineage = {0};
    /* Not only the flagged: the holder of a sliced lock may have just its gate. */
    for (uint32_t id = 0, reached = fl_reach_used_ids(segment); id < reached; id++) {
        struct fl_observation seen = fl_slot_observe(segment, id);
        if (seen.phase == FL_WAITING && !seen.passed && seen.rank < own.rank &&
            seen.extra_permits >= nesting.most_wanted)
            nesting.most_wanted = seen.extra_permits + 1;
        if (id == fairlock_id(lock) || !fl_is_holding(&seen))
            continue;
        struct fl_job job = fl_job_read(segment, id);
        if (!job.command)
            continue;
        if (lineage.count == 0)
            lineage = fl_process_lineage((uint32_t)getpid());
        if (!fl_lineage_includes(&lineage, job.keeper ? job.keeper : job.command) ||
            !fl_slot_is_local(segment, id) || !fl_slot_is_owned(segment, id))
            continue;
        nesting.is_nested = true;
        bool lends = can_lend(lock, &seen);
        uint32_t permits = is_in_our_way(segment, &own, id) ? seen.extra_permits + 1 : 0;
        nesting.holds += permits;
        nesting.cut_short += job.lingers == FL_CUT_SHORT ? permits : 0;
        nesting.awaiting_us += awaits_us(&job, &lineage) ? permits : 0;
        if (!nesting.lender && (permits || lends)) {
            nesting.holder_pid = seen.pid;
            nesting.holder_id = id;
            nesting.lender = lends ? job.keeper : 0;
        }
    }
    return nesting;
}
