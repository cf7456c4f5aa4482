/* What a handle has open, and the way from a file to its queue. */
#ifndef FAIRLOCK_CLIENT_LIB_FILE_H
#define FAIRLOCK_CLIENT_LIB_FILE_H

#include <limits.h>

#include "client/lib/options.h"
#include "shm/segment/segment.h"

/* What a handle was asked to open, for one that may have to open it again. */
struct fl_target {
    struct fl_choices choices;
    char label[FL_LABEL_SIZE + 1];
    /* With FAIRLOCK_FILE. */
    struct fl_kept descriptor;
    struct fl_file_id id;
    bool needs_writing;
    int lent_fd; /* see fairlock_use_file; or -1 */
    char name[]; /* of a file: its path from the root, but with its links unresolved */
};

/* The caller frees it. */
int fl_target_of_name(const char *name, const struct fl_choices *choices,
                      struct fl_target **target);
int fl_target_of_file(const char *path, const struct fl_choices *choices, struct fl_target **file);

/* Opens whatever the path leads to now, in place of what it had. Call it under the global mutex. */
int fl_opened_file_renew(struct fl_target *file);

bool fl_opened_file_is_current(const struct fl_target *file);

struct fl_queued_file fl_opened_file_for_queue(struct fl_target *file);

struct fl_file_queue {
    char key[FL_FILE_KEY_SIZE];
    char title[PATH_MAX + 48];
    struct fl_choices choices; /* they point at the title */
};

int fl_file_queue_of(const struct fl_file_lock *lock, const struct fl_choices *choices,
                     struct fl_file_queue *queue);

#endif
