/* One job of `fairlock run`, and the processes that see it through:
 *
 *     wrapper ─┬─ keeper ── command ── its descendants
 *              └─ witness
 *
 * The wrapper is the process that the user started. It takes signals and gives the exit status.
 * The keeper starts the command, adopts its orphans and ends the turn. It leaves the session, so
 * that it survives whatever kills the wrapper's process group; if the keeper is killed, the
 * wrapper does its work. witness.h explains the third, and client/etcd/lease.h a fourth. */
#ifndef FAIRLOCK_CLIENT_CLI_RUN_JOB_H
#define FAIRLOCK_CLIENT_CLI_RUN_JOB_H

#include <stdatomic.h>

#include "client/cli/run/descendants.h"
#include "client/cli/run/request.h"
#include "client/cli/run/turn.h"
#include "client/cli/run/witness.h"

enum {
    STATUS_OVERSTAYED = 124 /* as timeout(1) */
};

enum stage {
    STAGE_RUNNING,
    STAGE_ASKING,    /* the command has exited; has the wrapper a signal yet to tell of? */
    STAGE_LINGERING, /* the wrapper may go, but the lock stays for those remaining */
    STAGE_RELEASING,
    STAGE_KEEPING, /* the wrapper may go, but the lock stays for --min-hold */
    STAGE_OVER,
};

/* In memory that wrapper and keeper share. Each sends the other SIGCHLD after a change. */
struct job {
    const struct run_request *request;
    struct turn turn;
    pid_t wrapper;
    pid_t group; /* the wrapper's process group */
    _Atomic pid_t keeper;
    struct witness witness;
    struct family family;
    uint64_t limit; /* from --max-hold */

    /* Written by the keeper. */
    _Atomic pid_t command;
    _Atomic enum stage stage;
    int start_error; /* an errno value if it could not be run */
    int wait_status;
    bool ended;
    bool overstayed;
    bool lost; /* its lease was about to end */

    /* Written by the wrapper. The sets have a bit for each signal. */
    _Atomic uint32_t to_pass_on;
    _Atomic uint32_t went_to_group;
    _Atomic uint64_t received_ns[32];
    _Atomic bool ended_from_outside;
    _Atomic bool answered;
    bool keyboard_interrupt;
};

/* Whether that signal tells the job to end, rather than prods it. */
bool job_is_ended_by(const struct job *job, int number);

/* For the wrapper: notes a signal, for the keeper to pass on unless the command has had it. */
void job_note_signal(struct job *job, const siginfo_t *received);

/* For the wrapper: notes every signal that is pending. */
void job_note_pending_signals(struct job *job);

/* Takes one of the relayed signals or SIGCHLD, and returns its number, or 0 at `until`.
 * SIGCONT, which tells the keeper of the wrapper's death, counts as SIGCHLD. */
int await_signal(uint64_t until, siginfo_t *received);

#endif
