/* File descriptors, and open-file-description locks on their bytes. */
#ifndef FAIRLOCK_SHM_OS_DESCRIPTOR_H
#define FAIRLOCK_SHM_OS_DESCRIPTOR_H

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Every descriptor that may come to carry a lock is opened with these. Together they mean nothing
 * on a tmpfs, so they mark it as ours from its first instant; see fl_close_marked. */
#define FL_OPEN_FLAGS (O_CLOEXEC | O_NOCTTY | O_NOFOLLOW | O_NONBLOCK | O_DSYNC | O_ASYNC)

struct fl_file_id {
    dev_t device;
    ino_t inode;
};

/* Zero if the descriptor is not open. */
struct fl_file_id fl_file_id_of(int fd);

/* What tells a file from a deleted one whose inode number it has been given. 0 where not known. */
struct fl_birth {
    uint64_t ns;
    uint32_t generation;
};

/* Only for a regular file or a directory. */
struct fl_birth fl_birth_of(int fd);

/* Whether the path, not followed, still leads to that inode. */
bool fl_path_leads_to(const char *path, ino_t inode);

/* Moves `fd` above 2, so that a program whose standard output is closed cannot print into a
 * segment. Passes -1 through with errno intact. */
int fl_above_stdio(int fd);

/* Makes a copy that survives exec, from `lowest` up if the limit allows. Passes over -1. */
bool fl_copy_for_exec(int fd, int lowest);

/* Closes the descriptor unless it is -1, and sets it to -1. */
void fl_close(int *fd);

/* Whether the descriptor is open, and on that file. */
bool fl_is_still(int fd, struct fl_file_id file);

/* As fl_close, but leaves the descriptor open if its number has passed to another file. */
void fl_close_if_still(int *fd, struct fl_file_id file);

/* Closes every descriptor that was opened with FL_OPEN_FLAGS. */
void fl_close_marked(void);

/* Takes F_RDLCK or F_WRLCK without waiting, or drops with F_UNLCK. Length 0 means to the end. */
bool fl_range_lock(int fd, short type, off_t start, off_t length);

/* Whether a lock call failed only because another description has a lock. */
static inline bool fl_is_conflict(int error)
{
    return error == EAGAIN || error == EACCES;
}

enum {
    FL_UNKNOWN_LOCK = -1
};

/* A lock of another description that would block this one; its type is F_UNLCK if none would.
 * If the query fails, the type is FL_UNKNOWN_LOCK and errno is set. */
struct flock fl_range_conflict(int fd, short type, off_t start, off_t length);

#endif
