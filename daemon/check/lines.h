/* Lines of UTF-8 from a text file however it was saved: UTF-8, UTF-16 or UTF-32, with or without
 * a byte-order mark, and with LF, CRLF or CR. */
#ifndef FAIRLOCK_DAEMON_CHECK_LINES_H
#define FAIRLOCK_DAEMON_CHECK_LINES_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum {
    LONGEST_LINE = 1 << 20
};

struct lines {
    FILE *file;
    uint8_t ahead[4]; /* read to tell the encoding */
    size_t ahead_count;
    size_t ahead_used;
    size_t unit_size;
    bool big_endian;
    bool after_cr;
    /* The line last read, without its ending. */
    char *text;
    size_t length;
    uint64_t number;
    const char *error;
};

void lines_open(struct lines *lines, FILE *file);

/* False at the end of the file, or with `error` set. */
bool lines_next(struct lines *lines);

void lines_close(struct lines *lines);

#endif
