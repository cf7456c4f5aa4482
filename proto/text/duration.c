#include "proto/text/duration.h"

#include <stdlib.h>
#include <string.h>

#include "shm/os/clock.h"
#include "shm/segment/names.h"

#define DIGITS "0123456789"
#define BLANKS " \t"
#define MINUTE (60 * FL_SECOND)
#define HOUR (60 * MINUTE)

static uint64_t unit_named(const char *name)
{
    static const struct {
        uint64_t ns;
        const char *names[7];
    } units[] = {
        {1, {"ns", "nsec", "nanosecond", "nanoseconds"}},
        {FL_MICROSECOND, {"us", "µs", "μs", "usec", "microsecond", "microseconds"}},
        {FL_MILLISECOND, {"ms", "msec", "millisecond", "milliseconds"}},
        {FL_SECOND, {"s", "sec", "secs", "second", "seconds"}},
        {MINUTE, {"m", "min", "mins", "minute", "minutes"}},
        {HOUR, {"h", "hr", "hrs", "hour", "hours"}},
        {24 * HOUR, {"d", "day", "days"}},
        {24 * HOUR * 7, {"w", "week", "weeks"}},
    };
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        for (const char *const *each = units[i].names; *each; each++) {
            if (fl_is_word(name, *each))
                return units[i].ns;
        }
    }
    return 0;
}

/* Steps over a unit and the blanks around it. 0 if it is none that we know. */
static uint64_t take_unit(const char **text)
{
    char name[16] = "";
    *text += strspn(*text, BLANKS);
    size_t length = strcspn(*text, DIGITS BLANKS);
    memcpy(name, *text, length < sizeof name ? length : 0);
    *text += length + strspn(*text + length, BLANKS);
    return unit_named(name);
}

/* Where the number that starts there ends; NULL if there is none. */
static const char *end_of_number(const char *text)
{
    size_t whole = strspn(text, DIGITS);
    bool has_mark = text[whole] == '.' || text[whole] == ',';
    size_t fraction = has_mark ? strspn(text + whole + 1, DIGITS) : 0;
    return whole + fraction ? text + whole + has_mark + fraction : NULL;
}

static bool add_number(const char *number, const char *end, uint64_t unit, uint64_t *ns)
{
    const char *mark = number + strspn(number, DIGITS);
    uint64_t whole = mark > number ? strtoull(number, NULL, 10) : 0;
    if (whole >= INT64_MAX / unit)
        return false;
    *ns += whole * unit;
    for (const char *digit = mark + 1; digit < end; digit++) {
        unit /= 10;
        *ns += (uint64_t)(*digit - '0') * unit;
    }
    return *ns <= INT64_MAX;
}

/* All three parts are needed: 05:00 is five minutes to some people, and five hours to others. */
static bool parse_clock(const char *text, uint64_t *ns)
{
    for (uint64_t unit = HOUR; unit >= FL_SECOND; unit /= 60) {
        size_t digits = strspn(text, DIGITS);
        const char *end = unit == FL_SECOND ? end_of_number(text) : text + digits;
        if (digits == 0 || (unit != HOUR && (digits != 2 || *text > '5')) ||
            (unit != FL_SECOND && *end != ':') || !add_number(text, end, unit, ns))
            return false;
        text = end + (unit != FL_SECOND);
    }
    return !text[strspn(text, BLANKS)];
}

bool parse_duration(const char *text, uint64_t *ns)
{
    *ns = 0;
    text += strspn(text, BLANKS);
    if (strchr(text, ':'))
        return parse_clock(text, ns);
    uint64_t last_unit = FL_FOREVER;
    do {
        const char *number = text;
        const char *end = text = end_of_number(number);
        if (!end)
            return false;
        if (last_unit == FL_FOREVER && !end[strspn(end, BLANKS)])
            return add_number(number, end, FL_SECOND, ns);
        uint64_t unit = take_unit(&text);
        if (!unit || unit >= last_unit || !add_number(number, end, unit, ns))
            return false;
        last_unit = unit;
    } while (*text);
    return true;
}

bool may_group_thousands(const char *text)
{
    text += strspn(text, BLANKS);
    size_t digits = strspn(text, DIGITS);
    return digits >= 1 && digits <= 3 && *text != '0' && text[digits] == ',' &&
           strspn(text + digits + 1, DIGITS) == 3;
}
