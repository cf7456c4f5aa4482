/* Facts from /proc. The lock's own exclusion never rests on them. */
#ifndef FAIRLOCK_SHM_OS_PROCFS_H
#define FAIRLOCK_SHM_OS_PROCFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Not /proc/self, which goes blank once the main thread has exited. */
#define FL_PROC_SELF "/proc/thread-self"

enum {
    FL_LONGEST_LINEAGE = 64
};

bool fl_read_text(const char *path, char *text, size_t size);

/* Reads /proc/PID/FILE. */
bool fl_read_process_file(uint32_t pid, const char *file, char *text, size_t size);

/* The calling thread's number in /proc, or 0. */
uint32_t fl_own_proc_entry(void);

/* Whether /proc is mounted, and numbers processes as the caller's PID namespace does. */
bool fl_proc_is_ours(void);

/* Identifies this process's namespace of that kind ("pid", "time"); 0 if unknown. */
uint64_t fl_namespace_id(const char *kind);

/* Every open descriptor is below this. */
int fl_descriptor_table_size(void);

struct fl_process {
    char name[16];
    char state; /* as in ps(1) */
    uint32_t parent;
    uint32_t group;
    uint32_t foreground_group; /* of its terminal */
    uint32_t threads;
    uint32_t ignored_signals; /* bit N - 1 for signal N */
};

bool fl_process_read(uint32_t pid, struct fl_process *process);

/* As in ps(1), or '?'. */
char fl_process_state(uint32_t pid);

static inline bool fl_is_stopped_state(char state)
{
    return state == 'T' || state == 't';
}

/* Visits the children of all its threads, oldest first. False if the kernel does not tell. */
bool fl_process_each_child(uint32_t pid, void (*visit)(uint32_t child, void *context),
                           void *context);

/* A process, its parent, its grandparent and so on. */
struct fl_lineage {
    size_t count;
    uint32_t pids[FL_LONGEST_LINEAGE];
};

struct fl_lineage fl_process_lineage(uint32_t pid);
bool fl_lineage_includes(const struct fl_lineage *lineage, uint32_t pid);

#endif
