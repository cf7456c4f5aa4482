#include "client/cli/run/request.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/cli/etcd_option.h"
#include "client/cli/lock_options.h"
#include "shm/algorithms/table.h"
#include "shm/keys/keys.h"
#include "shm/os/clock.h"

static const char help[] =
    "Usage: fairlock run [OPTIONS] NAME [--] COMMAND [ARGUMENT...]\n"
    "       fairlock run [OPTIONS] NAME -c STRING\n"
    "\n"
    "Wait in line for the lock NAME, and hold it while the command runs. If the command is\n"
    "ended by a signal, the lock stays until what it started has ended too.\n"
    "\n"
    "  -x, -e, --exclusive   hold it alone, or take one of its permits (default)\n"
    "  -s, --shared          hold it together with other shared holders\n"
    "      --take K|all      hold K of its permits at once\n"
    "      --key K           hold only the key K, and any others given, of a keyed lock\n"
    "  -n, --nonblock        give up at once if it is busy\n"
    "  -w, --timeout D       give up after D, such as 1.5, 250ms, 5m or 2h\n"
    "  -E, --conflict-exit-code N\n"
    "                        the exit status for giving up (1)\n"
    "  -c, --command STRING  run STRING with $SHELL -c\n"
    "      --max-hold D      end the command after D, and exit with status 124\n"
    "      --min-hold D      keep the lock until D after it was got, even if the command ends\n"
    "                        sooner; run still returns when the command ends\n"
    "      --label TEXT      what `fairlock status` shows (the command line)\n"
    "      --verbose         say on standard error what it waits for\n"
    "  -o, --close           pass no descriptor of the lock to the command\n"
    "      --etcd [URL,...]  take the lock in that etcd, or in $FAIRLOCK_ETCD, across machines\n"
    "      --ttl D           its lease (10s); the command is ended if that cannot be renewed\n"
    "\n"
    "Settings of the lock, should this create it:\n"
    "      --transient       remove it when its last user leaves\n" LOCK_OPTIONS_HELP "\n"
    "The command sees its permit numbers in FAIRLOCK_PERMIT, and FAIRLOCK_OWNER_DIED=1 from\n"
    "the death of an exclusive holder until an exclusive command exits with 0. With keys,\n"
    "FAIRLOCK_DAMAGED_KEYS has those to repair, one on each line.\n"
    "\n"
    "Example:\n"
    "  fairlock run -w 10m backup rsync -a src/ dst/\n";

enum {
    OPTION_VERBOSE = OPTION_AFTER_LOCK_OPTIONS,
    OPTION_LABEL,
    OPTION_MAX_HOLD,
    OPTION_TRANSIENT,
    OPTION_TAKE,
    OPTION_ETCD,
    OPTION_TTL,
    OPTION_MIN_HOLD,
    OPTION_KEY,
};

#define DEFAULT_TTL (10 * FL_SECOND)

static const struct option long_options[] = {
    {"exclusive", no_argument, NULL, 'x'},
    {"shared", no_argument, NULL, 's'},
    {"nonblock", no_argument, NULL, 'n'},
    {"nonblocking", no_argument, NULL, 'n'},
    {"nb", no_argument, NULL, 'n'},
    {"timeout", required_argument, NULL, 'w'},
    {"wait", required_argument, NULL, 'w'},
    {"conflict-exit-code", required_argument, NULL, 'E'},
    {"command", required_argument, NULL, 'c'},
    {"close", no_argument, NULL, 'o'},
    {"unlock", no_argument, NULL, 'u'},
    {"no-fork", no_argument, NULL, 'F'},
    {"verbose", no_argument, NULL, OPTION_VERBOSE},
    {"label", required_argument, NULL, OPTION_LABEL},
    {"max-hold", required_argument, NULL, OPTION_MAX_HOLD},
    {"min-hold", required_argument, NULL, OPTION_MIN_HOLD},
    {"transient", no_argument, NULL, OPTION_TRANSIENT},
    {"take", required_argument, NULL, OPTION_TAKE},
    {"key", required_argument, NULL, OPTION_KEY},
    {"etcd", optional_argument, NULL, OPTION_ETCD},
    {"ttl", required_argument, NULL, OPTION_TTL},
    /* Release 1.0 took these as short for the only options that started so. */
    {"e", no_argument, NULL, 'x'},
    {"l", required_argument, NULL, OPTION_LABEL},
    {"t", required_argument, NULL, 'w'},
    LOCK_LONG_OPTIONS,
    {0},
};

static void take_key(struct run_request *request, const char *key)
{
    if (!*key || strlen(key) > FL_MAX_KEY_SIZE)
        usage_error("--key takes from 1 to 1024 bytes, not %zu", strlen(key));
    if (request->key_count == FAIRLOCK_MAX_KEYS)
        usage_error("too many keys: give at most %d, or none to take every key", FAIRLOCK_MAX_KEYS);
    request->keys[request->key_count++] = (fairlock_key){key, strlen(key)};
}

static void settle_for_keys(struct run_request *request)
{
    fairlock_options *options = &request->options;
    if (request->etcd)
        usage_error("--key is for a local lock, and cannot go with --etcd");
    if (options->permits > 1 || options->take > 1)
        usage_error("--key cannot go with permits: each key has one holder, or shared ones");
    if (options->algorithm && !fl_algorithm_named(options->algorithm)->has_keys)
        usage_error("--key needs the algorithm keyed, not %s", options->algorithm);
    options->algorithm = "keyed";
}

static void take_option(struct run_request *request, const struct command_line *line, int option)
{
    switch (option) {
    case 'x':
    case 'e':
    case 's':
        request->shared = option == 's';
        break;
    case 'w':
        request->timeout_ns = duration_option(line);
        break;
    case 'E':
        request->conflict_status = (int)number_option(line, 0, 255);
        break;
    case 'c':
        command_use_shell(&request->command, optarg);
        break;
    case 'o':
        request->close_descriptors = true;
        break;
    case 'u':
        usage_error("%s is not supported: the lock is released when the command ends, "
                    "so end the command instead, or use fairlock flock",
                    line->option_name);
    case 'F':
        usage_error("%s is not supported: leave it out; signals and the exit status "
                    "pass through fairlock anyway",
                    line->option_name);
    case OPTION_VERBOSE:
        request->verbose = true;
        break;
    case OPTION_LABEL:
        request->options.label = optarg;
        break;
    case OPTION_MAX_HOLD:
        request->max_hold_ns = positive_duration_option(line);
        break;
    case OPTION_MIN_HOLD:
        request->min_hold_ns = duration_option(line);
        break;
    case OPTION_TAKE:
        request->options.take = fl_is_word(optarg, "all")
                                    ? FAIRLOCK_TAKE_ALL
                                    : (uint32_t)number_option(line, 1, FL_MAX_CAPACITY);
        break;
    case OPTION_KEY:
        take_key(request, optarg);
        break;
    case OPTION_ETCD:
        request->etcd = etcd_option(line);
        break;
    case OPTION_TTL:
        request->ttl_ns = positive_duration_option(line);
        break;
    case OPTION_TRANSIENT:
        request->options.flags |= FAIRLOCK_TRANSIENT;
        break;
    default:
        take_lock_option(line, option, &request->options);
    }
}

static void take_command(struct run_request *request, struct command_line *line)
{
    const char *first = optind < line->count ? line->words[optind] : "";
    if (strcmp(first, "-c") == 0 || strcmp(first, "--command") == 0) {
        if (optind + 2 != line->count)
            usage_error("%s takes exactly one argument: quote the whole command", first);
        command_use_shell(&request->command, line->words[optind + 1]);
        return;
    }
    optind += strcmp(first, "--") == 0;
    if (optind == line->count && !request->name[strspn(request->name, "0123456789")])
        usage_error(
            "descriptors cannot be locked by run: use fairlock flock, or put the guarded part in a "
            "command, as in fairlock run NAME -c '...'");
    if (optind == line->count)
        usage_error("the command to run is missing; see --help");
    request->command.words = line->words + optind;
}

static void settle_for_etcd(struct run_request *request)
{
    fairlock_options *options = &request->options;
    const char *local = options->algorithm                    ? "--algorithm"
                        : options->capacity                   ? "--capacity"
                        : options->mode                       ? "--mode"
                        : options->flags & FAIRLOCK_SET_GROUP ? "--group"
                        : options->flags & FAIRLOCK_TRANSIENT ? "--transient"
                        : options->long_hold_ms               ? "--long-hold"
                                                              : NULL;
    if (local)
        usage_error("%s is a setting of a local lock, and cannot go with --etcd", local);
    check_etcd_name(request->name);
    request->ttl_ns = request->ttl_ns ? request->ttl_ns : DEFAULT_TTL;
    if (request->ttl_ns < 2 * FL_SECOND || request->ttl_ns > 86400 * FL_SECOND)
        usage_error("--ttl takes from 2s, which is the least that etcd grants, to a day");
    /* With no permits given it has the lock to itself, however many the others give. */
    options->permits = options->permits ? options->permits : 1;
    options->take =
        options->take == FAIRLOCK_TAKE_ALL ? options->permits : (uint32_t)fl_max(options->take, 1);
    if (options->take > options->permits)
        usage_error(
            "--take %u needs at least that many permits; etcd keeps no settings, so give -j",
            options->take);
}

void run_request_parse(struct run_request *request, int count, char **words)
{
    struct command_line line = {.count = count,
                                .words = words,
                                .help = help,
                                .short_options = "+xesnw:E:c:ouFj:",
                                .long_options = long_options};
    *request = (struct run_request){.options = FAIRLOCK_OPTIONS_INIT,
                                    .timeout_ns = FL_FOREVER,
                                    .max_hold_ns = FL_FOREVER,
                                    .conflict_status = 1};
    bool nonblocking = false; /* outranks -w in either order, as in flock(1) */
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == 'n')
            nonblocking = true;
        else
            take_option(request, &line, option);
    }
    if (nonblocking)
        request->timeout_ns = 0;
    request->name = name_operand(&line, true);
    if (request->command.words)
        expect_no_operands(&line);
    else
        take_command(request, &line);
    if (!request->options.label)
        request->options.label = command_label(&request->command);
    if (request->key_count)
        settle_for_keys(request);
    /* Refused here, before it leaves behind a lock that shared mode can never use. */
    const char *algorithm = request->options.algorithm;
    if (request->shared && request->options.take)
        usage_error("--take is for permits, which a shared holder does not have");
    if (request->shared &&
        (request->options.permits > 1 || (algorithm && !fl_algorithm_named(algorithm)->has_modes)))
        usage_error("shared mode needs a bakery lock with one permit");
    if (request->etcd)
        settle_for_etcd(request);
    else if (request->ttl_ns)
        usage_error("--ttl is for a lock in etcd; a local one needs no lease");
}
