#include "daemon/record/figures.h"

#include <stdlib.h>

#include "daemon/record/messages.h"
#include "proto/memory/memory.h"
#include "proto/messages/key_list.h"
#include "shm/os/clock.h"

struct process_tally {
    uint32_t pid;
    char label[FL_LABEL_SIZE];
    struct tally tally;
};

/* A summary is a twentieth of the size of the histograms behind it. */
struct past_process {
    struct arena arena;
    Fairlock__Process *summary;
};

static Fairlock__Process *describe_process(struct arena *arena, uint32_t id,
                                           const struct process_tally *process)
{
    Fairlock__Process *message = ARENA_NEW(arena, process);
    message->id = id;
    message->pid = process->pid;
    message->label = arena_bytes(arena, process->label);
    message->acquisitions = tally_count(&process->tally);
    message->wait = describe_distribution(arena, &process->tally.wait);
    message->hold = describe_distribution(arena, &process->tally.hold);
    message->max_overtaken = process->tally.max_overtaken;
    message->fairness = tally_fairness(&process->tally);
    return message;
}

static void free_past(struct past_process *past)
{
    if (past)
        arena_free(&past->arena);
    free(past);
}

static struct process_tally *begin_process(struct figures *figures, const struct audited_lock *lock,
                                           const struct interval *first)
{
    uint32_t id = (uint32_t)first->id;
    figures->processes = grow(figures->processes, &figures->process_capacity, id + 1,
                              sizeof(struct process_tally *));
    struct process_tally **place = &figures->processes[id];
    if (*place) {
        struct past_process **past = &figures->past[figures->past_count++ % REMEMBERED_PROCESSES];
        free_past(*past);
        *past = must(calloc(1, sizeof **past));
        (*past)->summary = describe_process(&(*past)->arena, id, *place);
        free(*place);
    }
    *place = must(calloc(1, sizeof **place));
    (*place)->pid = first->pid;
    lock->read_label(lock, first, (*place)->label);
    return *place;
}

static void add_to_window(struct figures *figures, const struct interval *checked, size_t count)
{
    for (size_t i = count - fl_min(count, WINDOW_INTERVALS); i < count; i++) {
        if (figures->window.count < WINDOW_INTERVALS)
            intervals_append(&figures->window, &(struct interval){0});
        struct interval *place = &figures->window.items[figures->window_count++ % WINDOW_INTERVALS];
        free(place->keys);
        *place = checked[i];
        place->keys = copy_keys(checked[i].keys);
    }
}

void figures_add(struct figures *figures, const struct audited_lock *lock,
                 const struct interval *checked, size_t count)
{
    for (const struct interval *each = checked; each < checked + count; each++) {
        struct process_tally *process =
            each->id < figures->process_capacity ? figures->processes[each->id] : NULL;
        if (!process || process->pid != each->pid)
            process = begin_process(figures, lock, each);
        tally_add(&process->tally, each);
        tally_add(&figures->tally, each);
        histogram_add(&figures->waits_this_second, each->enter_ns - each->request_ns,
                      turns_of(each));
    }
    add_to_window(figures, checked, count);
}

void figures_close_second(struct figures *figures, uint64_t unaudited, uint64_t now)
{
    uint64_t total = tally_count(&figures->tally) + unaudited;
    double seconds = (double)(now - figures->second_began_ns) / (double)FL_SECOND;
    /* The first second would include whatever was waiting in the outboxes. */
    if (figures->second_began_ns)
        figures->history[figures->history_count++ % HISTORY_SECONDS] = (struct second){
            .rate = (uint64_t)((double)(total - figures->total_before_second) / seconds + 0.5),
            .wait_p50_ns = histogram_percentile(&figures->waits_this_second, 50),
            .wait_p99_ns = histogram_percentile(&figures->waits_this_second, 99)};
    if (figures->waits_this_second.count)
        figures->waits_this_second = (struct histogram){0};
    figures->second_began_ns = now;
    figures->total_before_second = total;
}

struct second figures_last_second(const struct figures *figures)
{
    return figures->history[(figures->history_count + HISTORY_SECONDS - 1) % HISTORY_SECONDS];
}

static Fairlock__Sample *describe_second(struct arena *arena, struct second second)
{
    Fairlock__Sample *sample = ARENA_NEW(arena, sample);
    sample->rate = second.rate;
    sample->wait_p50_ns = second.wait_p50_ns;
    sample->wait_p99_ns = second.wait_p99_ns;
    return sample;
}

void figures_describe(const struct figures *figures, struct arena *arena, Fairlock__Audit *audit)
{
    describe_tally(arena, &figures->tally, audit);
    audit->recent = describe_second(arena, figures_last_second(figures));
}

void figures_describe_processes(const struct figures *figures, struct arena *arena,
                                Fairlock__Audit *audit)
{
    audit->processes = arena_array(arena, figures->process_capacity + REMEMBERED_PROCESSES,
                                   sizeof(Fairlock__Process *));
    for (uint32_t id = 0; id < figures->process_capacity; id++) {
        if (figures->processes[id])
            audit->processes[audit->n_processes++] =
                describe_process(arena, id, figures->processes[id]);
    }
    for (size_t age = 1; age <= fl_min(figures->past_count, REMEMBERED_PROCESSES); age++)
        audit->processes[audit->n_processes++] =
            figures->past[(figures->past_count - age) % REMEMBERED_PROCESSES]->summary;
}

void figures_describe_timeline(const struct figures *figures, struct arena *arena,
                               Fairlock__Audit *audit)
{
    audit->n_history = (size_t)fl_min(figures->history_count, HISTORY_SECONDS);
    audit->history = arena_array(arena, audit->n_history, sizeof(Fairlock__Sample *));
    for (size_t i = 0; i < audit->n_history; i++)
        audit->history[i] = describe_second(
            arena,
            figures->history[(figures->history_count - audit->n_history + i) % HISTORY_SECONDS]);
    audit->n_window = figures->window.count;
    audit->window = arena_array(arena, audit->n_window, sizeof(Fairlock__Interval *));
    for (size_t i = 0; i < audit->n_window; i++) {
        size_t index = (figures->window_count - audit->n_window + i) % WINDOW_INTERVALS;
        audit->window[i] = describe_interval(arena, &figures->window.items[index]);
    }
}

void figures_free(struct figures *figures)
{
    for (size_t id = 0; id < figures->process_capacity; id++)
        free(figures->processes[id]);
    free(figures->processes);
    for (size_t i = 0; i < REMEMBERED_PROCESSES; i++)
        free_past(figures->past[i]);
    intervals_free_with_keys(&figures->window);
}
