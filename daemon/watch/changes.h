/* Which of a namespace's files need another look: as inotify tells, or as a scan finds. */
#ifndef FAIRLOCK_DAEMON_WATCH_CHANGES_H
#define FAIRLOCK_DAEMON_WATCH_CHANGES_H

#include "shm/segment/names.h"

/* Starts as zero. */
struct changes {
    bool listening;
    int inotify;
    bool needs_scan;      /* some changes went untold */
    struct change *queue; /* a hash table by path, oldest first */
};

/* Says so on standard error if the kernel will not tell us. */
void changes_listen(struct changes *changes);

/* Queues what the kernel has to tell. */
void changes_read(struct changes *changes, const struct fl_namespace *space);

void changes_add(struct changes *changes, const char *path);

/* False if none is left. */
bool changes_take(struct changes *changes, char path[FL_PATH_SIZE]);

void changes_finish(struct changes *changes);

#endif
