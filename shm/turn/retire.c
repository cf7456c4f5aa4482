#include "shm/turn/retire.h"

#include <errno.h>

#include "shm/queue/slots.h"
#include "shm/segment/unlinking.h"

int fl_retire(const struct fl_namespace *space, const struct fl_segment *segment, bool hurried)
{
    if (!segment->transient)
        return EPERM;
    /* A live owner will come here itself. Reaping leaves the audit the dead ones' last turns. */
    if (!fl_slots_reap_all(segment))
        return EBUSY;
    /* That takes its lock on a new description. A job's processes may share ours, and would keep
     * the lock, and so keep everybody out, if we were killed now. */
    struct fl_removal removal = {
        .spare_unrepaired = true, .only_inode = segment->inode, .hurried = hurried};
    return fl_segment_remove(space, segment->path, removal);
}
