/* Writes the daemon's stream of intervals to a file. */
#ifndef FAIRLOCK_CLIENT_CLI_TRACE_WRITER_H
#define FAIRLOCK_CLIENT_CLI_TRACE_WRITER_H

#include <stdio.h>

#include "client/link/link.h"
#include "proto/text/json.h"

struct trace_writer {
    FILE *file;
    bool for_perfetto;
    uint64_t written;
    uint64_t lost;
    uint64_t lost_since_written;
    json_t *tracks;     /* Perfetto's number for each lock, by name */
    uint64_t origin_ns; /* Perfetto's time 0 */
};

/* A NULL path is standard output. Exits if the file cannot be made. */
struct trace_writer trace_writer_open(const char *path, bool for_perfetto);

/* Subscribes the link, which then feeds the writer. `name` may be NULL, for every lock. */
bool trace_writer_follow(struct trace_writer *writer, struct link *link, const char *name);

/* Completes the file, and says on standard error what was lost. False if it could not write. */
bool trace_writer_close(struct trace_writer *writer);

#endif
