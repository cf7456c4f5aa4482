/* The segments of a namespace: listing them and removing them. */
#ifndef FAIRLOCK_SHM_SEGMENT_CATALOG_H
#define FAIRLOCK_SHM_SEGMENT_CATALOG_H

#include "shm/segment/layout.h"
#include "shm/segment/names.h"

typedef void fl_catalog_visitor(const char *path, ino_t inode, void *context);

int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context);

bool fl_catalog_is_transient(const struct fl_namespace *space, const char *path);

/* The lock's title: from its header, or else, if that is damaged or unreadable, from its path. */
void fl_catalog_name(const struct fl_namespace *space, const char *path,
                     char name[FL_MAX_NAME + 1]);

/* All zeros removes any lock that is not in use. */
struct fl_removal {
    bool spare_unrepaired; /* EOWNERDEAD if a death inside is unrepaired */
    uint64_t idle_ns;      /* ETIME if it was used within this time */
    ino_t only_inode;      /* if not 0, ENOENT for any other segment of that name */
    bool hurried;          /* EBUSY at once if a reaper or another remover is in the way */
    bool dry_run;
};

/* Removes a segment, damaged or not. EBUSY if any process has the lock open.
 * Modelled, with joining, in tests/models/removal.pml. */
int fl_catalog_remove(const struct fl_namespace *space, const char *path,
                      struct fl_removal removal);

#endif
