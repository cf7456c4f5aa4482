#include "client/cli/stress/worker.h"

#include <err.h>
#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "proto/text/arguments.h"
#include "shm/queue/bell.h"

enum {
    WORK_TURNS = 40,
    TURNS_BETWEEN_NAPS = 256,
    LOW_PRIORITY = 10,
};

struct worker {
    const struct plan *plan;
    struct board *board;
    struct scores *scores;
    fairlock *lock;
    unsigned seed;
    uint32_t index;
};

static fairlock *_Atomic own_handle;

static void stop_waiting(int number)
{
    (void)number;
    fairlock_cancel(own_handle); /* NOLINT(bugprone-signal-handler): it is made for this */
}

int stress_open(const struct plan *plan, const struct fl_namespace *space, const char *label,
                fairlock **lock)
{
    fairlock_options options = FAIRLOCK_OPTIONS_INIT;
    options.algorithm = plan->algorithm->name;
    options.name_space = space->name;
    options.label = label;
    options.permits = plan->permits;
    options.capacity = plan->processes > FL_DEFAULT_CAPACITY - 1 ? FL_MAX_CAPACITY : 0;
    options.audit = FAIRLOCK_AUDIT_STRICT;
    return fl_handle_open(STRESS_LOCK, &options, FL_FOR_STUDY, lock);
}

uint64_t board_increments(const struct board *board, const struct plan *plan)
{
    uint64_t total = 0;
    for (uint32_t i = 0; i < plan->processes; i++)
        total += board->scores[i].increments;
    return total;
}

uint64_t board_acquisitions(const struct board *board, const struct plan *plan)
{
    uint64_t total = board_increments(board, plan);
    for (uint32_t i = 0; i < plan->processes; i++)
        total += board->scores[i].reads;
    return total;
}

void board_repair(struct board *board, const struct plan *plan)
{
    /* A death can leave the counter one ahead, and nothing else: a lost update stays visible. */
    if (plan->permits == 1 && board->counter == board_increments(board, plan) + 1)
        board->counter--;
}

/* Relaxed, as all stores inside are: a fence here would do part of the lock's job for it. */
static void store_plainly(_Atomic uint64_t *place, uint64_t value)
{
    atomic_store_explicit(place, value, memory_order_relaxed);
    atomic_signal_fence(memory_order_seq_cst); /* board_repair relies on the order at a death */
}

static void work(uint32_t turns)
{
    for (volatile uint32_t turn = 0; turn < turns;)
        turn = turn + 1;
}

static void stay_inside(const struct worker *worker, uint64_t turn)
{
    work(WORK_TURNS);
    if (worker->plan->hold_ns)
        fl_nap(worker->plan->hold_ns);
    /* Now and then give up the processor, so that rivals meet us here even on a single core. */
    else if (!worker->plan->algorithm->for_real_locks && turn % TURNS_BETWEEN_NAPS == 0)
        fl_nap(FL_MICROSECOND);
}

static void write_inside(const struct worker *worker, uint64_t turn)
{
    uint64_t before = worker->board->counter;
    stay_inside(worker, turn);
    if (worker->plan->permits == 1)
        store_plainly(&worker->board->counter, before + 1);
    else
        worker->board->counter++; /* several are inside by right; the audit counts them */
    store_plainly(&worker->scores->increments, worker->scores->increments + 1);
}

static void read_inside(const struct worker *worker, uint64_t turn)
{
    uint64_t before = worker->board->counter;
    stay_inside(worker, turn);
    if (worker->board->counter != before)
        worker->scores->disturbed_reads++;
    store_plainly(&worker->scores->reads, worker->scores->reads + 1);
}

static int take_turn(struct worker *worker, uint64_t turn)
{
    bool shared = (uint32_t)rand_r(&worker->seed) % 100 < worker->plan->shared_percent;
    int result = shared ? fairlock_acquire_shared(worker->lock) : fairlock_acquire(worker->lock);
    if (result != 0 && result != EOWNERDEAD)
        return result;
    if (result == EOWNERDEAD && !shared) {
        board_repair(worker->board, worker->plan);
        fairlock_mark_consistent(worker->lock);
    }
    if (shared)
        read_inside(worker, turn);
    else
        write_inside(worker, turn);
    result = fairlock_release(worker->lock);
    /* Uneven pauses vary how the workers meet in the doorway. */
    work((uint32_t)rand_r(&worker->seed) % (2 * WORK_TURNS));
    return result;
}

/* Counts in a circle among the processors that we may use. */
static void move_to_processor(uint32_t number)
{
    cpu_set_t processors;
    if (sched_getaffinity(0, sizeof processors, &processors) != 0)
        return;
    uint32_t to_skip = number % (uint32_t)CPU_COUNT(&processors);
    size_t cpu = 0;
    while (!CPU_ISSET(cpu, &processors) || to_skip-- > 0)
        cpu++;
    CPU_ZERO(&processors);
    CPU_SET(cpu, &processors);
    sched_setaffinity(0, sizeof processors, &processors);
}

/* These two shape the load so that the algorithm's weakness can show. */
static void shape_first_half(const struct worker *worker)
{
    /* A race needs both to run at the same instant, which a busy scheduler may never arrange. */
    enum fl_weakness weakness = worker->plan->algorithm->weakness;
    if (weakness == FL_OVERLAPS || weakness == FL_STALLS)
        move_to_processor(worker->index);
}

/* False if this worker is to leave. */
static bool shape_second_half(const struct worker *worker)
{
    enum fl_weakness weakness = worker->plan->algorithm->weakness;
    /* The first worker then runs mostly while the second naps inside. A fair lock would serve it
     * next all the same. */
    if (weakness == FL_UNFAIR && worker->index < 2)
        move_to_processor(0);
    if (weakness == FL_UNFAIR && worker->index == 0)
        setpriority(PRIO_PROCESS, 0, LOW_PRIORITY);
    return weakness != FL_NEEDS_PARTNER || worker->index != 0;
}

static int take_turns(struct worker *worker)
{
    uint64_t wanted = worker->plan->iterations;
    bool first_half = true;
    int error = 0;
    for (uint64_t turn = worker->scores->increments + worker->scores->reads;
         !error && turn < wanted && !worker->board->time_is_up; turn++) {
        if (first_half && (turn >= wanted / 2 || worker->board->half_time)) {
            first_half = false;
            if (!shape_second_half(worker))
                break;
        }
        error = take_turn(worker, turn);
    }
    return error == ECANCELED ? 0 : error;
}

static void await_start(struct board *board)
{
    board->ready++;
    while (!board->started) {
        uint32_t token = fl_bell_announce(&board->starting_bell);
        if (!board->started)
            fl_bell_sleep(&board->starting_bell, token, fl_deadline_after(FL_SECOND));
    }
}

int worker_main(const struct plan *plan, const struct fl_namespace *space, struct board *board,
                uint32_t index)
{
    struct worker worker = {.plan = plan,
                            .board = board,
                            .scores = &board->scores[index],
                            .seed = (unsigned)fl_local_now(),
                            .index = index};
    char label[32];
    snprintf(label, sizeof label, "worker %u", index);
    int error = stress_open(plan, space, label, &worker.lock);
    if (!error) {
        sigset_t stop;
        sigemptyset(&stop);
        sigaddset(&stop, SIGUSR1);
        own_handle = worker.lock;
        signal(SIGUSR1, stop_waiting);
        sigprocmask(SIG_UNBLOCK, &stop, NULL);
        shape_first_half(&worker);
        await_start(board);
        error = take_turns(&worker);
        sigprocmask(SIG_BLOCK, &stop, NULL);
    }
    if (error)
        warnx("%s: %s", label, fairlock_last_error());
    fairlock_close(worker.lock);
    return error ? exit_status_for(error) : 0;
}
