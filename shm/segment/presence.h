/* Keeps a deleted segment that is still in use from getting a twin of the same name.
 *
 * Every user read-locks one byte of the directory itself, which outlives any file in it. The
 * lock's path picks a range of bytes, and the segment's inode picks the byte. Each user locks
 * its byte before it looks at the others, so of two rivals at least one sees the other.
 *
 * A process has one descriptor for all its presences. Its threads must take turns here.
 *
 * A program may close that, and a directory can have no anchor (shm/os/kept.h). So a library handle
 * does the same on /dev/zero, which can. Released programs look only at the directory. */
#ifndef FAIRLOCK_SHM_SEGMENT_PRESENCE_H
#define FAIRLOCK_SHM_SEGMENT_PRESENCE_H

#include "shm/segment/segment.h"

struct fl_presence {
    off_t byte;
    struct fl_kept zero;      /* only an anchor */
    struct fl_presence *next; /* among the process's own */
};

/* Opens the descriptor, if need be. Each call that succeeds needs one of fl_presence_finish. */
int fl_presence_prepare(void);
void fl_presence_finish(void);

/* For a forked child: forgets all that is the parent's. */
void fl_presence_disown(void);

/* If the program has closed it, this opens another with the same locks. -1 if none is needed. */
int fl_presence_descriptor(void);

/* ESTALE if anybody uses a segment that had this path. */
int fl_presence_check_vacant(const char *path);

/* Registers the caller; ESTALE if anybody uses another segment that had the same path. */
int fl_presence_enter(struct fl_presence *presence, const struct fl_segment *segment,
                      bool is_guest);

void fl_presence_leave(struct fl_presence *presence);

/* Whether anybody is registered for that very segment. This one needs no preparing. */
bool fl_presence_is_taken(const char *path, ino_t inode);

#endif
