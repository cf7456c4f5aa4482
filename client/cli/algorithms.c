#include <stdio.h>

#include "client/cli/commands.h"
#include "proto/text/arguments.h"
#include "proto/text/table.h"
#include "shm/algorithms/table.h"

static const char help[] = "Usage: fairlock algorithms\n"
                           "\n"
                           "List each algorithm, what it promises and what it does not.\n"
                           "\n"
                           "Example:\n"
                           "  fairlock algorithms && fairlock stress --algorithm dekker-2\n";

enum group {
    REAL,
    CORRECT,
    FLAWED,
    GROUPS,
};

static enum group group_of(const struct fl_algorithm *algorithm)
{
    if (algorithm->for_real_locks)
        return REAL;
    return algorithm->weakness == FL_SOUND || algorithm->weakness == FL_UNFAIR ? CORRECT : FLAWED;
}

int command_algorithms(int count, char **words)
{
    static const char *const headings[GROUPS] = {
        "For real locks. These survive any death, and sleep while they wait.",
        "\nFor `fairlock stress` only: correct, as long as nobody dies.",
        "\nFor `fairlock stress` only: flawed on purpose.",
    };
    struct command_line line = {.count = count, .words = words, .help = help};
    next_option(&line);
    expect_no_operands(&line);
    for (enum group group = 0; group < GROUPS; group++) {
        struct table table = table_new("NAME", "PROMISES", "BUT", NULL);
        for (const struct fl_algorithm *const *each = fl_algorithms; *each; each++) {
            if (group_of(*each) != group)
                continue;
            table_add(&table, "%s", (*each)->name);
            table_add(&table, "%s", (*each)->promise);
            table_add(&table, "%s", (*each)->caveat);
        }
        puts(headings[group]);
        table_print(&table, "  ");
    }
    return finish_output(0);
}
