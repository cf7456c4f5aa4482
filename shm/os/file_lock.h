/* The kernel's lock on a user's file: flock(2), or an open-file-description lock on a range. */
#ifndef FAIRLOCK_SHM_OS_FILE_LOCK_H
#define FAIRLOCK_SHM_OS_FILE_LOCK_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

#include "shm/os/kept.h"

struct fl_file_lock {
    int fd;
    bool ranged; /* fcntl(2), not flock(2) */
    off_t start, length;
    struct fl_kept *kept; /* in a library handle, the same descriptor; otherwise NULL */
};

/* Opens a file as flock(1) does: creating it, or taking a directory. Returns -1 with errno set. */
int fl_file_open(const char *path, int access);

/* Returns 0, EWOULDBLOCK, EINTR or another errno value: EBADF if the program has closed it. */
int fl_file_take(const struct fl_file_lock *file, bool shared, bool blocking);
int fl_file_drop(const struct fl_file_lock *file);

/* Over NFS, an exclusive lock needs the file open for writing, and fails so without. */
static inline bool fl_may_need_writing(int error)
{
    return error == EBADF || error == EIO;
}

/* One lock, as /proc describes it. */
struct fl_listed_lock {
    bool ranged;
    bool shared;
    uint32_t pid; /* of whoever took it, or 0 */
    dev_t device;
    ino_t inode;
    uint64_t first, last; /* bytes */
};

/* Reads a line of /proc/locks, or one of fdinfo after its "lock:". False for a waiter or a lease.
 */
bool fl_listed_lock_parse(const char *line, struct fl_listed_lock *listed);

bool fl_listed_lock_is_on(const struct fl_listed_lock *listed, dev_t device, ino_t inode);

/* Whether /proc shows that process with a lock of that kind on that file. */
bool fl_process_has_lock(uint32_t pid, struct fl_file_id file, bool ranged);

/* The PID of one that has a lock on a range of that file, or 0. It reads much of /proc. */
uint32_t fl_find_range_locker(struct fl_file_id file);

#endif
