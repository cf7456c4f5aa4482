/* Conducts one stress run from start to finish. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

#include "client/cli/stress/crew.h"
#include "client/cli/trace_writer.h"
#include "proto/memory/memory.h"
#include "proto/messages/finding_kind.h"
#include "proto/text/terminal.h"
#include "shm/queue/bell.h"

#define LOOK_PERIOD (100 * FL_MILLISECOND)
#define COLLECT_PERIOD (10 * FL_MILLISECOND)
#define LONGEST_STOP_MS 60

struct performance {
    const struct plan *plan;
    struct crew crew;
    struct outcome outcome;
    uint64_t began_ns;
    unsigned seed;
    uint64_t *resume_at; /* for each worker; 0 unless it is stopped */
};

static volatile sig_atomic_t interrupted;

static void note_interrupt(int number)
{
    (void)number;
    interrupted = 1;
}

static void fetch_audit(struct performance *run)
{
    Fairlock__View view = FAIRLOCK__VIEW__INIT;
    /* The details, only when they will be used: they grow with the number of workers. */
    view.focus = fl_bytes_of(run->crew.running ? "" : STRESS_LOCK);
    view.queue_limit = 1;
    struct link *link = &run->outcome.link;
    if (!link_fetch_status(link, &view) || link->status.count != 1)
        crew_fail(&run->crew, EX_UNAVAILABLE, "the private fairlockd stopped answering");
    run->outcome.audit = link->status.locks[0]->audit;
}

static void show_progress(const struct performance *run, uint64_t elapsed_ns)
{
    const struct plan *plan = run->plan;
    uint64_t turns = board_acquisitions(run->crew.board, plan);
    double done = plan->duration_ns == FL_FOREVER
                      ? (double)turns / (double)plan->iterations / plan->processes
                      : (double)elapsed_ns / (double)plan->duration_ns;
    char line[sizeof(struct safe_text) + 128];
    snprintf(line, sizeof line, "%s: %3.0f%%, %s turns, findings so far: %s", plan->algorithm->name,
             done < 1 ? 100 * done : 100, count_text(turns).text,
             finding_summary(run->outcome.audit->findings).text);
    live_line_show(line);
}

static void start_together(struct performance *run)
{
    struct crew *crew = &run->crew;
    for (uint32_t i = 0; i < run->plan->processes; i++)
        crew_start_worker(crew, i);
    while (crew->board->ready < run->plan->processes) {
        crew_collect(crew);
        fl_nap(FL_MILLISECOND);
    }
    run->began_ns = fl_local_now();
    crew->board->started = true;
    fl_bell_ring_always(&crew->board->starting_bell);
}

static void look(struct performance *run, uint64_t elapsed_ns)
{
    fetch_audit(run);
    if (live_line_is_possible())
        show_progress(run, elapsed_ns);
    /* A stalled lock would never let its workers finish. */
    if (run->outcome.audit->findings->stall || interrupted) {
        run->crew.board->time_is_up = true;
        crew_signal_workers(&run->crew, SIGUSR1);
    }
}

static void pause_for(struct performance *run, uint64_t ns)
{
    struct timespec length = fl_timespec(ns);
    struct pollfd input = {.fd = run->outcome.link.socket, .events = POLLIN};
    if (ppoll(&input, 1, &length, NULL) > 0 && !link_read(&run->outcome.link))
        crew_fail(&run->crew, EX_UNAVAILABLE, "the private fairlockd has gone");
}

/* Whether an event that comes every `period` is due. After a long delay it does not catch up. */
static bool is_due(uint64_t *at, uint64_t period, uint64_t elapsed)
{
    if (!period || elapsed < *at)
        return false;
    *at = (elapsed > *at + LOOK_PERIOD ? elapsed : *at) + period;
    return true;
}

static uint32_t random_worker(struct performance *run)
{
    return (uint32_t)rand_r(&run->seed) % run->plan->processes;
}

static void stop_one(struct performance *run, uint64_t elapsed)
{
    uint32_t index = random_worker(run);
    if (run->resume_at[index] || !crew_signal_worker(&run->crew, index, SIGSTOP))
        return;
    run->resume_at[index] =
        elapsed + (uint64_t)(1 + rand_r(&run->seed) % LONGEST_STOP_MS) * FL_MILLISECOND;
    run->outcome.stops++;
}

static void resume_those_due(struct performance *run, uint64_t elapsed)
{
    for (uint32_t i = 0; run->plan->stop_every_ns && i < run->plan->processes; i++) {
        if (run->resume_at[i] && elapsed >= run->resume_at[i]) {
            crew_signal_worker(&run->crew, i, SIGCONT);
            run->resume_at[i] = 0;
        }
    }
}

static void see_through(struct performance *run)
{
    const struct plan *plan = run->plan;
    struct board *board = run->crew.board;
    uint64_t look_at = LOOK_PERIOD;
    uint64_t kill_at = plan->kill_every_ns ? plan->kill_every_ns : FL_FOREVER;
    uint64_t stop_at = plan->stop_every_ns ? plan->stop_every_ns : FL_FOREVER;
    while (run->crew.running) {
        uint64_t elapsed = fl_local_now() - run->began_ns;
        board->half_time = elapsed >= plan->duration_ns / 2;
        if (elapsed >= plan->duration_ns)
            board->time_is_up = true;
        if (board->time_is_up)
            kill_at = stop_at = FL_FOREVER;
        if (is_due(&kill_at, plan->kill_every_ns, elapsed))
            run->outcome.kills += crew_replace(&run->crew, random_worker(run));
        if (is_due(&stop_at, plan->stop_every_ns, elapsed))
            stop_one(run, elapsed);
        resume_those_due(run, elapsed);
        if (elapsed >= look_at) {
            look(run, elapsed);
            look_at = fl_local_now() - run->began_ns + LOOK_PERIOD;
        }
        pause_for(run, fl_min(fl_elapsed(fl_local_now() - run->began_ns, fl_min(kill_at, stop_at)),
                              COLLECT_PERIOD));
        crew_collect(&run->crew);
    }
    run->outcome.elapsed_ns = fl_local_now() - run->began_ns;
    live_line_clear();
}

static void take_stock(struct performance *run)
{
    struct outcome *outcome = &run->outcome;
    struct board *board = run->crew.board;
    fetch_audit(run);
    /* The last holder may have died with no writer after it. */
    if (!outcome->link.status.locks[0]->consistent)
        board_repair(board, run->plan);
    outcome->acquisitions = board_acquisitions(board, run->plan);
    outcome->increments = board_increments(board, run->plan);
    outcome->counter = board->counter;
    for (uint32_t i = 0; i < run->plan->processes; i++)
        outcome->disturbed_reads += board->scores[i].disturbed_reads;
    outcome->cpu_ns = run->crew.cpu_ns;
    outcome->interrupted = interrupted;
}

struct outcome stress_run(const struct plan *plan)
{
    struct performance run = {.plan = plan, .seed = (unsigned)fl_local_now()};
    signal(SIGINT, note_interrupt);
    signal(SIGTERM, note_interrupt);
    signal(SIGHUP, note_interrupt);
    crew_assemble(&run.crew, plan, &run.outcome.link);
    if (plan->trace && !trace_writer_follow(plan->trace, &run.outcome.link, NULL))
        crew_fail(&run.crew, EX_UNAVAILABLE, "the private fairlockd does not answer");
    run.resume_at = must(calloc(plan->processes, sizeof *run.resume_at));
    start_together(&run);
    see_through(&run);
    free(run.resume_at);
    take_stock(&run);
    crew_disband(&run.crew);
    return run.outcome;
}
