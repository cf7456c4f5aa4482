#include "proto/text/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *character)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    *character = bytes[0];
    if (bytes[0] < 0x80)
        return 1;
    size_t length = (size_t)__builtin_clz(~((uint32_t)bytes[0] << 24)); /* the leading ones */
    if (length < 2 || length > 4 || length > size)
        return 0;
    *character &= 0x7FU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return 0;
        *character = *character << 6 | (bytes[i] & 0x3FU);
    }
    bool surrogate = *character >= 0xD800 && *character <= 0xDFFF;
    return *character < smallest[length] || *character > 0x10FFFF || surrogate ? 0 : length;
}

int utf8_fit(const char *text, size_t limit)
{
    size_t length = strnlen(text, limit);
    while (length > 0 && (text[length] & 0xC0) == 0x80)
        length--;
    return (int)length;
}

static bool drives_terminal(uint32_t character)
{
    return character < 0x20 || (character >= 0x7F && character <= 0x9F) ||
           (character >= 0x2028 && character <= 0x202E) ||
           (character >= 0x2066 && character <= 0x2069);
}

enum escaping {
    CONTROLS = 1,
    LOOK_ALIKES = 2, /* so that different names stay different; the format quotes newlines */
};

/* Whether these bytes spell an escape that we write, and could be mistaken for one. */
static bool spells_escape(const uint8_t *bytes, size_t size, enum escaping what)
{
    if (size < 4 || bytes[0] != '\\' || bytes[1] != 'x')
        return false;
    char digits[] = {(char)bytes[2], (char)bytes[3], '\0'};
    uint32_t byte = (uint32_t)strtoul(digits, NULL, 16);
    return strspn(digits, "0123456789abcdef") == 2 && (byte >= 0x80 || byte == '\\' || byte == 0 ||
                                                       (what & CONTROLS && drives_terminal(byte)));
}

static bool needs_escape(const uint8_t *bytes, size_t size, uint32_t character, enum escaping what)
{
    if (what & LOOK_ALIKES && (character == '\\' || character == '\n'))
        return spells_escape(bytes, size, what);
    return character == 0 || (what & CONTROLS && drives_terminal(character));
}

static struct safe_text escape(const uint8_t *bytes, size_t size, enum escaping what)
{
    struct safe_text safe;
    char *out = safe.text;
    const char *limit = safe.text + sizeof safe.text - sizeof "...";
    while (size > 0 && out + 4 <= limit) {
        uint32_t character;
        size_t length = utf8_decode(bytes, size, &character);
        if (length && !needs_escape(bytes, size, character, what)) {
            out = mempcpy(out, bytes, length);
        } else {
            length = 1;
            if (what == CONTROLS && (*bytes == '\n' || *bytes == '\t'))
                out = stpcpy(out, *bytes == '\n' ? "\\n" : "\\t");
            else
                out += sprintf(out, "\\x%02x", *bytes);
        }
        bytes += length;
        size -= length;
    }
    stpcpy(out, size ? "..." : "");
    return safe;
}

struct safe_text printable_bytes(const uint8_t *bytes, size_t size)
{
    return escape(bytes, size, CONTROLS);
}

struct safe_text printable(const char *text)
{
    return escape((const uint8_t *)text, strlen(text), CONTROLS);
}

struct safe_text valid_utf8(const uint8_t *bytes, size_t size)
{
    return escape(bytes, size, LOOK_ALIKES);
}

struct safe_text valid_utf8_without_controls(const uint8_t *bytes, size_t size)
{
    return escape(bytes, size, CONTROLS | LOOK_ALIKES);
}

struct short_text duration_text(uint64_t ns)
{
    static const char *const units[] = {"ns", "us", "ms", "s"};
    struct short_text out;
    uint64_t seconds = ns / 1000000000;
    size_t unit = 0;
    uint64_t scale = 1;
    for (; unit < 3 && ns / scale >= 1000; unit++)
        scale *= 1000;
    unsigned whole = (unsigned)(ns / scale);
    unsigned tenths = (unsigned)(ns % scale * 10 / scale);
    if (seconds >= 3600)
        sprintf(out.text, "%" PRIu64 "h %02" PRIu64 "m", seconds / 3600, seconds / 60 % 60);
    else if (seconds >= 60)
        sprintf(out.text, "%" PRIu64 "m %02" PRIu64 "s", seconds / 60, seconds % 60);
    else if (unit == 0 || whole >= 100)
        sprintf(out.text, "%u %s", whole, units[unit]);
    else
        sprintf(out.text, "%u.%u %s", whole, tenths, units[unit]);
    return out;
}

struct short_text count_text(uint64_t count)
{
    struct short_text out;
    char digits[24];
    int length = sprintf(digits, "%" PRIu64, count);
    char *next = out.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *next++ = ',';
        *next++ = digits[i];
    }
    *next = '\0';
    return out;
}

const char *mode_text(bool shared)
{
    return shared ? "shared" : "exclusive";
}

bool wants_colour(void)
{
    const char *no_color = getenv("NO_COLOR");
    return !no_color || !*no_color;
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
