/* Taking a segment's name away, so that a remover that is stopped holds up nobody.
 * Modelled, with joining, in tests/models/removal.pml.
 *
 * A remover takes a read lock on every slot. That proves that none has an owner and keeps it so,
 * but does not keep out another remover. So an opener that meets one does the removal itself.
 *
 * The first remover may wake up at any later time, and must not then unlink a new segment of the
 * same name. So each renames the segment to a *tombstone* that is named for its inode, with a call
 * that fails if the tombstone exists. The last remover to leave deletes the tombstone. */
#ifndef FAIRLOCK_SHM_SEGMENT_UNLINKING_H
#define FAIRLOCK_SHM_SEGMENT_UNLINKING_H

#include "shm/segment/layout.h"
#include "shm/segment/names.h"

/* All zeros removes any lock that is not in use. */
struct fl_removal {
    bool spare_unrepaired; /* EOWNERDEAD if a death inside is unrepaired */
    uint64_t idle_ns;      /* ETIME if it was used within this time */
    ino_t only_inode;      /* if not 0, ENOENT for any other segment of that name */
    bool hurried;          /* EBUSY at once if a released remover is in the way */
    bool for_another;      /* only finishes what another remover has begun, on that one's terms */
    bool dry_run;
};

/* Removes a segment, damaged or not. EBUSY if any process has the lock open. */
int fl_segment_remove(const struct fl_namespace *space, const char *path,
                      struct fl_removal removal);

/* Whether a remover of any release is keeping openers out. */
bool fl_is_being_removed(int fd);

/* Returns `code`, and explains it by naming the process that is removing that segment. */
int fl_blame_remover(int code, const char *path);

/* Deletes that file of the directory if it is a tombstone whose removers have all died. */
void fl_clear_if_tombstone(const struct fl_namespace *space, const char *file_name);

#endif
