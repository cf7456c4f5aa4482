/* Keeps a deleted segment that is still in use from getting a twin of the same name.
 *
 * Every user read-locks one byte of the directory itself, which outlives any file in it. The
 * lock's path picks a range of bytes, and the segment's inode picks the byte. Each user locks
 * its byte before it looks at the others, so of two rivals at least one sees the other. */
#ifndef FAIRLOCK_SHM_SEGMENT_PRESENCE_H
#define FAIRLOCK_SHM_SEGMENT_PRESENCE_H

#include "shm/segment/segment.h"

int fl_presence_open(int *directory);

/* ESTALE if anybody uses a segment that had this path. */
int fl_presence_check_vacant(int directory, const char *path);

/* Whether anybody else is registered for that very segment. */
bool fl_presence_is_taken(int directory, const char *path, ino_t inode);

/* Registers the caller; ESTALE if anybody uses another segment that had the same path. */
int fl_presence_enter(int directory, const struct fl_segment *segment);

void fl_presence_leave(int directory);

#endif
