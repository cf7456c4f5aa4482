#include "client/cli/run/nesting.h"

#include <unistd.h>

#include "shm/procfs.h"
#include "shm/slots.h"
#include "shm/snapshot.h"

/* Ancestry, unlike a variable, survives `env -i` and sudo, and ends when a child is orphaned,
 * which is just when waiting stops being hopeless. */
struct nesting find_nesting(const fairlock *lock)
{
    const struct fl_segment *segment = &lock->member.segment;
    struct nesting nesting = {0};
    struct fl_lineage lineage = {0};
    struct fl_ids others;
    fl_flags_read_others(segment, fairlock_id(lock), &others);
    FL_EACH_ID (other, &others) {
        uint32_t command = segment->slots[other.id].command_pid;
        if (!command)
            continue;
        if (lineage.count == 0)
            lineage = fl_process_lineage((uint32_t)getpid());
        struct fl_observation seen = fl_slot_observe(segment, other.id);
        if (fl_is_holding(&seen) && fl_lineage_includes(&lineage, command) &&
            fl_slot_is_local(segment, other.id) && fl_slot_is_owned(segment, other.id))
            nesting = (struct nesting){nesting.holds + 1, seen.pid, seen.shared};
    }
    return nesting;
}
