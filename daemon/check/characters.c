#include "daemon/check/characters.h"

#include <errno.h>
#include <string.h>

/* JSON starts with ASCII, so without a mark the place of the zero bytes gives the encoding away. */
static void detect_encoding(struct characters *input)
{
    const uint8_t *start = input->ahead;
    bool little_mark = start[0] == 0xFF && start[1] == 0xFE;
    bool big_mark = start[0] == 0xFE && start[1] == 0xFF;
    input->unit_size = 1;
    input->big_endian = big_mark || start[0] == 0;
    if (input->ahead_count >= 2 && (little_mark || big_mark || !start[0] || !start[1]))
        input->unit_size = 2;
    if (input->ahead_count == 4 && input->unit_size == 2 &&
        ((!start[0] && !start[1]) || (!start[2] && !start[3])))
        input->unit_size = 4;
}

void characters_open(struct characters *input, FILE *file)
{
    *input = (struct characters){.file = file, .line = 1};
    input->ahead_count = fread(input->ahead, 1, sizeof input->ahead, file);
    detect_encoding(input);
}

static uint32_t fail(struct characters *input, const char *error)
{
    input->error = error;
    return END_OF_FILE;
}

static int next_byte(struct characters *input)
{
    return input->ahead_used < input->ahead_count ? input->ahead[input->ahead_used++]
                                                  : getc_unlocked(input->file);
}

static uint32_t next_unit(struct characters *input)
{
    uint32_t unit = 0;
    for (size_t i = 0; i < input->unit_size; i++) {
        int byte = next_byte(input);
        if (byte == EOF && ferror(input->file))
            return fail(input, strerror(errno));
        if (byte == EOF)
            return i ? fail(input, "the file ends in the middle of a character") : END_OF_FILE;
        unit = input->big_endian ? unit << 8 | (uint32_t)byte : unit | (uint32_t)byte << 8 * i;
    }
    return unit > 0x10FFFF ? fail(input, "it is not valid UTF-32") : unit;
}

static uint32_t next_character(struct characters *input)
{
    uint32_t unit = next_unit(input);
    if (unit < 0xD800 || unit > 0xDFFF)
        return unit;
    uint32_t low = next_unit(input);
    if (unit > 0xDBFF || low < 0xDC00 || low > 0xDFFF)
        return fail(input, "it is not valid UTF-16");
    return 0x10000 + ((unit - 0xD800) << 10 | (low - 0xDC00));
}

/* On any line, since files get concatenated. In UTF-8, no entry starts with the mark's first byte.
 */
static bool is_byte_order_mark(struct characters *input, uint32_t character)
{
    if (input->unit_size > 1 || character != 0xEF)
        return character == 0xFEFF;
    int second = next_byte(input);
    if (second == 0xBB && next_byte(input) == 0xBF)
        return true;
    input->error = "it is not JSON";
    return false;
}

uint32_t characters_next(struct characters *input)
{
    bool starts_line = input->last == 0 || input->last == '\n' || input->last == '\r';
    uint32_t character = next_character(input);
    if (character == '\n' && input->last == '\r')
        character = next_character(input);
    input->line += starts_line && input->last != 0;
    if (starts_line && is_byte_order_mark(input, character))
        character = next_character(input);
    input->last = character ? character : ' ';
    return input->error ? END_OF_FILE : character == '\r' ? '\n' : character;
}

size_t characters_encode(const struct characters *input, uint32_t character, char *text)
{
    if (input->unit_size == 1 || character < 0x80) {
        *text = (char)character;
        return 1;
    }
    unsigned following = character < 0x800 ? 1 : character < 0x10000 ? 2 : 3;
    *text++ = (char)(0xFF80U >> following | character >> 6 * following);
    for (unsigned left = following; left-- > 0;)
        *text++ = (char)(0x80 | (character >> 6 * left & 0x3F));
    return following + 1;
}
