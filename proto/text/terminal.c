#include "proto/text/terminal.h"

#include <limits.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "proto/text/text.h"

static bool line_is_shown;

static bool takes_escapes(int fd)
{
    const char *kind = getenv("TERM");
    return isatty(fd) && !(kind && strcmp(kind, "dumb") == 0);
}

void print_toned(enum tone tone, const char *text)
{
    static const char *const codes[] = {
        [TONE_HEADING] = "1", [TONE_GOOD] = "32", [TONE_BAD] = "1;31"};
    if (tone != TONE_PLAIN && wants_colour() && takes_escapes(STDOUT_FILENO))
        printf("\033[%sm%s\033[0m", codes[tone], text);
    else
        fputs(text, stdout);
}

bool live_line_is_possible(void)
{
    if (!takes_escapes(STDERR_FILENO))
        return false;
    pid_t in_front = tcgetpgrp(STDERR_FILENO);
    return in_front <= 0 || in_front == getpgrp();
}

void say_if_possible(const char *format, ...)
{
    char text[PIPE_BUF];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct pollfd room = {.fd = STDERR_FILENO, .events = POLLOUT};
    if (poll(&room, 1, 0) == 1 && room.revents == POLLOUT)
        dprintf(STDERR_FILENO, "%s", text);
}

void live_line_show(const char *text)
{
    struct winsize window = {0};
    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    /* No character is wider in columns than it is long in bytes. */
    say_if_possible("\r%.*s\033[K", utf8_fit(text, window.ws_col ? window.ws_col - 1U : 79), text);
    line_is_shown = true;
}

void live_line_clear(void)
{
    if (line_is_shown)
        say_if_possible("\r\033[K");
    line_is_shown = false;
}
