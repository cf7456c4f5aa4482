#include "proto/text/table.h"

#include <locale.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

#include "proto/memory/memory.h"
#include "proto/text/text.h"

/* A longer cell pushes the rest of its own row along, rather than widening every row. */
enum {
    WIDEST_COLUMN = 56
};

struct cell {
    char *text;
    enum tone tone;
};

struct table table_new(const char *heading, ...)
{
    struct table table = {0};
    va_list headings;
    va_start(headings, heading);
    for (; heading; heading = va_arg(headings, const char *), table.columns++) {
        table_add(&table, "%s", heading);
        table_tone(&table, TONE_HEADING);
    }
    va_end(headings);
    return table;
}

void table_add(struct table *table, const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    table->cells = grow(table->cells, &table->capacity, table->count + 1, sizeof *table->cells);
    table->cells[table->count++].text = must(length < 0 ? NULL : text);
}

void table_tone(struct table *table, enum tone tone)
{
    table->cells[table->count - 1].tone = tone;
}

static int width_of(const char *text)
{
    int width = 0;
    for (size_t left = strlen(text), length; left > 0; left -= length, text += length) {
        uint32_t character;
        length = utf8_decode((const uint8_t *)text, left, &character);
        length += length == 0;
        width += abs(wcwidth((wchar_t)character));
    }
    return width;
}

void table_print(struct table *table, const char *indent)
{
    setlocale(LC_CTYPE, "C.UTF-8"); /* for wcwidth */
    int *widths = must(calloc(table->columns, sizeof *widths));
    for (size_t i = 0; i < table->count; i++) {
        int width = width_of(table->cells[i].text);
        if (width > widths[i % table->columns] && width <= WIDEST_COLUMN)
            widths[i % table->columns] = width;
    }
    for (size_t i = 0; i < table->count; i++) {
        size_t column = i % table->columns;
        int padding = widths[column] - width_of(table->cells[i].text);
        fputs(column == 0 ? indent : "", stdout);
        print_toned(table->cells[i].tone, table->cells[i].text);
        if (column + 1 == table->columns)
            putchar('\n');
        else
            printf("%*s  ", padding > 0 ? padding : 0, "");
    }
    free(widths);
    table_free(table);
}

void table_free(struct table *table)
{
    for (size_t i = 0; i < table->count; i++)
        free(table->cells[i].text);
    free(table->cells);
}
