#include "client/cli/stress/crew.h"

#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/companion.h"
#include "proto/memory/memory.h"
#include "proto/text/arguments.h"
#include "proto/text/terminal.h"

#define DAEMON_START_LIMIT (20 * FL_SECOND)

/* A child in a group of its own, out of reach of Ctrl-C, that gets `last_signal` if we die. */
static pid_t start_child(struct crew *crew, int last_signal)
{
    pid_t parent = getpid();
    pid_t pid = fork();
    if (pid < 0)
        crew_fail(crew, EX_OSERR, "cannot start another process");
    if (pid == 0) {
        setpgid(0, 0);
        signal(SIGTTOU, SIG_IGN);
        signal(SIGTERM, SIG_DFL);
        prctl(PR_SET_PDEATHSIG, last_signal);
        if (getppid() != parent)
            _exit(EX_OSERR);
    }
    return pid;
}

static void start_daemon(struct crew *crew, const char *program)
{
    char starvation[32];
    char stall[32];
    snprintf(starvation, sizeof starvation, "%" PRIu64 "ns", crew->plan->starvation_ns);
    snprintf(stall, sizeof stall, "%" PRIu64 "ns", crew->plan->stall_ns);
    crew->daemon = start_child(crew, SIGTERM);
    if (crew->daemon != 0)
        return;
    int nowhere = open("/dev/null", O_WRONLY);
    dup2(nowhere, STDOUT_FILENO);
    dup2(nowhere, STDERR_FILENO);
    execl(program, "fairlockd", "--namespace", crew->space.name, "--starvation", starvation,
          "--stall", stall, "--no-history", NULL);
    _exit(EX_UNAVAILABLE);
}

static void connect_to_daemon(struct crew *crew, struct link *link)
{
    uint64_t deadline = fl_deadline_after(DAEMON_START_LIMIT);
    while (!link_open(link, &crew->space)) {
        if (waitpid(crew->daemon, NULL, WNOHANG) != 0)
            crew->daemon = 0;
        if (!crew->daemon || fl_local_now() > deadline)
            crew_fail(crew, EX_UNAVAILABLE, "the private fairlockd did not start");
        fl_nap(FL_MILLISECOND);
    }
}

static void create_lock(struct crew *crew)
{
    char name[FL_MAX_NAMESPACE + 1];
    uint64_t unique = fl_local_now();
    if (getrandom(&unique, sizeof unique, 0) < 0)
        unique ^= (uint64_t)getpid() << 40;
    snprintf(name, sizeof name, "stress-%016" PRIx64, unique);
    fairlock *lock = NULL;
    int error = fl_namespace_resolve(name, &crew->space);
    if (!error)
        error = stress_open(crew->plan, &crew->space, "stress", &lock);
    if (error)
        crew_fail(crew, exit_status_for(error), fairlock_last_error());
    fairlock_close(lock);
}

void crew_assemble(struct crew *crew, const struct plan *plan, struct link *link)
{
    struct companion daemon = find_companion("fairlockd");
    *crew =
        (struct crew){.plan = plan,
                      .board_size = sizeof(struct board) + plan->processes * sizeof(struct scores),
                      .workers = must(calloc(plan->processes, sizeof(pid_t)))};
    void *board =
        mmap(NULL, crew->board_size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    crew->board = must(board == MAP_FAILED ? NULL : board);
    signal(SIGCHLD, SIG_DFL);
    create_lock(crew);
    start_daemon(crew, daemon.path);
    connect_to_daemon(crew, link);
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGUSR1);
    sigprocmask(SIG_BLOCK, &stop, NULL);
}

void crew_start_worker(struct crew *crew, uint32_t index)
{
    pid_t pid = start_child(crew, SIGKILL);
    if (pid == 0)
        _exit(worker_main(crew->plan, &crew->space, crew->board, index));
    crew->workers[index] = pid;
    crew->running++;
}

static uint64_t ns_of(struct timeval time)
{
    return (uint64_t)time.tv_sec * FL_SECOND + (uint64_t)time.tv_usec * FL_MICROSECOND;
}

static bool reap(struct crew *crew, uint32_t index, int options, int *status)
{
    struct rusage usage;
    if (!crew->workers[index] || wait4(crew->workers[index], status, options, &usage) <= 0)
        return false;
    crew->cpu_ns += ns_of(usage.ru_utime) + ns_of(usage.ru_stime);
    crew->workers[index] = 0;
    crew->running--;
    return true;
}

static void require_success(struct crew *crew, int status)
{
    if (status != 0)
        crew_fail(crew, WIFEXITED(status) ? WEXITSTATUS(status) : EX_SOFTWARE,
                  WIFEXITED(status) ? "a worker failed" : "a worker was killed, and not by us");
}

void crew_collect(struct crew *crew)
{
    siginfo_t waiting = {0};
    if (waitid(P_ALL, 0, &waiting, WEXITED | WNOHANG | WNOWAIT) == 0 && waiting.si_pid == 0)
        return;
    for (uint32_t i = 0; i < crew->plan->processes; i++) {
        int status;
        if (reap(crew, i, WNOHANG, &status))
            require_success(crew, status);
    }
}

static bool kill_worker(struct crew *crew, uint32_t index, int *status)
{
    return crew_signal_worker(crew, index, SIGKILL) && reap(crew, index, 0, status);
}

bool crew_replace(struct crew *crew, uint32_t index)
{
    int status;
    if (!kill_worker(crew, index, &status))
        return false;
    if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL) {
        require_success(crew, status);
        return false;
    }
    crew_start_worker(crew, index);
    return true;
}

bool crew_signal_worker(const struct crew *crew, uint32_t index, int number)
{
    return crew->workers[index] && kill(crew->workers[index], number) == 0;
}

void crew_signal_workers(const struct crew *crew, int number)
{
    for (uint32_t i = 0; i < crew->plan->processes; i++)
        crew_signal_worker(crew, i, number);
}

void crew_disband(struct crew *crew)
{
    int status;
    for (uint32_t i = 0; i < crew->plan->processes; i++)
        kill_worker(crew, i, &status);
    if (crew->daemon > 0 && kill(crew->daemon, SIGKILL) == 0)
        waitpid(crew->daemon, NULL, 0);
    char path[FL_PATH_SIZE];
    fl_segment_path(&crew->space, STRESS_LOCK, path);
    unlink(path);
    fl_daemon_path(&crew->space, 1, "sock", path);
    unlink(path);
    fl_daemon_path(&crew->space, 1, "lock", path);
    unlink(path);
    munmap(crew->board, crew->board_size);
    free(crew->workers);
}

void crew_fail(struct crew *crew, int status, const char *reason)
{
    crew_disband(crew);
    live_line_clear();
    errx(status, "%s", reason);
}
