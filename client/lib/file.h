/* From a file to its queue. */
#ifndef FAIRLOCK_CLIENT_LIB_FILE_H
#define FAIRLOCK_CLIENT_LIB_FILE_H

#include <limits.h>

#include "client/lib/options.h"
#include "shm/os/descriptor.h"

/* What a handle that was opened with FAIRLOCK_FILE needs, should the file be replaced. */
struct fl_opened_file {
    int fd;
    struct fl_file_id id;
    struct fl_choices choices;
    char label[FL_LABEL_SIZE + 1];
    char path[]; /* from the root, but with its links unresolved */
};

/* The caller frees it. */
int fl_opened_file_new(const char *path, const struct fl_choices *choices,
                       struct fl_opened_file **file);

/* Opens whatever the path leads to now, in place of what it had. Call it inside the shelter. */
int fl_opened_file_renew(struct fl_opened_file *file);

bool fl_opened_file_is_current(const struct fl_opened_file *file);

struct fl_file_queue {
    char key[FL_KEY_SIZE];
    char title[PATH_MAX + 48];
    struct fl_choices choices; /* they point at the title */
};

int fl_file_queue_of(const struct fl_file_lock *lock, const struct fl_choices *choices,
                     struct fl_file_queue *queue);

#endif
