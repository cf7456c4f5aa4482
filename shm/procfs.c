#include "shm/procfs.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool fl_read_text(const char *path, char *text, size_t size)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    ssize_t length = read(fd, text, size - 1);
    close(fd);
    if (length < 0)
        return false;
    text[length] = '\0';
    return true;
}

uint64_t fl_namespace_id(const char *kind)
{
    char path[64];
    char target[64] = "";
    snprintf(path, sizeof path, "/proc/self/ns/%s", kind);
    if (readlink(path, target, sizeof target - 1) < 0)
        return 0;
    const char *number = strchr(target, '[');
    return number ? strtoull(number + 1, NULL, 10) : 0;
}

static bool read_state(uint32_t pid, char *state, uint32_t *parent)
{
    char path[32];
    char text[256];
    snprintf(path, sizeof path, "/proc/%u/stat", pid);
    if (!fl_read_text(path, text, sizeof text))
        return false;
    /* "PID (NAME) STATE PARENT", where NAME may itself hold brackets. */
    const char *name_end = strrchr(text, ')');
    if (!name_end || strlen(name_end) < 5)
        return false;
    *state = name_end[2];
    *parent = (uint32_t)strtoul(name_end + 4, NULL, 10);
    return true;
}

bool fl_process_is_stopped(uint32_t pid)
{
    char state;
    uint32_t parent;
    return read_state(pid, &state, &parent) && (state == 'T' || state == 't');
}

struct fl_lineage fl_process_lineage(uint32_t pid)
{
    struct fl_lineage lineage = {.count = 1, .pids = {pid}};
    char state;
    while (lineage.count < FL_LONGEST_LINEAGE && read_state(pid, &state, &pid) && pid != 0)
        lineage.pids[lineage.count++] = pid;
    return lineage;
}

bool fl_lineage_includes(const struct fl_lineage *lineage, uint32_t pid)
{
    for (size_t i = 0; i < lineage->count; i++) {
        if (lineage->pids[i] == pid)
            return true;
    }
    return false;
}
