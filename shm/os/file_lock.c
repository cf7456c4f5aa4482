#include "shm/os/file_lock.h"

#include <dirent.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "shm/os/descriptor.h"
#include "shm/os/procfs.h"

int fl_file_open(const char *path, int access)
{
    int fd = open(path, access | O_NOCTTY | O_CREAT, 0666);
    return fd < 0 && errno == EISDIR ? open(path, access | O_NOCTTY) : fd;
}

static int apply(const struct fl_file_lock *file, int operation, short type, bool blocking)
{
    struct flock range = {.l_type = type, .l_start = file->start, .l_len = file->length};
    int result = file->ranged ? fcntl(file->fd, blocking ? F_OFD_SETLKW : F_OFD_SETLK, &range)
                              : flock(file->fd, operation | (blocking ? 0 : LOCK_NB));
    if (result == 0)
        return 0;
    return fl_is_conflict(errno) ? EWOULDBLOCK : errno;
}

int fl_file_take(const struct fl_file_lock *file, bool shared, bool blocking)
{
    if (file->kept && !fl_kept_is_ours(file->kept))
        return EBADF;
    return apply(file, shared ? LOCK_SH : LOCK_EX, shared ? F_RDLCK : F_WRLCK, blocking);
}

int fl_file_drop(const struct fl_file_lock *file)
{
    if (!file->kept || fl_kept_is_ours(file->kept))
        return apply(file, LOCK_UN, F_UNLCK, false);
    fl_kept_drop_anchor(file->kept);
    return 0;
}

/* "1: FLOCK  ADVISORY  WRITE 4121 08:03:1234 0 EOF" */
bool fl_listed_lock_parse(const char *line, struct fl_listed_lock *listed)
{
    char kind[16], mode[16], pid[16], file[64], first[24], last[24];
    if (sscanf(line, "%*s %15s %*s %15s %15s %63s %23s %23s", kind, mode, pid, file, first, last) !=
        6)
        return false;
    char *next = file;
    unsigned long major_number = strtoul(next, &next, 16);
    unsigned long minor_number = strtoul(next + (*next == ':'), &next, 16);
    *listed = (struct fl_listed_lock){
        .ranged = strcmp(kind, "FLOCK") != 0,
        .shared = strcmp(mode, "READ") == 0,
        .pid = *pid == '-' ? 0 : (uint32_t)strtoul(pid, NULL, 10),
        .device = makedev((unsigned)major_number, (unsigned)minor_number),
        .inode = (ino_t)strtoull(next + (*next == ':'), NULL, 10),
        .first = strtoull(first, NULL, 10),
        .last = strcmp(last, "EOF") == 0 ? UINT64_MAX : strtoull(last, NULL, 10)};
    return !listed->ranged || strcmp(kind, "OFDLCK") == 0 || strcmp(kind, "POSIX") == 0;
}

bool fl_listed_lock_is_on(const struct fl_listed_lock *listed, dev_t device, ino_t inode)
{
    /* On btrfs and overlayfs, stat(2) tells of another unnamed device than /proc does. */
    return listed->inode == inode && (listed->device == device || major(listed->device) == 0);
}

/* Whether the text of an fdinfo file lists such a lock. */
static bool lists_lock(const char *text, struct fl_file_id file, bool ranged)
{
    for (const char *line = text; (line = strstr(line, "\nlock:")); line++) {
        struct fl_listed_lock listed;
        if (fl_listed_lock_parse(line + strlen("\nlock:"), &listed) && listed.ranged == ranged &&
            fl_listed_lock_is_on(&listed, file.device, file.inode))
            return true;
    }
    return false;
}

bool fl_process_has_lock(uint32_t pid, struct fl_file_id file, bool ranged)
{
    char path[300];
    char text[4096];
    snprintf(path, sizeof path, "/proc/%u/fdinfo", pid);
    DIR *descriptors = opendir(path);
    bool holds = false;
    for (struct dirent *each; descriptors && !holds && (each = readdir(descriptors));) {
        snprintf(path, sizeof path, "fdinfo/%s", each->d_name);
        holds =
            fl_read_process_file(pid, path, text, sizeof text) && lists_lock(text, file, ranged);
    }
    if (descriptors)
        closedir(descriptors);
    return holds;
}

uint32_t fl_find_range_locker(struct fl_file_id file)
{
    DIR *processes = opendir("/proc");
    uint32_t found = 0;
    for (struct dirent *each; processes && !found && (each = readdir(processes));) {
        uint32_t pid = (uint32_t)strtoul(each->d_name, NULL, 10);
        found = pid && fl_process_has_lock(pid, file, true) ? pid : 0;
    }
    if (processes)
        closedir(processes);
    return found;
}
