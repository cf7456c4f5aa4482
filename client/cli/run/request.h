/* What the user asked `fairlock run` to do. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_REQUEST_H
#define FAIRLOCK_CLIENT_CLI_RUN_REQUEST_H

#include <stdbool.h>

#include "client/cli/command.h"
#include "client/lib/internal.h"
#include "shm/segment/layout.h"

struct run_request {
    const char *name;
    struct command command;
    fairlock_options options;
    fairlock_key keys[FAIRLOCK_MAX_KEYS];
    uint32_t key_count;
    bool shared;
    bool verbose;
    bool close_descriptors;
    uint64_t timeout_ns;  /* 0 to try; FL_FOREVER to wait */
    uint64_t max_hold_ns; /* FL_FOREVER for no limit */
    uint64_t min_hold_ns;
    int conflict_status;
    const char *etcd; /* its endpoints, or NULL for a local lock */
    uint64_t ttl_ns;
};

void run_request_parse(struct run_request *request, int count, char **words);

#endif
