/* Facts from /proc. They serve display and diagnosis; exclusion never rests on them. */
#ifndef FAIRLOCK_SHM_PROCFS_H
#define FAIRLOCK_SHM_PROCFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    FL_MAX_ANCESTORS = 32
};

bool fl_read_text(const char *path, char *text, size_t size);

/* Identifies this process's namespace of that kind ("pid", "time"); 0 if unknown. */
uint64_t fl_namespace_id(const char *kind);

bool fl_process_is_stopped(uint32_t pid);

/* Lists the parent, grandparent and so on, and returns how many. */
size_t fl_process_ancestors(uint32_t pid, uint32_t ancestors[FL_MAX_ANCESTORS]);

#endif
