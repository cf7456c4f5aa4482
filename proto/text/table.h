/* Aligned columns on standard output. */
#ifndef FAIRLOCK_PROTO_TEXT_TABLE_H
#define FAIRLOCK_PROTO_TEXT_TABLE_H

#include <stddef.h>

#include "proto/text/terminal.h"

struct table {
    size_t columns;
    struct cell *cells;
    size_t count;
    size_t capacity;
};

/* Takes the headings, ended by NULL. */
__attribute__((sentinel)) struct table table_new(const char *heading, ...);

/* Fills the next cell, row by row. The text must be printable. */
__attribute__((format(printf, 2, 3))) void table_add(struct table *table, const char *format, ...);

/* Colours the cell last filled. */
void table_tone(struct table *table, enum tone tone);

/* Prints the table and frees it. */
void table_print(struct table *table, const char *indent);

void table_free(struct table *table);

#endif
