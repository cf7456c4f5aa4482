#include "daemon/check/lines.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "proto/memory.h"

#define END_OF_FILE UINT32_MAX

/* JSON starts with ASCII, so without a mark the place of the zero bytes gives the encoding away. */
static void detect_encoding(struct lines *lines)
{
    const uint8_t *start = lines->ahead;
    bool little_mark = start[0] == 0xFF && start[1] == 0xFE;
    bool big_mark = start[0] == 0xFE && start[1] == 0xFF;
    lines->unit_size = 1;
    lines->big_endian = big_mark || start[0] == 0;
    if (lines->ahead_count >= 2 && (little_mark || big_mark || !start[0] || !start[1]))
        lines->unit_size = 2;
    if (lines->ahead_count == 4 && lines->unit_size == 2 &&
        ((!start[0] && !start[1]) || (!start[2] && !start[3])))
        lines->unit_size = 4;
}

void lines_open(struct lines *lines, FILE *file)
{
    *lines = (struct lines){.file = file, .text = must(malloc(LONGEST_LINE + 8))};
    lines->ahead_count = fread(lines->ahead, 1, sizeof lines->ahead, file);
    detect_encoding(lines);
}

static uint32_t fail(struct lines *lines, const char *error)
{
    lines->error = error;
    return END_OF_FILE;
}

static uint32_t next_unit(struct lines *lines)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < lines->unit_size; i++) {
        int byte = lines->ahead_used < lines->ahead_count ? lines->ahead[lines->ahead_used++]
                                                          : getc_unlocked(lines->file);
        if (byte == EOF && ferror(lines->file))
            return fail(lines, strerror(errno));
        if (byte == EOF)
            return i ? fail(lines, "the file ends in the middle of a character") : END_OF_FILE;
        unit = lines->big_endian ? unit << 8 | (uint32_t)byte : unit | (uint32_t)byte << 8 * i;
    }
    return unit > 0x10FFFF ? fail(lines, "it is not valid UTF-32") : unit;
}

static uint32_t next_character(struct lines *lines)
{
    uint32_t unit = next_unit(lines);
    if (unit < 0xD800 || unit > 0xDFFF)
        return unit;
    uint32_t low = next_unit(lines);
    if (unit > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
        return fail(lines, "it is not valid UTF-16");
    return 0x10000 + ((unit - 0xD800) << 10 | (low - 0xDC00));
}

static void append(struct lines *lines, uint32_t character)
{
    if (lines->unit_size == 1 || character < 0x80) {
        lines->text[lines->length++] = (char)character;
        return;
    }
    unsigned following = character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
    lines->text[lines->length++] = (char)(0xFF80U >> following | character >> 6 * following);
    while (following-- > 0)
        lines->text[lines->length++] = (char)(0x80 | (character >> 6 * following & 0x3F));
}

bool lines_next(struct lines *lines)
{
    lines->length = 0;
    lines->number++;
    uint32_t character = next_character(lines);
    if (character == '\n' && lines->after_cr)
        character = next_character(lines);
    while (character != END_OF_FILE && character != '\n' && character != '\r') {
        append(lines, character);
        /* On any line, since files get concatenated. */
        if (lines->length == 3 && memcmp(lines->text, "\xEF\xBB\xBF", 3) == 0)
            lines->length = 0;
        character = lines->length > LONGEST_LINE ? fail(lines, "it is longer than 1 MiB")
                                                 : next_character(lines);
    }
    lines->after_cr = character == '\r';
    lines->text[lines->length] = '\0';
    return !lines->error && (character != END_OF_FILE || lines->length > 0);
}

void lines_close(struct lines *lines)
{
    free(lines->text);
}
