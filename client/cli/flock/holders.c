#include "client/cli/flock/holders.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shm/os/descriptor.h"
#include "shm/os/procfs.h"
#include "shm/queue/slots.h"
#include "shm/turn/snapshot.h"

bool descriptor_holds(const struct fl_file_lock *file)
{
    char path[64];
    char text[4096];
    snprintf(path, sizeof path, FL_PROC_SELF "/fdinfo/%d", file->fd);
    return !fl_read_text(path, text, sizeof text) ||
           strstr(text, file->ranged ? " OFDLCK " : " FLOCK ");
}

static bool is_piped(int our_fd, uint32_t pid, int their_fd)
{
    char path[64];
    struct stat ours;
    struct stat theirs;
    snprintf(path, sizeof path, "/proc/%u/fd/%d", pid, their_fd);
    return fstat(our_fd, &ours) == 0 && S_ISFIFO(ours.st_mode) && stat(path, &theirs) == 0 &&
           ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
}

bool reader_may_await_us(const struct fl_segment *segment)
{
    struct fl_lineage lineage = fl_process_lineage((uint32_t)getpid());
    for (uint32_t id = 0, used = fl_reach_used_ids(segment); id < used; id++) {
        struct fl_observation seen = fl_slot_observe(segment, id);
        if (fl_is_holding(&seen) && seen.shared && fl_slot_is_local(segment, id) &&
            (fl_lineage_includes(&lineage, seen.pid) ||
             is_piped(STDIN_FILENO, seen.pid, STDOUT_FILENO) ||
             is_piped(STDOUT_FILENO, seen.pid, STDIN_FILENO)))
            return true;
    }
    struct fl_file_id file = fl_file_id_of(segment->file.lock.fd);
    for (size_t i = 0; i < lineage.count; i++) {
        if (fl_process_has_lock(lineage.pids[i], file, segment->file.lock.ranged))
            return true;
    }
    return false;
}
