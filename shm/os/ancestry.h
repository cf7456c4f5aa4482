/* Whether a process is waiting for a descendant, or has left it in the background.
 * This is a guess from /proc. It chooses between waiting and an error, never who may enter. */
#ifndef FAIRLOCK_SHM_OS_ANCESTRY_H
#define FAIRLOCK_SHM_OS_ANCESTRY_H

#include "shm/os/procfs.h"

/* The helper processes of `fairlock run`. */
#define FL_KEEPER_NAME "lock-keeper"
#define FL_WITNESS_NAME "lock-witness"

/* Whether each process of the lineage, up to `ancestor`, is just now blocked on the one before.
 * With `needs_sight`, one that we may not look into is not. */
bool fl_is_awaited_by(const struct fl_lineage *lineage, uint32_t ancestor, bool needs_sight);

#endif
