#include "client/cli/flock/request.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>

#include "proto/text/arguments.h"
#include "proto/text/text.h"
#include "proto/text/version.h"
#include "shm/os/clock.h"

static const char help[] =
    "Usage: fairlock flock [OPTIONS] FILE|DIRECTORY COMMAND [ARGUMENT...]\n"
    "       fairlock flock [OPTIONS] FILE|DIRECTORY -c STRING\n"
    "       fairlock flock [OPTIONS] DESCRIPTOR\n"
    "       fairlock flock [OPTIONS] --fd DESCRIPTOR COMMAND [ARGUMENT...]\n"
    "\n"
    "Take the same lock as flock(1) does, but in order of arrival. Under the name flock, through "
    "a\n"
    "link, fairlock does this too.\n"
    "\n"
    "  -x, -e, --exclusive   hold it alone (default)\n"
    "  -s, --shared          hold it together with other shared holders\n"
    "  -u, --unlock          let go of the descriptor's lock\n"
    "  -n, --nonblock        give up at once if it is busy\n"
    "  -w, --timeout SECONDS give up after that long\n"
    "  -E, --conflict-exit-code N\n"
    "                        the exit status for giving up (1)\n"
    "  -c, --command STRING  run STRING with $SHELL -c\n"
    "  -o, --close           do not pass the locked descriptor to the command\n"
    "  -F, --no-fork         become the command, instead of starting it\n"
    "      --fd DESCRIPTOR   lock an open descriptor, and then run the command\n"
    "      --fcntl           take an open-file-description lock, not flock(2)\n"
    "      --start N, --length N\n"
    "                        and only on those bytes\n"
    "      --verbose         say how long the lock took, or why it was not had\n"
    "      --namespace NAME  queue there, not in $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlock flock -w 600 /run/lock/backup rsync -a src/ dst/\n";

enum {
    OPTION_VERBOSE = OPTION_FIRST_LONG,
    OPTION_FCNTL,
    OPTION_START,
    OPTION_LENGTH,
    OPTION_FD,
    OPTION_NAMESPACE,
};

/* Scripts may abbreviate these, so no more may be added that begin as an old one does. */
static const struct option long_options[] = {
    {"shared", no_argument, NULL, 's'},
    {"s", no_argument, NULL, 's'}, /* as before --start came */
    {"exclusive", no_argument, NULL, 'x'},
    {"unlock", no_argument, NULL, 'u'},
    {"nonblocking", no_argument, NULL, 'n'},
    {"nb", no_argument, NULL, 'n'},
    {"timeout", required_argument, NULL, 'w'},
    {"wait", required_argument, NULL, 'w'},
    {"conflict-exit-code", required_argument, NULL, 'E'},
    {"close", no_argument, NULL, 'o'},
    {"no-fork", no_argument, NULL, 'F'},
    {"verbose", no_argument, NULL, OPTION_VERBOSE},
    {"fcntl", no_argument, NULL, OPTION_FCNTL},
    {"start", required_argument, NULL, OPTION_START},
    {"length", required_argument, NULL, OPTION_LENGTH},
    {"fd", required_argument, NULL, OPTION_FD},
    {"namespace", required_argument, NULL, OPTION_NAMESPACE},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

struct parser {
    struct flock_request *request;
    bool through_link;
    bool nonblocking;
    bool has_fd;
    bool has_bad_timeout;
};

__attribute__((noreturn)) static void point_to_help(void)
{
    fputs("Try 'flock --help' for more information.\n", stderr);
    exit(EX_USAGE);
}

__attribute__((noreturn)) static void refuse_value(const char *what, const char *text, int cause)
{
    errx(EX_USAGE, "%s: '%s'%s%s", what, printable(text).text, cause ? ": " : "",
         cause ? strerror(cause) : "");
}

static int whole_number(const char *text, const char *what)
{
    char *end;
    long long number = strtoll(text, &end, 10);
    if (end == text || *end)
        refuse_value(what, text, 0);
    if (number < INT_MIN || number > INT_MAX)
        refuse_value(what, text, ERANGE);
    return (int)number;
}

/* As util-linux writes sizes: 4096, 0x1000, 4K, 4KiB, 1.5M, or 4KB for 4,000. */
static off_t size_in_bytes(const char *text, const char *what)
{
    static const char units[] = "KMGTPE";
    char *end;
    long double size = strtoull(text, &end, 0);
    if (end == text || strchr(text, '-'))
        refuse_value(what, text, EINVAL);
    if (*end == '.' && end[1] >= '0' && end[1] <= '9')
        size += strtold(end, &end);
    const char *unit = *end ? strchr(units, *end & ~0x20) : NULL;
    bool is_decimal = unit && strcasecmp(end + 1, "B") == 0;
    if (*end && (!unit || !*unit || (end[1] && !is_decimal && strcasecmp(end + 1, "iB") != 0)))
        refuse_value(what, text, EINVAL);
    for (const char *each = units; unit && each <= unit; each++)
        size *= is_decimal ? 1000 : 1024;
    if (size > (long double)INT64_MAX)
        refuse_value(what, text, ERANGE);
    return (off_t)size;
}

static void take_timeout(struct parser *parser, const char *text)
{
    char *end;
    errno = 0;
    long double seconds = strtold(text, &end);
    if (end == text || *end || errno)
        refuse_value("invalid timeout value", text, errno == ERANGE ? ERANGE : 0);
    parser->has_bad_timeout = !isfinite(seconds) || seconds < 0;
    /* flock(1) counts in microseconds, so less than one is none. */
    if (!parser->has_bad_timeout)
        parser->request->timeout_ns =
            seconds > 1e9L ? FL_FOREVER : (uint64_t)(seconds * 1e6L) * FL_MICROSECOND;
}

static void take_rare_option(struct parser *parser, int option)
{
    struct fl_file_lock *file = &parser->request->file;
    if (option == 'h' || option == 'V') {
        const char *version = parser->through_link ? "flock from fairlock " FAIRLOCK_RELEASE "\n"
                                                   : "fairlock " FAIRLOCK_RELEASE "\n";
        fputs(option == 'h' ? help : version, stdout);
        exit(finish_output(0));
    } else if (option == OPTION_FD) {
        file->fd = whole_number(optarg, "bad file descriptor");
        parser->has_fd = true;
    } else if (option == OPTION_NAMESPACE) {
        parser->request->name_space = optarg;
    } else if (option == OPTION_START) {
        file->start = size_in_bytes(optarg, "invalid as start offset");
    } else if (option == OPTION_LENGTH) {
        file->length = size_in_bytes(optarg, "invalid as length of lock range");
    } else if (option != OPTION_FCNTL) {
        point_to_help();
    }
    file->ranged |= option == OPTION_FCNTL || option == OPTION_START || option == OPTION_LENGTH;
}

static void take_option(struct parser *parser, int option)
{
    struct flock_request *request = parser->request;
    if (option == 's' || option == 'x' || option == 'e' || option == 'u') {
        request->shared = option == 's';
        request->unlock = option == 'u';
    } else if (option == 'n') {
        parser->nonblocking = true;
    } else if (option == 'w') {
        take_timeout(parser, optarg);
    } else if (option == 'E') {
        request->conflict_status = whole_number(optarg, "invalid exit code");
        if (request->conflict_status < 0 || request->conflict_status > 255)
            errx(EX_USAGE, "exit code out of range (expected 0 to 255)");
    } else if (option == 'o') {
        request->close_descriptor = true;
    } else if (option == 'F') {
        request->no_fork = true;
    } else if (option == OPTION_VERBOSE) {
        request->verbose = true;
    } else {
        take_rare_option(parser, option);
    }
}

static bool asks_for_shell(const char *word)
{
    return word && (strcmp(word, "-c") == 0 || strcmp(word, "--command") == 0);
}

static void take_command(struct command *command, char **words)
{
    if (asks_for_shell(words[0]) && (!words[1] || words[2]))
        errx(EX_USAGE, "%s requires exactly one command argument", words[0]);
    if (asks_for_shell(words[0]))
        command_use_shell(command, words[1]);
    else
        command->words = words + (strcmp(words[0], "--") == 0 && words[1]);
}

static void open_file(struct flock_request *request)
{
    bool must_write = request->file.ranged && !request->shared;
    request->file.fd = fl_file_open(request->path, must_write ? O_WRONLY : O_RDONLY);
    if (request->file.fd >= 0)
        return;
    int status = EX_NOINPUT;
    if (errno == ENOMEM || errno == EMFILE || errno == ENFILE)
        status = EX_OSERR;
    else if (errno == EROFS || errno == ENOSPC)
        status = EX_CANTCREAT;
    err(status, "cannot open lock file %s", printable(request->path).text);
}

static void take_operands(const struct parser *parser, char **words)
{
    struct flock_request *request = parser->request;
    if (!words[0])
        errx(EX_USAGE,
             parser->has_fd ? "missing command" : "requires file descriptor, file or directory");
    if (parser->has_fd) {
        take_command(&request->command, words);
    } else if (words[1]) {
        take_command(&request->command, words + 1);
        request->path = words[0];
        open_file(request);
    } else {
        request->file.fd = whole_number(words[0], "bad file descriptor");
    }
}

void flock_request_parse(struct flock_request *request, int count, char **words)
{
    struct parser parser = {.request = request,
                            .through_link = strcmp(program_invocation_short_name, "flock") == 0};
    *request = (struct flock_request){.timeout_ns = FL_FOREVER, .conflict_status = 1};
    program_invocation_short_name = "flock";
    opterr = 1;
    if (count < 2) {
        warnx("not enough arguments");
        point_to_help();
    }
    for (int option;
         !(parser.has_fd && asks_for_shell(words[optind])) &&
         (option = getopt_long(count, words, "+sexnoFuw:E:hV", long_options, NULL)) != -1;)
        take_option(&parser, option);
    if (request->no_fork && request->close_descriptor)
        errx(EX_USAGE, "the --no-fork and --close options are incompatible");
    take_operands(&parser, words + optind);
    if (parser.has_bad_timeout)
        errx(EX_OSERR, "cannot set up timer: %s", strerror(EINVAL));
    if (parser.nonblocking)
        request->timeout_ns = 0;
}
