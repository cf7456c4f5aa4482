/* Making a new segment. */
#ifndef FAIRLOCK_SHM_SEGMENT_CREATE_H
#define FAIRLOCK_SHM_SEGMENT_CREATE_H

#include "shm/segment/settings.h"

/* Publishes a complete segment in one step. Losing the race to another creator is success.
 * The settings must name an algorithm. */
int fl_segment_create(const struct fl_namespace *space, const char *name,
                      const struct fl_settings *settings);

#endif
