#include "daemon/check/entries.h"

#include <stdlib.h>

#include "proto/memory/memory.h"

/* Just enough of JSON to know where an entry ends. */
struct scan {
    bool in_string;
    bool after_backslash;
    size_t depth;
    size_t zero_fraction; /* the length of ".00" at the end of the text, or 0 */
};

void entries_open(struct entries *entries, FILE *file)
{
    *entries = (struct entries){.text = must(malloc(LONGEST_ENTRY + 8))};
    characters_open(&entries->input, file);
}

static bool is_blank(uint32_t character)
{
    return character == ' ' || character == '\t' || character == '\n';
}

static bool is_digit(uint32_t character)
{
    return character >= '0' && character <= '9';
}

/* The parser would read 1700000000000000123.0 as a double, and round it. */
static void drop_zero_fraction(struct entries *entries, struct scan *scan, uint32_t next)
{
    if (scan->zero_fraction && next == '0') {
        scan->zero_fraction++;
        return;
    }
    if (scan->zero_fraction > 1 && !is_digit(next) && next != '.')
        entries->length -= scan->zero_fraction;
    scan->zero_fraction =
        next == '.' && entries->length && is_digit((uint8_t)entries->text[entries->length - 1]);
}

/* False if the character ends the entry, and is no part of it. */
static bool follow(struct entries *entries, struct scan *scan, uint32_t character)
{
    if (character == '\n' && !entries->in_array)
        return false;
    if (scan->in_string) {
        scan->in_string = character != '"' || scan->after_backslash;
        scan->after_backslash = character == '\\' && !scan->after_backslash;
        return true;
    }
    drop_zero_fraction(entries, scan, character);
    if (entries->in_array && scan->depth == 0 && (character == ',' || character == ']')) {
        entries->array_has_ended = character == ']';
        return false;
    }
    scan->in_string = character == '"';
    scan->depth += character == '{' || character == '[';
    scan->depth -= scan->depth && (character == '}' || character == ']');
    return true;
}

static uint32_t first_of_entry(struct entries *entries)
{
    for (;;) {
        uint32_t character = characters_next(&entries->input);
        entries->line = entries->input.line;
        if (character == '[' && !entries->any_read)
            entries->in_array = entries->any_read = true;
        else if (!is_blank(character))
            return character;
    }
}

static bool fail(struct entries *entries, const char *error)
{
    if (!entries->input.error)
        entries->input.error = error;
    return false;
}

bool entries_next(struct entries *entries)
{
    struct scan scan = {0};
    uint32_t character = first_of_entry(entries);
    entries->length = 0;
    entries->any_read = true;
    if (entries->array_has_ended)
        return character != END_OF_FILE && fail(entries, "there is more after the JSON array");
    for (; character != END_OF_FILE && follow(entries, &scan, character);
         character = characters_next(&entries->input)) {
        entries->length +=
            characters_encode(&entries->input, character, entries->text + entries->length);
        if (entries->length > LONGEST_ENTRY)
            return fail(entries, "it is longer than 1 MiB");
    }
    entries->text[entries->length] = '\0';
    if (character == END_OF_FILE && entries->in_array)
        return fail(entries, "the file ends inside the JSON array");
    return !entries->input.error && (character != END_OF_FILE || entries->length > 0);
}

void entries_close(struct entries *entries)
{
    free(entries->text);
}
