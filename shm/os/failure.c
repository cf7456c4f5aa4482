#include "shm/os/failure.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

static _Thread_local char formatted[640];
static _Thread_local const char *explanation = "";
static _Thread_local bool muted;

void fl_failures_mute(bool mute)
{
    muted = mute;
}

int fl_result(int code, const char *literal)
{
    if (!muted)
        explanation = literal;
    return code;
}

int fl_fail(int code, const char *format, ...)
{
    if (muted)
        return code;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(formatted, sizeof formatted, format, arguments);
    va_end(arguments);
    return fl_result(code, formatted);
}

int fl_fail_errno(const char *format, ...)
{
    int code = errno;
    char action[384];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(action, sizeof action, format, arguments);
    va_end(arguments);
    errno = code;
    return fl_fail(code, "%s: %m", action); /* strerror_r differs between C libraries */
}

const char *fl_failure(void)
{
    return explanation;
}
