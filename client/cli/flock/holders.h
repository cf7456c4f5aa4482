/* Who already holds the file, where waiting in line behind a writer would mean waiting for ever. */
#ifndef FAIRLOCK_CLIENT_CLI_FLOCK_HOLDERS_H
#define FAIRLOCK_CLIENT_CLI_FLOCK_HOLDERS_H

#include "shm/segment/segment.h"

/* Whether our own description has a lock of that kind. True if /proc does not tell. */
bool descriptor_holds(const struct fl_file_lock *file);

/* Whether a reader holds it that is our ancestor, or has lent us a descriptor, or is next to us in
 * a pipeline. */
bool reader_may_await_us(const struct fl_segment *segment);

#endif
