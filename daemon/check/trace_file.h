/* Reads a saved trace: one JSON object for each interval, in any order. */
#ifndef FAIRLOCK_DAEMON_CHECK_TRACE_FILE_H
#define FAIRLOCK_DAEMON_CHECK_TRACE_FILE_H

#include <stdio.h>
#include <uthash.h>

#include "daemon/results/sentences.h"

/* What the trace says of a lock, from one entry on. They change if it was removed and made anew. */
struct traced_settings {
    uint64_t from_ns;
    uint32_t permits; /* 0 if not given */
    bool first_come_first_served;
    uint32_t slice_entries;
    uint64_t slice_ns;
};

struct traced_label {
    UT_hash_handle hh;
    struct label_key {
        uint64_t id;
        uint64_t pid;
    } key;
    char text[];
};

struct traced_lock {
    UT_hash_handle hh;
    struct intervals intervals;
    struct traced_settings *settings; /* in order of time */
    size_t settings_count, settings_capacity;
    struct traced_label *labels;
    bool has_keys;
    uint64_t lost;
    uint64_t without_doorway; /* intervals that cannot show order */
    char name[];
};

struct trace_file {
    struct traced_lock *locks; /* a hash table, in order of name */
    struct sentence error;     /* empty, or the first bad line's number and cause */
};

struct trace_file trace_file_read(FILE *file);

/* Empty if the trace has none. */
const char *traced_label_of(const struct traced_lock *lock, const struct interval *interval);

void trace_file_free(struct trace_file *trace);

#endif
