/* Command-line parsing for all the programs. A mistake ends in one line and status 64. */
#ifndef FAIRLOCK_PROTO_TEXT_ARGUMENTS_H
#define FAIRLOCK_PROTO_TEXT_ARGUMENTS_H

#include <getopt.h>
#include <stdbool.h>
#include <stdint.h>

#include "shm/segment/names.h"

struct command_line {
    int count;
    char **words;
    const char *help;
    /* In getopt's form, without the common options. A leading + stops at the first operand. */
    const char *short_options;
    const struct option *long_options;
    const char *option_name; /* of the option last returned, for messages */
};

/* Values from here up are free for options that have no short form. */
enum {
    OPTION_FIRST_LONG = 256
};

/* Returns the next option, or -1. Deals with --help, --version and --namespace itself. */
int next_option(struct command_line *line);

/* These read the value of the option last returned. */
uint64_t number_option(const struct command_line *line, uint64_t lowest, uint64_t highest);
uint64_t duration_option(const struct command_line *line);
uint64_t positive_duration_option(const struct command_line *line);

/* The next operand, or NULL. */
const char *next_operand(struct command_line *line);

/* The next operand as a lock's name; NULL if it is optional and absent. */
const char *name_operand(struct command_line *line, bool required);

void expect_no_operands(struct command_line *line);

/* For a program that we are about to run: puts any --namespace into the environment. */
void export_namespace(void);

/* From --namespace, the environment or the default. */
struct fl_namespace chosen_namespace(void);

/* Call it first. Each line on standard error then takes one write, so that lines of several
 * processes do not interleave. */
void write_messages_whole(void);

__attribute__((noreturn, format(printf, 1, 2))) void usage_error(const char *format, ...);

/* The documented exit status for one of the library's errors. */
int exit_status_for(int error);

/* Returns `status`, unless standard output could not be written. */
int finish_output(int status);

#endif
