/* Users' bytes and our numbers, as text that is safe to show. Nothing here depends on the locale.
 */
#ifndef FAIRLOCK_PROTO_TEXT_TEXT_H
#define FAIRLOCK_PROTO_TEXT_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Returned by value, so that several fit in one printf. */
struct short_text {
    char text[40];
};

struct safe_text {
    char text[4 * 1024 + 4]; /* the longest name, all of it escaped */
};

/* Decodes one character and returns its length, or 0 if the bytes are not UTF-8. */
size_t utf8_decode(const uint8_t *bytes, size_t size, uint32_t *character);

/* How many bytes of `text` fit in `limit` without cutting a character; for "%.*s". */
int utf8_fit(const char *text, size_t limit);

/* For terminals: controls, direction overrides and stray bytes become \n, \xNN and the like.
 * Input too long for the result is cut, and ends in "...". */
struct safe_text printable_bytes(const uint8_t *bytes, size_t size);
struct safe_text printable(const char *text);

/* For formats that have their own quoting: only bytes that are not UTF-8 become \xNN, as does a
 * backslash that would look like one of those. Different names stay different. */
struct safe_text valid_utf8(const uint8_t *bytes, size_t size);

/* As valid_utf8, for a format that can quote a newline but no other control character. */
struct safe_text valid_utf8_without_controls(const uint8_t *bytes, size_t size);

/* "850 ns", "1.2 ms", "3m 05s" */
struct short_text duration_text(uint64_t ns);

/* "1,234,567" */
struct short_text count_text(uint64_t count);

const char *mode_text(bool shared);

/* False if NO_COLOR is set. */
bool wants_colour(void);

/* "" for one, otherwise "s". */
const char *plural(uint64_t count);

#endif
