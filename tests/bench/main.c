#include <err.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "tests/bench/measure.h"

enum {
    WORK_TURNS = 100
};

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;
    require(clock_gettime(clock, &time) == 0, "clock_gettime");
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t now_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

void sleep_ns(uint64_t ns)
{
    nanosleep(&(struct timespec){(time_t)(ns / 1000000000), (long)(ns % 1000000000)}, NULL);
}

pid_t start_child(void)
{
    pid_t pid = fork();
    require(pid >= 0, "fork");
    if (pid == 0)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    return pid;
}

void kill_child(pid_t pid)
{
    int status = 0;
    require(kill(pid, SIGKILL) == 0 && waitpid(pid, &status, 0) == pid && WIFSIGNALED(status) &&
                WTERMSIG(status) == SIGKILL,
            "a child");
}

uint64_t cpu_ns(const pid_t *pids, unsigned count)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < count; i++) {
        clockid_t clock;
        require(clock_getcpuclockid(pids[i], &clock) == 0, "clock_getcpuclockid");
        total += read_clock(clock);
    }
    return total;
}

int compare_numbers(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

int main(int count, char **words)
{
    if (count != 6 && count != 7)
        errx(64, "usage: measure rate|waits|death|sleepers|accounts PEER COUNT IDLE MILLISECONDS "
                 "[INSIDE,OUTSIDE|table|ACCOUNTS,KEYS]");
    struct load load = {.processes = (unsigned)strtoul(words[3], NULL, 10),
                        .idle = (unsigned)strtoul(words[4], NULL, 10),
                        .duration_ns = strtoull(words[5], NULL, 10) * 1000000,
                        .timed = strcmp(words[1], "waits") == 0};
    load.inside = load.outside = load.processes > 1 ? WORK_TURNS : 0;
    load.table = count == 7 && strcmp(words[6], "table") == 0;
    if (count == 7 && !load.table) {
        char *comma;
        load.inside = (unsigned)strtoul(words[6], &comma, 10);
        load.outside = (unsigned)strtoul(comma + 1, NULL, 10);
    }
    if (strcmp(words[1], "accounts") == 0) {
        measure_accounts(words[2], (struct trading){load.processes, load.inside, load.outside,
                                                    load.duration_ns});
        return 0;
    }
    const struct peer *peer = peer_named(words[2]);
    peer->create(words[2], load.processes + load.idle);
    if (strcmp(words[1], "death") == 0)
        measure_death(peer, load.processes);
    else if (strcmp(words[1], "sleepers") == 0)
        measure_sleepers(peer, load);
    else
        measure_contention(peer, load);
    if (peer->destroy)
        peer->destroy();
    return 0;
}
