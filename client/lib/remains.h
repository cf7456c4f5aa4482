/* Gives the daemon what it had yet to audit of a segment that we have just removed. */
#ifndef FAIRLOCK_CLIENT_LIB_REMAINS_H
#define FAIRLOCK_CLIENT_LIB_REMAINS_H

#include "shm/segment/segment.h"

/* `socket` is a connection to try first, or -1. If the daemon has no room within `patience_ns`,
 * the intervals are counted in the next message that is sent.
 * False if there was something that no daemon got. Call it under the global mutex. */
bool fl_send_remains(const struct fl_namespace *space, const struct fl_segment *segment, int socket,
                     uint64_t patience_ns);

#endif
