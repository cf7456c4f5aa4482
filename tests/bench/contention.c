#include <inttypes.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/bench/measure.h"
#include "tests/bench/word_counts.h"

enum {
    WAIT_BUCKETS = 64 * 16, /* sixteen for each power of two */
};

enum stage {
    WARMING_UP,
    MEASURING,
    OVER,
};

struct scores {
    alignas(128) volatile uint64_t turns;
    uint64_t measured_turns;
    uint64_t longest_wait;
    uint32_t waits[WAIT_BUCKETS];
};

static struct {
    alignas(128) volatile uint64_t counter;
    alignas(128) _Atomic enum stage stage;
    _Atomic unsigned attached;
    struct scores scores[];
} * board;

static struct word_counts *counts;

static void work(unsigned turns)
{
    for (unsigned turn = 0; turn < turns; turn++)
        __asm__ volatile("");
}

static void note_wait(struct scores *scores, uint64_t ns)
{
    unsigned shift = 59 - (unsigned)__builtin_clzll(ns | 16);
    scores->waits[(uint64_t)shift * 16 + (ns >> shift)]++;
    scores->longest_wait = ns > scores->longest_wait ? ns : scores->longest_wait;
}

static void contend(const struct peer *peer, struct load load, struct scores *scores)
{
    uint64_t seed = (uint64_t)getpid();
    struct word word = next_word(&seed);
    for (enum stage stage; (stage = board->stage) != OVER;) {
        uint64_t asked = load.timed ? now_ns() : 0;
        peer->lock();
        if (load.timed && board->stage != WARMING_UP)
            note_wait(scores, now_ns() - asked);
        uint64_t before = board->counter;
        if (load.table)
            count_word(counts, &word);
        else
            work(load.inside);
        board->counter = before + 1;
        peer->unlock();
        scores->turns = scores->turns + 1;
        scores->measured_turns += stage == MEASURING;
        if (load.table)
            word = next_word(&seed);
        else
            work(load.outside);
    }
}

static void await_end_of(const int pipe_ends[2])
{
    char byte;
    require(read(pipe_ends[0], &byte, 1) == 0, "read");
}

static uint64_t wait_percentile(unsigned processes, uint64_t percent)
{
    uint64_t up_to[WAIT_BUCKETS];
    uint64_t total = 0;
    for (unsigned bucket = 0; bucket < WAIT_BUCKETS; bucket++) {
        for (unsigned i = 0; i < processes; i++)
            total += board->scores[i].waits[bucket];
        up_to[bucket] = total;
    }
    uint64_t bucket = 0;
    while (up_to[bucket] * 100 < total * percent)
        bucket++;
    return bucket < 16 ? bucket : (bucket % 16 + 16) << (bucket / 16 - 1);
}

static void report(struct load load, uint64_t elapsed_ns, uint64_t used_ns)
{
    uint64_t all = 0, measured = 0, fewest = UINT64_MAX, most = 1, longest = 0;
    for (const struct scores *each = board->scores; each < board->scores + load.processes; each++) {
        all += each->turns;
        measured += each->measured_turns;
        fewest = each->measured_turns < fewest ? each->measured_turns : fewest;
        most = each->measured_turns > most ? each->measured_turns : most;
        longest = each->longest_wait > longest ? each->longest_wait : longest;
    }
    require(board->counter == all, "the check of the shared counter");
    require(!load.table || words_counted(counts) == all, "the check of the hash table");
    printf("{\"turns\": %" PRIu64 ", \"rate\": %f, \"share\": %f, \"cores\": %f, \"p50\": %" PRIu64
           ", \"p99\": %" PRIu64 ", \"longest\": %" PRIu64 "}\n",
           all, 1e9 * (double)measured / (double)elapsed_ns, (double)fewest / (double)most,
           (double)used_ns / (double)elapsed_ns, wait_percentile(load.processes, 50),
           wait_percentile(load.processes, 99), longest);
}

/* Until each has had a few turns, and so has touched its pages. An unfair lock may never get there.
 */
static void warm_up(struct load load)
{
    sleep_ns(load.duration_ns / 4);
    uint64_t deadline = now_ns() + load.duration_ns / 2;
    for (unsigned i = 0; i < load.processes && now_ns() < deadline;) {
        if (board->scores[i].turns >= 5)
            i++;
        else
            sleep_ns(1000000);
    }
}

void measure_contention(const struct peer *peer, struct load load)
{
    unsigned count = load.processes + load.idle;
    pid_t *pids = calloc(count, sizeof *pids);
    int start[2];
    int finish[2];
    require(pipe(start) == 0 && pipe(finish) == 0, "pipe");
    board = shared_memory(sizeof *board + load.processes * sizeof(struct scores));
    counts = load.table ? word_counts_new() : NULL;
    /* The idle ones go first and take the low IDs, which is the harder case. */
    for (unsigned i = count; i-- > 0;) {
        pids[i] = start_child();
        if (pids[i] == 0) {
            close(start[1]);
            close(finish[1]);
            peer->attach(i);
            board->attached++;
            await_end_of(start);
            if (i < load.processes)
                contend(peer, load, &board->scores[i]);
            await_end_of(finish);
            _exit(0);
        }
    }
    while (board->attached < count) {
        require(waitpid(-1, NULL, WNOHANG) == 0, "attaching");
        sleep_ns(1000000);
    }
    close(start[1]);
    warm_up(load);
    uint64_t used_ns = cpu_ns(pids, load.processes);
    uint64_t began = now_ns();
    board->stage = MEASURING;
    sleep_ns(load.duration_ns);
    board->stage = OVER;
    uint64_t elapsed_ns = now_ns() - began;
    used_ns = cpu_ns(pids, load.processes) - used_ns;
    close(finish[1]);
    for (int status; count-- > 0;)
        require(wait(&status) > 0 && status == 0, "a contender");
    report(load, elapsed_ns, used_ns);
    free(pids);
}
