#include "client/cli/stress/timeline.h"

#include <stdio.h>
#include <string.h>

#include "proto/text/text.h"
#include "shm/os/clock.h"

enum {
    WIDTH = 56
};

struct span {
    uint64_t from;
    uint64_t to;
};

static uint64_t or_else(uint64_t moment, uint64_t fallback)
{
    return moment ? moment : fallback;
}

/* For an overlap it is the holds that matter, and a long wait would squeeze them to nothing. */
static struct span span_of(const Fairlock__Finding *finding)
{
    struct span span = {.from = finding->time_ns};
    uint64_t first_entry = finding->time_ns;
    for (size_t i = 0; i < finding->n_processes; i++) {
        const Fairlock__Interval *interval = finding->processes[i]->interval;
        uint64_t end = or_else(interval->exit_ns, finding->time_ns);
        span.from = fl_min(span.from, interval->request_ns);
        span.to = fl_max(span.to, end);
        first_entry = fl_min(first_entry, or_else(interval->enter_ns, end));
    }
    if (strcmp(finding->kind, "overlap") == 0)
        span.from = first_entry - fl_min(first_entry - span.from, (span.to - first_entry) / 2);
    return span;
}

static size_t column_of(struct span span, uint64_t moment)
{
    uint64_t column = fl_elapsed(span.from, moment) * WIDTH / (fl_elapsed(span.from, span.to) + 1);
    return (size_t)fl_min(column, WIDTH - 1);
}

static void paint(char *row, struct span span, uint64_t from, uint64_t to, char mark)
{
    for (size_t column = column_of(span, from); column <= column_of(span, to); column++)
        row[column] = mark;
}

void print_timeline(const Fairlock__Finding *finding)
{
    if (finding->n_processes == 0)
        return;
    struct span span = span_of(finding);
    putchar('\n');
    for (size_t i = 0; i < finding->n_processes; i++) {
        const Fairlock__Interval *interval = finding->processes[i]->interval;
        char row[WIDTH + 1] = "";
        memset(row, ' ', WIDTH);
        paint(row, span, interval->request_ns, or_else(interval->enter_ns, span.to), '.');
        if (interval->enter_ns)
            paint(row, span, interval->enter_ns, or_else(interval->exit_ns, span.to), '#');
        printf("    pid %-8u |%s%c\n", interval->pid, row, interval->exit_ns ? '|' : '>');
    }
    printf("    %12s 0%*s\n", "", WIDTH + 1, duration_text(span.to - span.from).text);
    printf("    %12s . waiting   # holding   > not over yet\n\n", "");
}
