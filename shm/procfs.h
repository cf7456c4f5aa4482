/* Facts from /proc. They serve display and diagnosis; exclusion never rests on them. */
#ifndef FAIRLOCK_SHM_PROCFS_H
#define FAIRLOCK_SHM_PROCFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    FL_LONGEST_LINEAGE = 64
};

bool fl_read_text(const char *path, char *text, size_t size);

/* Identifies this process's namespace of that kind ("pid", "time"); 0 if unknown. */
uint64_t fl_namespace_id(const char *kind);

bool fl_process_is_stopped(uint32_t pid);

/* A process, its parent, its grandparent and so on. */
struct fl_lineage {
    size_t count;
    uint32_t pids[FL_LONGEST_LINEAGE];
};

struct fl_lineage fl_process_lineage(uint32_t pid);
bool fl_lineage_includes(const struct fl_lineage *lineage, uint32_t pid);

#endif
