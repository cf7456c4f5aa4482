/* The JSON texts of a trace's entries: one a line, or the elements of one array. */
#ifndef FAIRLOCK_DAEMON_CHECK_ENTRIES_H
#define FAIRLOCK_DAEMON_CHECK_ENTRIES_H

#include "daemon/check/characters.h"

enum {
    LONGEST_ENTRY = 1 << 20
};

struct entries {
    struct characters input;
    bool in_array;
    bool array_has_ended;
    bool any_read;
    /* The entry last read, in UTF-8, and the line on which it began. It may be blank. */
    char *text;
    size_t length;
    uint64_t line;
};

void entries_open(struct entries *entries, FILE *file);

/* False at the end of the file, or with `input.error` set. */
bool entries_next(struct entries *entries);

void entries_close(struct entries *entries);

#endif
