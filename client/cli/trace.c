#include <err.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sysexits.h>

#include "client/cli/commands.h"
#include "client/cli/lock_options.h"
#include "client/cli/trace_writer.h"
#include "proto/text/arguments.h"
#include "shm/os/clock.h"

static const char help[] =
    "Usage: fairlock trace [NAME] [OPTIONS]\n"
    "\n"
    "Stream turns from fairlockd, of one lock or of all, until Ctrl-C. If turns come\n"
    "faster than they are read, standard error says how many were lost.\n"
    "\n"
    "  --format F        jsonl (default), for `fairlockd check`; or perfetto, for ui.perfetto.dev\n"
    "  --duration D      stop after D\n"
    "  --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlock trace backup --duration 10s --format perfetto > backup.json\n";

enum {
    OPTION_FORMAT = OPTION_FIRST_LONG,
    OPTION_DURATION,
};

static int take_over_signals(void)
{
    sigset_t endings;
    sigemptyset(&endings);
    sigaddset(&endings, SIGINT);
    sigaddset(&endings, SIGTERM);
    sigaddset(&endings, SIGHUP);
    sigprocmask(SIG_BLOCK, &endings, NULL);
    return signalfd(-1, &endings, SFD_CLOEXEC);
}

/* False if the daemon went first. */
static bool stream(struct link *link, FILE *file, int signals, uint64_t deadline)
{
    struct pollfd sources[] = {{.fd = link->socket, .events = POLLIN},
                               {.fd = signals, .events = POLLIN}};
    while (!sources[1].revents && fl_local_now() < deadline && fflush(file) == 0) {
        struct timespec left = fl_timespec(fl_elapsed(fl_local_now(), deadline));
        ppoll(sources, 2, deadline == FL_FOREVER ? NULL : &left, NULL);
        if (!link_read(link))
            return false;
    }
    /* The answer comes behind every interval that has finished by now. */
    Fairlock__View view = FAIRLOCK__VIEW__INIT;
    view.queue_limit = 1;
    return link_fetch_status(link, &view);
}

int command_trace(int count, char **words)
{
    static const struct option options[] = {
        {"format", required_argument, NULL, OPTION_FORMAT},
        {"duration", required_argument, NULL, OPTION_DURATION},
        {0},
    };
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = options};
    bool for_perfetto = false;
    uint64_t duration_ns = FL_FOREVER;
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == OPTION_DURATION)
            duration_ns = duration_option(&line);
        else if (strcmp(optarg, "jsonl") == 0 || strcmp(optarg, "perfetto") == 0)
            for_perfetto = strcmp(optarg, "perfetto") == 0;
        else
            usage_error("--format takes jsonl or perfetto, not '%s'", optarg);
    }
    const char *name = name_operand(&line, false);
    expect_no_operands(&line);

    struct fl_namespace space = chosen_namespace();
    struct link link;
    if (!link_open(&link, &space))
        errx(EX_UNAVAILABLE, "no daemon is running for namespace %s; start fairlockd", space.name);
    int signals = take_over_signals();
    struct trace_writer writer = trace_writer_open(NULL, for_perfetto);
    bool following = trace_writer_follow(&writer, &link, identity_of_operand(name));
    if (following)
        warnx("tracing namespace %s", space.name);
    if (!following || !stream(&link, writer.file, signals, fl_deadline_after(duration_ns)))
        warnx("the daemon has stopped, so the trace ends here");
    link_close(&link);
    if (!trace_writer_close(&writer))
        return EX_IOERR;
    return following ? 0 : EX_UNAVAILABLE;
}
