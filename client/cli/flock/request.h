/* flock(1)'s command line, with its messages and exit statuses. */
#ifndef FAIRLOCK_CLIENT_CLI_FLOCK_REQUEST_H
#define FAIRLOCK_CLIENT_CLI_FLOCK_REQUEST_H

#include "client/cli/command.h"

#include "shm/os/file_lock.h"
#include <stdint.h>

struct flock_request {
    const char *path;         /* NULL if a descriptor was given */
    struct fl_file_lock file; /* open */
    struct command command;   /* its words are NULL if there is none */
    const char *name_space;
    bool shared;
    bool unlock;
    bool close_descriptor;
    bool no_fork;
    bool verbose;
    uint64_t timeout_ns; /* 0 to try; FL_FOREVER to wait */
    int conflict_status;
};

void flock_request_parse(struct flock_request *request, int count, char **words);

#endif
