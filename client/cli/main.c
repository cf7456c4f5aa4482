#include <errno.h>
#include <string.h>

#include "client/cli/commands.h"
#include "proto/text/arguments.h"

static const char help[] = "Usage: fairlock COMMAND [OPTIONS]\n"
                           "\n"
                           "Fair, crash-safe, audited locks between processes.\n"
                           "\n"
                           "  run         run a command under a lock\n"
                           "  flock       as flock(1), on the same files, but in order\n"
                           "  status      show who holds, who waits, and what the audit found\n"
                           "  history     list past turns, and how they ended\n"
                           "  top         watch the locks in a terminal\n"
                           "  dashboard   watch them in a browser, and serve /metrics\n"
                           "  create      create a lock ahead of use\n"
                           "  remove      remove a lock that is not in use\n"
                           "  prune       remove the locks that are not in use\n"
                           "  trace       stream every turn, for checking or for Perfetto\n"
                           "  stress      put an algorithm under load, and audit it\n"
                           "  algorithms  list the algorithms and their promises\n"
                           "\n"
                           "Every command takes --help, --version and --namespace NAME.\n"
                           "\n"
                           "Example:\n"
                           "  fairlock run backup rsync -a src/ dst/\n";

static const struct {
    const char *name;
    int (*run)(int count, char **words);
} commands[] = {
    {"run", command_run},       {"status", command_status},
    {"create", command_create}, {"remove", command_remove},
    {"prune", command_prune},   {"stress", command_stress},
    {"top", command_view},      {"dashboard", command_view},
    {"trace", command_trace},   {"algorithms", command_algorithms},
    {"flock", command_flock},   {"history", command_view},
};

static int dispatch(int count, char **words)
{
    struct command_line line = {.count = count, .words = words, .help = help, .short_options = "+"};
    next_option(&line);
    /* `fairlock help run` is `fairlock run --help`. */
    if (optind < count && strcmp(words[optind], "help") == 0) {
        bool has_topic = optind + 1 < count && strcmp(words[optind + 1], "help") != 0;
        char *rewritten[] = {words[0], has_topic ? words[optind + 1] : "--help", "--help", NULL};
        optind = 0;
        return dispatch(3, rewritten);
    }
    int first = optind;
    const char *name = next_operand(&line);
    if (!name)
        usage_error("a command is missing; see --help");
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(name, commands[i].name) == 0) {
            optind = 0; /* makes getopt start afresh */
            return commands[i].run(count - first, words + first);
        }
    }
    usage_error("unknown command '%s'; see --help", name);
}

int main(int count, char **words)
{
    write_messages_whole();
    if (strcmp(program_invocation_short_name, "flock") == 0)
        return command_flock(count, words);
    return dispatch(count, words);
}
