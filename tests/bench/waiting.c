/* What waiting costs: after a death, and while nothing happens. */
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/measure.h"

static struct {
    _Atomic unsigned asking;
    _Atomic unsigned entered;
    _Atomic uint64_t entered_ns;
} * board;

static void await_count(_Atomic unsigned *count, unsigned wanted)
{
    while (*count < wanted) {
        require(waitpid(-1, NULL, WNOHANG) == 0, "a contender");
        sleep_ns(1000000);
    }
}

static pid_t start_contender(const struct peer *peer, bool stays)
{
    pid_t pid = start_child();
    if (pid != 0)
        return pid;
    peer->attach(0);
    board->asking++;
    peer->lock();
    board->entered_ns = now_ns();
    board->entered++;
    if (stays)
        pause();
    peer->unlock();
    _exit(0);
}

void measure_death(const struct peer *peer, unsigned rounds)
{
    uint64_t *delays = calloc(rounds, sizeof *delays);
    board = shared_memory(sizeof *board);
    for (unsigned round = 0; round < rounds; round++) {
        board->asking = board->entered = 0;
        pid_t holder = start_contender(peer, true);
        await_count(&board->entered, 1);
        pid_t waiter = start_contender(peer, false);
        await_count(&board->asking, 2);
        /* Spread out, so that deaths fall evenly between a waiter's probes. */
        sleep_ns(30000000 + UINT64_C(16000000) * round / rounds);
        uint64_t killed_ns = now_ns();
        kill_child(holder);
        int status;
        require(waitpid(waiter, &status, 0) == waiter && status == 0, "the waiter");
        delays[round] = board->entered_ns - killed_ns;
    }
    qsort(delays, rounds, sizeof *delays, compare_numbers);
    printf("{\"median\": %" PRIu64 "}\n", delays[rounds / 2]);
    free(delays);
}

static uint64_t sleeps_of(const pid_t *pids, unsigned count)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < count; i++) {
        char line[256];
        snprintf(line, sizeof line, "/proc/%d/status", pids[i]);
        FILE *status = fopen(line, "re");
        require(status, "fopen");
        while (fgets(line, sizeof line, status)) {
            if (strncmp(line, "voluntary_ctxt_switches:", 24) == 0)
                total += strtoull(line + 24, NULL, 10);
        }
        fclose(status);
    }
    return total;
}

void measure_sleepers(const struct peer *peer, struct load load)
{
    pid_t *pids = calloc(load.processes, sizeof *pids);
    board = shared_memory(sizeof *board);
    pid_t holder = start_contender(peer, true);
    await_count(&board->entered, 1);
    for (unsigned i = 0; i < load.processes; i++)
        pids[i] = start_contender(peer, true);
    await_count(&board->asking, load.processes + 1);
    sleep_ns(load.duration_ns / 4);
    uint64_t used_ns = cpu_ns(pids, load.processes);
    uint64_t began = now_ns();
    uint64_t sleeps = sleeps_of(pids, load.processes);
    sleep_ns(load.duration_ns);
    used_ns = cpu_ns(pids, load.processes) - used_ns;
    double elapsed_ns = (double)(now_ns() - began);
    sleeps = sleeps_of(pids, load.processes) - sleeps;
    printf("{\"cores\": %f, \"wakeups\": %f}\n", (double)used_ns / elapsed_ns,
           1e9 * (double)sleeps / elapsed_ns);
    for (unsigned i = 0; i < load.processes; i++)
        kill_child(pids[i]);
    kill_child(holder);
    free(pids);
}
