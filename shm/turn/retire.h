/* The end of a transient lock. */
#ifndef FAIRLOCK_SHM_TURN_RETIRE_H
#define FAIRLOCK_SHM_TURN_RETIRE_H

#include "shm/segment/segment.h"

/* Removes the segment, if it is transient, nobody has it open, and no death in it is unrepaired.
 * The caller must have no process-ID through `segment`, which stays attached. Returns as
 * fl_segment_remove does, or EPERM for a lasting lock. */
int fl_retire(const struct fl_namespace *space, const struct fl_segment *segment, bool hurried);

#endif
