#include "proto/text/moment.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "proto/text/duration.h"

#define SECOND INT64_C(1000000000)
#define DIGITS "0123456789"

enum {
    LONGEST_TEXT = 80,
    LAST_YEAR = 2200,
};

/* What the text has said so far. */
struct reading {
    const char *next;
    struct tm parts;
    bool has_day, has_time, has_zone;
    long zone_offset;
    int64_t fraction_ns;
    int64_t grain_ns;
    const char *fault;
};

static bool take(struct reading *reading, const char *word)
{
    const char *start = reading->next + strspn(reading->next, " ,");
    size_t length = strlen(word);
    if (strncmp(start, word, length) != 0 || (isalpha(word[length - 1]) && isalpha(start[length])))
        return false;
    reading->next = start + length;
    return true;
}

/* -1 unless it has that many digits. */
static int take_number(struct reading *reading, size_t fewest, size_t most)
{
    size_t length = strspn(reading->next, DIGITS);
    if (length < fewest || length > most)
        return -1;
    reading->next += length;
    return (int)strtol(reading->next - length, NULL, 10);
}

static bool take_named_day(struct reading *reading)
{
    static const char *const days[] = {"sunday",   "monday", "tuesday", "wednesday",
                                       "thursday", "friday", "saturday"};
    int ago = take(reading, "today") ? 0 : take(reading, "yesterday") ? 1 : -1;
    for (int day = 0; day < 7 && ago < 0; day++) {
        if (take(reading, days[day]) ||
            take(reading, (char[]){days[day][0], days[day][1], days[day][2], '\0'}))
            ago = (reading->parts.tm_wday - day + 7) % 7;
    }
    reading->parts.tm_mday -= ago > 0 ? ago : 0;
    return ago >= 0;
}

static bool take_date(struct reading *reading)
{
    const char *start = reading->next + strspn(reading->next, " ,");
    size_t digits = strspn(start, DIGITS);
    char separator = start[digits];
    if (!digits || !separator || !strchr("-/.", separator))
        return false;
    reading->next = start;
    struct tm date = {.tm_year = take_number(reading, 4, 4) - 1900};
    date.tm_mon = *reading->next++ == separator ? take_number(reading, 1, 2) - 1 : -1;
    date.tm_mday =
        *reading->next && *reading->next++ == separator ? take_number(reading, 1, 2) : -1;
    struct tm normal = date;
    timegm(&normal);
    if (separator == '.' && !strchr(start + digits + 1, '.'))
        reading->fault = "could be a date or a time of day; write 2026-12-20, or 3:30pm";
    else if (digits != 4)
        reading->fault = "could have the day or the month first; write it as 2026-12-20";
    else if (normal.tm_mon != date.tm_mon || normal.tm_mday != date.tm_mday || date.tm_year < 70 ||
             date.tm_year > LAST_YEAR - 1900)
        reading->fault = "is no date between 1970 and 2200";
    reading->parts.tm_year = date.tm_year;
    reading->parts.tm_mon = date.tm_mon;
    reading->parts.tm_mday = date.tm_mday;
    reading->next += *reading->next == 't' && isdigit(reading->next[1]);
    return true;
}

static void take_seconds(struct reading *reading)
{
    reading->parts.tm_sec = take_number(reading, 2, 2);
    reading->grain_ns = SECOND;
    for (reading->next += *reading->next == '.'; isdigit(*reading->next); reading->next++) {
        reading->grain_ns /= 10;
        reading->fraction_ns += (*reading->next - '0') * reading->grain_ns;
    }
    reading->grain_ns += reading->grain_ns == 0;
}

static bool take_time(struct reading *reading)
{
    struct tm *parts = &reading->parts;
    take(reading, "at");
    reading->next += strspn(reading->next, " ,");
    bool is_noon = take(reading, "noon");
    bool is_named = is_noon || take(reading, "midnight");
    parts->tm_hour = is_named ? 12 * is_noon : take_number(reading, 1, 2);
    if (parts->tm_hour < 0)
        return false;
    reading->grain_ns = 60 * SECOND;
    bool has_minutes = !is_named && take(reading, ":");
    parts->tm_min = has_minutes ? take_number(reading, 2, 2) : 0;
    if (has_minutes && take(reading, ":"))
        take_seconds(reading);
    bool is_pm = take(reading, "pm") || take(reading, "p.m.");
    bool has_half = is_pm || take(reading, "am") || take(reading, "a.m.");
    if (!has_minutes && !has_half && !is_named)
        reading->fault = "could be morning or afternoon; write 3am, 3pm or 03:00";
    else if (parts->tm_hour > (has_half ? 12 : 23) || parts->tm_min < 0 || parts->tm_min > 59 ||
             parts->tm_sec < 0 || parts->tm_sec > 59)
        reading->fault = "is no time of day";
    if (has_half)
        parts->tm_hour = parts->tm_hour % 12 + 12 * is_pm;
    return true;
}

static void take_zone(struct reading *reading)
{
    reading->has_zone = take(reading, "z") || take(reading, "utc");
    int sign = take(reading, "+") ? 1 : take(reading, "-") ? -1 : 0;
    if (!sign)
        return;
    size_t digits = strspn(reading->next, DIGITS);
    int number = take_number(reading, 1, 4);
    int minutes = digits == 4 ? number % 100 : take(reading, ":") ? take_number(reading, 2, 2) : 0;
    int hours = digits == 4 ? number / 100 : number;
    if (hours < 0 || hours > 14 || minutes < 0 || minutes > 59)
        reading->fault = "has no such offset from UTC";
    reading->has_zone = true;
    reading->zone_offset = sign * (hours * 3600L + minutes * 60L);
}

static time_t seconds_of(const struct reading *reading, int summer_time)
{
    struct tm parts = reading->parts;
    parts.tm_isdst = summer_time;
    return reading->has_zone ? timegm(&parts) - reading->zone_offset : mktime(&parts);
}

/* When the clocks change, an hour is left out or comes twice. */
static void check_clocks_showed_it(struct reading *reading)
{
    time_t shown[2];
    int count = 0;
    for (int summer_time = 0; summer_time < 2 && !reading->has_zone; summer_time++) {
        struct tm back;
        shown[count] = seconds_of(reading, summer_time);
        localtime_r(&shown[count], &back);
        count += back.tm_hour == reading->parts.tm_hour && back.tm_min == reading->parts.tm_min;
    }
    if (count == 2 && shown[0] != shown[1])
        reading->fault =
            "came twice, as the clocks went back; add its offset from UTC, such as +01:00";
    else if (count == 0 && !reading->has_zone)
        reading->fault = "never came, as the clocks went forward";
}

static struct moment moment_of(struct reading *reading, time_t now)
{
    if (!reading->has_day) {
        /* With an offset, today is that of its zone. */
        time_t there = now + reading->zone_offset;
        struct tm today;
        if (reading->has_zone && gmtime_r(&there, &today)) {
            reading->parts.tm_year = today.tm_year;
            reading->parts.tm_mon = today.tm_mon;
            reading->parts.tm_mday = today.tm_mday;
        }
        reading->parts.tm_mday -= seconds_of(reading, -1) > now;
    }
    if (reading->has_time)
        check_clocks_showed_it(reading);
    int64_t first = seconds_of(reading, -1) * SECOND + reading->fraction_ns;
    reading->parts.tm_mday++;
    int64_t end = reading->has_time ? first + reading->grain_ns : seconds_of(reading, -1) * SECOND;
    return (struct moment){first < 0 ? 0 : (uint64_t)first, end < 1 ? 0 : (uint64_t)end - 1,
                           !reading->has_day, ""};
}

static struct moment read_calendar(struct reading *reading, time_t now)
{
    tzset();
    localtime_r(&now, &reading->parts);
    reading->parts.tm_min = reading->parts.tm_sec = 0;
    reading->has_day = take_named_day(reading) || take_date(reading);
    reading->has_time = !reading->fault && take_time(reading);
    if (!reading->has_time)
        reading->parts.tm_hour = 0;
    take_zone(reading);
    if (!reading->has_day)
        reading->has_day = take_named_day(reading);
    if (!reading->fault &&
        (reading->next[strspn(reading->next, " ")] || !(reading->has_day || reading->has_time)))
        reading->fault =
            "is not a time such as 03:00, yesterday 3am, 2026-12-20 03:00, or 2h for two hours ago";
    return reading->fault ? (struct moment){0} : moment_of(reading, now);
}

struct moment parse_moment(const char *text, uint64_t now_at)
{
    char lower[LONGEST_TEXT + 1] = "";
    size_t length = 0;
    for (const char *next = text + strspn(text, " "); *next && length < LONGEST_TEXT; next++)
        lower[length++] = (char)tolower((unsigned char)*next);
    while (length > 0 && lower[length - 1] == ' ')
        lower[--length] = '\0';
    bool says_ago = length > 4 && strcmp(lower + length - 4, " ago") == 0;
    if (says_ago)
        lower[length - 4] = '\0';
    struct reading reading = {.next = lower};
    struct moment moment = {0};
    uint64_t ago_ns = 0;
    if (*lower && !says_ago && !lower[strspn(lower, DIGITS)])
        reading.fault =
            "could be a time of day or a duration; write 03:00 or 3am, or 3h for three hours ago";
    else if (strcmp(lower, "now") == 0 ||
             ((says_ago || !strchr(lower, ':')) && parse_duration(lower, &ago_ns)))
        moment.first_at = moment.last_at = now_at > ago_ns ? now_at - ago_ns : 0;
    else
        moment = read_calendar(&reading, (time_t)(now_at / SECOND));
    if (reading.fault)
        snprintf(moment.fault, sizeof moment.fault, "%s", reading.fault);
    return moment;
}

struct short_text utc_text(uint64_t at)
{
    struct short_text text;
    struct tm parts;
    time_t seconds = (time_t)(at / SECOND);
    size_t length = strftime(text.text, sizeof text.text, "%FT%T", gmtime_r(&seconds, &parts));
    snprintf(text.text + length, sizeof text.text - length, ".%03uZ",
             (unsigned)(at % SECOND / 1000000));
    return text;
}

struct short_text local_text(uint64_t at)
{
    struct short_text text;
    struct tm parts;
    time_t seconds = (time_t)(at / SECOND);
    strftime(text.text, sizeof text.text, "%F %T", localtime_r(&seconds, &parts));
    return text;
}
