#include "proto/text.h"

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

static bool drives_terminal(uint32_t character)
{
    return character < 0x20 || (character >= 0x7F && character <= 0x9F) ||
           (character >= 0x2028 && character <= 0x202E) ||
           (character >= 0x2066 && character <= 0x2069);
}

/* Whether these bytes spell an escape that valid_utf8 writes, and could be mistaken for one. */
static bool spells_escape(const uint8_t *bytes, size_t size)
{
    if (size < 4 || bytes[0] != '\\' || bytes[1] != 'x')
        return false;
    char digits[] = {(char)bytes[2], (char)bytes[3], '\0'};
    unsigned long byte = strtoul(digits, NULL, 16);
    return strspn(digits, "0123456789abcdef") == 2 && (byte >= 0x80 || byte == '\\' || byte == 0);
}

static struct safe_text escape(const uint8_t *bytes, size_t size, bool for_terminal)
{
    struct safe_text safe;
    char *out = safe.text;
    const char *limit = safe.text + sizeof safe.text - sizeof "...";
    while (size > 0 && out + 4 <= limit) {
        uint32_t character;
        size_t length = utf8_decode(bytes, size, &character);
        if (length && character &&
            !(for_terminal ? drives_terminal(character) : spells_escape(bytes, size))) {
            out = mempcpy(out, bytes, length);
        } else {
            length = 1;
            if (*bytes == '\n' || *bytes == '\t')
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
    return escape(bytes, size, true);
}

struct safe_text printable(const char *text)
{
    return escape((const uint8_t *)text, strlen(text), true);
}

struct safe_text valid_utf8(const uint8_t *bytes, size_t size)
{
    return escape(bytes, size, false);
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

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
