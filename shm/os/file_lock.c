#include "shm/os/file_lock.h"

#include <errno.h>
#include <pthread.h>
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
    return errno == EACCES ? EWOULDBLOCK : errno;
}

/* Opening and closing are cancellation points, and the caller may have a place in a queue. */
static int with_new_description(const struct fl_file_lock *file, int access,
                                int (*use)(const struct fl_file_lock *, int fd))
{
    char path[48];
    int cancel_state;
    snprintf(path, sizeof path, FL_PROC_SELF "/fd/%d", file->fd);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int fd = open(path, access | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    int result = fd < 0 ? errno : use(file, fd);
    fl_close(&fd);
    pthread_setcancelstate(cancel_state, NULL);
    return result;
}

static int take_its_place(const struct fl_file_lock *file, int fd)
{
    int flags = fcntl(file->fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0;
    return dup3(fd, file->fd, flags) < 0 ? errno : 0;
}

int fl_file_take(const struct fl_file_lock *file, bool shared, bool blocking)
{
    int error = apply(file, shared ? LOCK_SH : LOCK_EX, shared ? F_RDLCK : F_WRLCK, blocking);
    /* Over NFS, an exclusive lock needs the file open for writing. */
    if ((error == EBADF || error == EIO) && !shared && file->may_reopen &&
        (fcntl(file->fd, F_GETFL) & O_ACCMODE) == O_RDONLY &&
        with_new_description(file, O_RDWR, take_its_place) == 0)
        return apply(file, LOCK_EX, F_WRLCK, blocking);
    return error;
}

int fl_file_drop(const struct fl_file_lock *file)
{
    return apply(file, LOCK_UN, F_UNLCK, false);
}

/* flock(2) cannot be asked, only tried. Unlocked in so many words, in case of a fork. */
static int try_briefly(int fd, int operation)
{
    return flock(fd, operation | LOCK_NB) == 0 ? flock(fd, LOCK_UN) : errno;
}

static int try_shared(const struct fl_file_lock *file, int fd)
{
    (void)file;
    return try_briefly(fd, LOCK_SH);
}

static int try_exclusive(const struct fl_file_lock *file, int fd)
{
    (void)file;
    return try_briefly(fd, LOCK_EX);
}

int fl_file_probe(const struct fl_file_lock *file, bool shared)
{
    if (!file->ranged)
        return with_new_description(file, O_RDONLY, shared ? try_shared : try_exclusive);
    struct flock holder =
        fl_range_conflict(file->fd, shared ? F_RDLCK : F_WRLCK, file->start, file->length);
    return holder.l_type == F_UNLCK ? 0 : EWOULDBLOCK;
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
