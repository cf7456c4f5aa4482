/* The segments of a namespace: listing them, and what they say of themselves. */
#ifndef FAIRLOCK_SHM_SEGMENT_CATALOG_H
#define FAIRLOCK_SHM_SEGMENT_CATALOG_H

#include "shm/segment/layout.h"
#include "shm/segment/names.h"

typedef void fl_catalog_visitor(const char *path, ino_t inode, void *context);

/* It also clears away what killed removers have left. */
int fl_catalog_each(const struct fl_namespace *space, fl_catalog_visitor *visit, void *context);

bool fl_catalog_is_transient(const struct fl_namespace *space, const char *path);

/* The lock's title: from its header, or else, if that is damaged or unreadable, from its path. */
void fl_catalog_name(const struct fl_namespace *space, const char *path,
                     char name[FL_MAX_NAME + 1]);

#endif
