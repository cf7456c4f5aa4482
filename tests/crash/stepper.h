/* Stops a traced child at any chosen instruction of a script that it repeats.
 *
 * One run is single-stepped to list the instructions. Later runs reach the chosen one with a
 * breakpoint, since stepping there each time would take quadratic time. x86-64 only. */
#ifndef FAIRLOCK_TESTS_CRASH_STEPPER_H
#define FAIRLOCK_TESTS_CRASH_STEPPER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

struct path {
    uintptr_t *addresses;
    size_t *last_new; /* for each step, the latest up to it whose instruction had not run before */
    size_t count;
};

struct tracee {
    pid_t pid;
    void (*on_cue)(void); /* what the tracer does when the child calls stepper_cue */
};

bool stepper_is_supported(void);

/* For the tracer, once. */
void stepper_prepare(void);

/* Whether that test is ours, of those that Bazel has shared out among several processes. */
bool stepper_is_in_shard(size_t test);

/* For the child: the start of the script, a call on the tracer, and the end. */
void stepper_begin(void);
void stepper_cue(void);
__attribute__((noreturn)) void stepper_end(void);

/* Waits until the child is at stepper_begin. */
void stepper_attach(const struct tracee *child);

/* Single-steps the child to stepper_end. */
struct path stepper_record(const struct tracee *child);

/* False deep in a long loop, such as a spin. A sample also leaves out most steps inside the C
 * library that are not next to a system call. */
bool stepper_is_worth_trying(const struct path *path, size_t step, bool is_sampling);

/* Leaves the child stopped just before that step. False if it got to the end by another way. */
bool stepper_run_to(const struct tracee *child, const struct path *path, size_t step);

/* Lets the child run on, untraced. Its cues are then ignored, and stepper_end exits with 0. */
void stepper_let_go(const struct tracee *child);

/* Sends SIGKILL, and checks that the child died of it. */
void stepper_kill(const struct tracee *child);

#endif
