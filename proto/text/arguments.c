#include "proto/text/arguments.h"

#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "proto/text/duration.h"
#include "proto/text/text.h"
#include "proto/text/version.h"
#include "shm/os/failure.h"

#define DIGITS "0123456789"

enum {
    MAX_OPTIONS = 40,
    OPTION_NAMESPACE = 1000,
};

static const struct option common_options[] = {
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {"namespace", required_argument, NULL, OPTION_NAMESPACE},
    {0},
};

static const char *namespace_option;

void write_messages_whole(void)
{
    static char buffer[4 * sizeof(struct safe_text)];
    setvbuf(stderr, buffer, _IOLBF, sizeof buffer);
}

void usage_error(const char *format, ...)
{
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    errx(EX_USAGE, "%s", printable(message).text);
}

static void merge_options(const struct option *own, struct option all[MAX_OPTIONS])
{
    size_t count = 0;
    for (; own && own[count].name; count++)
        all[count] = own[count];
    memcpy(&all[count], common_options, sizeof common_options);
}

static void name_option(struct command_line *line, const struct option *all, int option, int index)
{
    static char name[40];
    if (index >= 0)
        snprintf(name, sizeof name, "--%s", all[index].name);
    else
        snprintf(name, sizeof name, "-%c", option);
    line->option_name = name;
}

__attribute__((noreturn)) static void refuse_option(const char *word, int result)
{
    bool is_long = strncmp(word, "--", 2) == 0;
    if (result == ':')
        usage_error("%s needs a value", word);
    if (is_long && optopt && strchr(word, '='))
        usage_error("%.*s takes no value", (int)strcspn(word, "="), word);
    if (optopt)
        usage_error("unknown option -%c; see --help", optopt);
    usage_error("unknown option %s; see --help", word);
}

int next_option(struct command_line *line)
{
    struct option all[MAX_OPTIONS];
    char letters[64];
    const char *own = line->short_options ? line->short_options : "";
    bool in_order = *own == '+';
    merge_options(line->long_options, all);
    snprintf(letters, sizeof letters, "%s:hV%s", in_order ? "+" : "", own + in_order);
    for (;;) {
        int index = -1;
        int option = getopt_long(line->count, line->words, letters, all, &index);
        /* Only the last word can lack its value, and musl has then counted past it. */
        if (option == '?' || option == ':')
            refuse_option(line->words[(option == ':' ? line->count : optind) - 1], option);
        if (option == 'h' || option == 'V') {
            fputs(option == 'h' ? line->help : "fairlock " FAIRLOCK_RELEASE "\n", stdout);
            exit(finish_output(0));
        }
        if (option != OPTION_NAMESPACE) {
            name_option(line, all, option, index);
            return option;
        }
        namespace_option = optarg;
    }
}

uint64_t number_option(const struct command_line *line, uint64_t lowest, uint64_t highest)
{
    errno = 0;
    uint64_t number = strtoull(optarg, NULL, 10);
    if (!*optarg || optarg[strspn(optarg, DIGITS)] || errno || number < lowest || number > highest)
        usage_error("%s takes a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                    line->option_name, lowest, highest, optarg);
    return number;
}

uint64_t duration_option(const struct command_line *line)
{
    uint64_t ns;
    if (!parse_duration(optarg, &ns))
        usage_error("%s takes a duration such as 1.5, 250ms, 5m, 1h30m or 00:05:00, not '%s'",
                    line->option_name, optarg);
    if (may_group_thousands(optarg))
        warnx("%s %s means %s: a comma is a decimal mark; for thousands, leave it out",
              line->option_name, printable(optarg).text, duration_text(ns).text);
    return ns;
}

uint64_t positive_duration_option(const struct command_line *line)
{
    uint64_t ns = duration_option(line);
    if (ns == 0)
        usage_error("%s must be longer than 0", line->option_name);
    return ns;
}

const char *next_operand(struct command_line *line)
{
    return optind < line->count ? line->words[optind++] : NULL;
}

const char *name_operand(struct command_line *line, bool required)
{
    const char *name = next_operand(line);
    if (!name && required)
        usage_error("the lock's name is missing; see --help");
    if (name && fl_name_check(name) != 0)
        usage_error("%s", fl_failure());
    return name;
}

void expect_no_operands(struct command_line *line)
{
    const char *extra = next_operand(line);
    if (extra)
        usage_error("unexpected argument '%s'; see --help", extra);
}

struct fl_namespace chosen_namespace(void)
{
    struct fl_namespace space;
    int error = fl_namespace_resolve(namespace_option, &space);
    if (error)
        errx(exit_status_for(error), "%s", fl_failure());
    return space;
}

void export_namespace(void)
{
    if (namespace_option)
        setenv("FAIRLOCK_NAMESPACE", chosen_namespace().name, true);
}

int exit_status_for(int error)
{
    switch (error) {
    case EINVAL:
    case ENAMETOOLONG:
        return EX_USAGE;
    case EPROTO:
    case EEXIST:
        return EX_DATAERR;
    case EACCES:
    case EPERM:
        return EX_NOINPUT;
    case ENOSPC:
    case EDQUOT:
    case EROFS:
        return EX_CANTCREAT;
    case EUSERS:
    case ESTALE:
    case EDEADLK:
    case EBUSY:
        return EX_TEMPFAIL;
    default:
        return EX_OSERR;
    }
}

int finish_output(int status)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    warn("cannot write to standard output");
    return EX_IOERR;
}
