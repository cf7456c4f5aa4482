/* Every algorithm that this release knows. */
#ifndef FAIRLOCK_SHM_ALGORITHMS_TABLE_H
#define FAIRLOCK_SHM_ALGORITHMS_TABLE_H

#include "shm/segment/algorithm.h"

extern const struct fl_algorithm fl_bakery, fl_sliced, fl_file;

/* All, and those that a user can ask for by name. Both end with NULL. */
extern const struct fl_algorithm *const fl_known_algorithms[];
extern const struct fl_algorithm *const *const fl_algorithms;

/* NULL if there is none. */
const struct fl_algorithm *fl_algorithm_named(const char *name);

#endif
