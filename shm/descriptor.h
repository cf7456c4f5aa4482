/* File descriptors, and open-file-description locks on their bytes. */
#ifndef FAIRLOCK_SHM_DESCRIPTOR_H
#define FAIRLOCK_SHM_DESCRIPTOR_H

#include <fcntl.h>
#include <stdbool.h>

/* Moves `fd` above 2, so that a program whose standard output is closed cannot print into a
 * segment. Passes -1 through with errno intact. */
int fl_above_stdio(int fd);

/* Closes the descriptor unless it is -1, and sets it to -1. */
void fl_close(int *fd);

/* Takes F_RDLCK or F_WRLCK without waiting, or drops with F_UNLCK. Length 0 means to the end. */
bool fl_range_lock(int fd, short type, off_t start, off_t length);

/* A lock of another description that would block this one; its type is F_UNLCK if none would.
 * A failed query reports a write lock: doubt means taken. */
struct flock fl_range_conflict(int fd, short type, off_t start, off_t length);

#endif
