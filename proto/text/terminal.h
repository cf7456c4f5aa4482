/* Colour, and a line on standard error that is redrawn in place. */
#ifndef FAIRLOCK_PROTO_TEXT_TERMINAL_H
#define FAIRLOCK_PROTO_TEXT_TERMINAL_H

#include <stdbool.h>

enum tone {
    TONE_PLAIN,
    TONE_HEADING,
    TONE_GOOD,
    TONE_BAD,
};

/* Writes to standard output, in colour only if that is a terminal and NO_COLOR is unset. */
void print_toned(enum tone tone, const char *text);

/* Whether standard error is a terminal that we may draw on: not dumb, and we are in front. */
bool live_line_is_possible(void);

/* Writes to standard error only if that cannot block, as it would after Ctrl-S: the caller may
 * have a place in a queue, and others behind it. Text past PIPE_BUF is cut. */
__attribute__((format(printf, 1, 2))) void say_if_possible(const char *format, ...);

/* `text` must be printable. It is cut to the terminal's width. */
void live_line_show(const char *text);
void live_line_clear(void);

#endif
