/* Reads a saved trace: JSON Lines, one interval a line, in any order. */
#ifndef FAIRLOCK_DAEMON_CHECK_TRACE_FILE_H
#define FAIRLOCK_DAEMON_CHECK_TRACE_FILE_H

#include <stdio.h>
#include <uthash.h>

#include "daemon/audit/interval.h"
#include "daemon/messages.h"

struct traced_lock {
    UT_hash_handle hh;
    struct intervals intervals;
    uint64_t lost;
    uint64_t without_doorway; /* intervals that cannot show order */
    char name[];
};

struct trace_file {
    struct traced_lock *locks; /* a hash table, in order of name */
    struct sentence error;     /* empty, or the first bad line's number and cause */
};

struct trace_file trace_file_read(FILE *file);
void trace_file_free(struct trace_file *trace);

#endif
