/* The segments of a namespace: listing them and removing them. */
#ifndef FAIRLOCK_SHM_CATALOG_H
#define FAIRLOCK_SHM_CATALOG_H

#include "shm/names.h"

typedef void fl_catalog_visitor(const char *path, ino_t inode, void *context);

int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context);

/* Removes a segment, damaged or not. EBUSY if any process has the lock open. */
int fl_catalog_remove(const struct fl_namespace *space, const char *path);

#endif
