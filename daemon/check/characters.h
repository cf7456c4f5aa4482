/* Reads a text file however it was saved: UTF-8, UTF-16 or UTF-32, with or without a byte-order
 * mark, and with LF, CRLF or CR. */
#ifndef FAIRLOCK_DAEMON_CHECK_CHARACTERS_H
#define FAIRLOCK_DAEMON_CHECK_CHARACTERS_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define END_OF_FILE UINT32_MAX

struct characters {
    FILE *file;
    uint8_t ahead[4]; /* read to tell the encoding */
    size_t ahead_count;
    size_t ahead_used;
    size_t unit_size;
    bool big_endian;
    uint32_t last; /* 0 before the first */
    uint64_t line; /* of the last */
    const char *error;
};

void characters_open(struct characters *input, FILE *file);

/* Any line ending comes as LF, and UTF-8 a byte at a time. END_OF_FILE also follows an error. */
uint32_t characters_next(struct characters *input);

/* Writes what characters_next gave as UTF-8, and returns its length. */
size_t characters_encode(const struct characters *input, uint32_t character, char *text);

#endif
