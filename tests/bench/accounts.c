/* Processes that each lock one or two accounts at random, and count a use of each. */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "client/lib/fairlock.h"
#include "tests/bench/measure.h"

enum {
    WORK_TURNS = 100,
    STRIPES = 1024,
};

static struct account {
    alignas(64) pthread_mutex_t mutex;
    volatile uint64_t uses;
} * accounts, *stripes;

static struct {
    _Atomic unsigned attached;
    _Atomic bool is_measuring, is_over;
    struct {
        alignas(128) uint64_t turns;
        uint64_t measured_turns;
    } scores[];
} * board;

static fairlock *handle;
static int file;

static void take_keys(const uint64_t *numbers, unsigned count, bool is_taking)
{
    fairlock_key keys[] = {{numbers, sizeof *numbers}, {numbers + 1, sizeof *numbers}};
    require(is_taking ? fairlock_select(handle, keys, count) == 0 && fairlock_acquire(handle) == 0
                      : fairlock_release(handle) == 0,
            "keyed");
}

static void take_mutexes(const uint64_t *numbers, unsigned count, bool is_taking)
{
    for (unsigned i = 0; i < count; i++)
        require((is_taking ? pthread_mutex_lock
                           : pthread_mutex_unlock)(&accounts[numbers[i]].mutex) == 0,
                "a mutex");
}

static void take_stripes(const uint64_t *numbers, unsigned count, bool is_taking)
{
    uint64_t one = numbers[0] % STRIPES;
    uint64_t other = numbers[count - 1] % STRIPES;
    int (*act)(pthread_mutex_t *) = is_taking ? pthread_mutex_lock : pthread_mutex_unlock;
    require(act(&stripes[one < other ? one : other].mutex) == 0 &&
                (one == other || act(&stripes[one < other ? other : one].mutex) == 0),
            "a stripe");
}

/* One call lets go of both. */
static void take_ranges(const uint64_t *numbers, unsigned count, bool is_taking)
{
    for (unsigned i = 0; i < (is_taking ? count : 1); i++) {
        struct flock range = {.l_type = is_taking ? F_WRLCK : F_UNLCK,
                              .l_start = is_taking ? (off_t)numbers[i] : 0,
                              .l_len = is_taking};
        require(fcntl(file, F_OFD_SETLKW, &range) == 0, "a range lock");
    }
}

static void work(void)
{
    for (unsigned turn = 0; turn < WORK_TURNS; turn++)
        __asm__ volatile("");
}

static uint64_t random_below(uint64_t *state, uint64_t limit)
{
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return (*state >> 32) * limit >> 32;
}

static void trade(const char *peer, struct trading load, unsigned index)
{
    void (*take)(const uint64_t *, unsigned, bool) = strcmp(peer, "keyed") == 0     ? take_keys
                                                     : strcmp(peer, "stripes") == 0 ? take_stripes
                                                     : strcmp(peer, "mutex") == 0   ? take_mutexes
                                                                                    : take_ranges;
    require(load.keys == 1 || load.keys == 2, "the count of keys");
    for (uint64_t state = index; !board->is_over;) {
        uint64_t one = random_below(&state, load.accounts);
        uint64_t other = random_below(&state, load.accounts - 1);
        other += other >= one;
        /* In order, since the peers would otherwise deadlock. */
        bool swaps = load.keys == 2 && other < one;
        uint64_t numbers[] = {swaps ? other : one, swaps ? one : other};
        take(numbers, load.keys, true);
        uint64_t before[] = {accounts[numbers[0]].uses, accounts[numbers[load.keys - 1]].uses};
        work();
        for (unsigned i = 0; i < load.keys; i++)
            accounts[numbers[i]].uses = before[i] + 1;
        take(numbers, load.keys, false);
        board->scores[index].turns++;
        board->scores[index].measured_turns += board->is_measuring;
        work();
    }
}

static void attach(const char *peer, const char *name)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    file = open(path, O_RDWR);
    if (strcmp(peer, "keyed") == 0 &&
        fairlock_open(name, &(fairlock_options){.algorithm = "keyed"}, &handle) != 0)
        errx(1, "%s", fairlock_last_error());
    board->attached++;
}

static void create_accounts(unsigned count)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    accounts = shared_memory((count + STRIPES) * sizeof *accounts);
    stripes = accounts + count;
    for (unsigned i = 0; i < count + STRIPES; i++)
        require(pthread_mutex_init(&accounts[i].mutex, &attributes) == 0, "pthread_mutex_init");
    file = memfd_create("accounts", 0);
}

void measure_accounts(const char *peer, struct trading load)
{
    char name[32];
    snprintf(name, sizeof name, "bench-%d", getpid());
    create_accounts(load.accounts);
    board = shared_memory(sizeof *board + load.processes * sizeof *board->scores);
    for (unsigned i = 0; i < load.processes; i++) {
        if (start_child() != 0)
            continue;
        attach(peer, name);
        while (board->attached < load.processes)
            sleep_ns(1000000);
        trade(peer, load, i);
        _exit(0);
    }
    while (board->attached < load.processes) {
        require(waitpid(-1, NULL, WNOHANG) == 0, "attaching");
        sleep_ns(1000000);
    }
    sleep_ns(load.duration_ns / 4);
    uint64_t began = now_ns();
    board->is_measuring = true;
    sleep_ns(load.duration_ns);
    board->is_over = true;
    uint64_t elapsed_ns = now_ns() - began;
    uint64_t turns = 0, measured = 0, uses = 0;
    for (unsigned i = 0; i < load.processes; i++) {
        int status;
        require(wait(&status) > 0 && status == 0, "a trader");
    }
    for (unsigned i = 0; i < load.processes; i++) {
        turns += board->scores[i].turns;
        measured += board->scores[i].measured_turns;
    }
    for (unsigned i = 0; i < load.accounts; i++)
        uses += accounts[i].uses;
    require(uses == turns * load.keys, "the check of the accounts");
    printf("{\"turns\": %" PRIu64 ", \"rate\": %f}\n", turns,
           1e9 * (double)measured / (double)elapsed_ns);
}
