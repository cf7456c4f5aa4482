/* Descriptors that the library keeps inside a program, which may close them and reuse the numbers.
 *
 * A *stamp* on the open file description tells ours from any other, even of the same file. An
 * *anchor* is a mapped page that keeps the description, and so its locks, once the descriptor has
 * been closed. A forked child gets no anchor, so the locks still end with their owner. */
#ifndef FAIRLOCK_SHM_OS_KEPT_H
#define FAIRLOCK_SHM_OS_KEPT_H

#include "shm/os/descriptor.h"

struct fl_kept {
    int fd;
    off_t stamp;            /* an offset; or a signal number; or 0 if the descriptor is trusted */
    struct fl_file_id file; /* with a signal number, of which there are too few to rely on */
    void *anchor;           /* or NULL */
};

/* Stamps the descriptor. Only if `may_seek`, since some directories are slow at that. */
void fl_kept_stamp(struct fl_kept *kept, bool may_seek);

/* False with errno set. */
bool fl_kept_anchor(struct fl_kept *kept);

/* Ask before each use. */
bool fl_kept_is_ours(const struct fl_kept *kept);

void fl_kept_drop_anchor(struct fl_kept *kept);

/* Drops the anchor, and closes the descriptor if it is still ours. */
void fl_kept_close(struct fl_kept *kept);

/* These two are for a forked child. The second drops any anchor that was then being made. */
void fl_kept_disown(struct fl_kept *kept);
void fl_anchors_disown(void);

#endif
