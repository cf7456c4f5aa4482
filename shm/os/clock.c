#include "shm/os/clock.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/procfs.h"

/* The kernel gives its initial time namespace this fixed inode number. */
#define INITIAL_TIME_NAMESPACE UINT64_C(0xEFFFFFFA)

_Atomic uint64_t fl_clock_offset;
static _Atomic bool offset_unknown;

static bool read_offset(uint64_t *offset)
{
    uint64_t own = fl_namespace_id("time");
    if (own == INITIAL_TIME_NAMESPACE)
        return true;
    if (own == 0) /* a kernel without time namespaces, or else no /proc to tell us */
        return fl_namespace_id("pid") != 0;
    /* The file describes the namespace of our children, which need not be ours. */
    char text[160];
    if (own != fl_namespace_id("time_for_children") ||
        !fl_read_process_file(fl_own_proc_entry(), "timens_offsets", text, sizeof text))
        return false;
    char *cursor = strstr(text, "monotonic");
    if (!cursor)
        return false;
    long long seconds = strtoll(cursor + strlen("monotonic"), &cursor, 10);
    *offset = (uint64_t)seconds * FL_SECOND + strtoull(cursor, NULL, 10);
    return true;
}

void fl_clock_calibrate(void)
{
    uint64_t offset = 0;
    bool known = read_offset(&offset);
    offset_unknown = !known;
    if (known) /* otherwise handles that are already open keep theirs */
        fl_clock_offset = offset;
}

bool fl_clock_is_shared(void)
{
    return !offset_unknown;
}

void fl_nap(uint64_t ns)
{
    struct fl_kernel_time length = fl_kernel_time(ns);
    /* Not nanosleep, where a thread could be cancelled with its flag still raised. */
    syscall(FL_SYS_CLOCK_NANOSLEEP, CLOCK_MONOTONIC, 0, &length, NULL);
}
