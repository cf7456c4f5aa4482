/* One request for a lock in etcd, in memory that `fairlock run` shares with its agent.
 *
 *     wrapper ─┬─ keeper ── command
 *              └─ agent ── etcd
 *
 * The agent queues, renews the lease, and says how long that is sure to last. The keeper ends the
 * job before then, so an agent that hangs or dies costs the job its life but not its exclusion.
 * If wrapper and keeper are dead, the agent ends it; if all three are, the kernel does.
 * Each side sends a packet on the channel after a change. Times are on CLOCK_BOOTTIME, which runs
 * during suspend. Modelled in tests/models/etcd.pml. */
#ifndef FAIRLOCK_CLIENT_ETCD_LEASE_H
#define FAIRLOCK_CLIENT_ETCD_LEASE_H

#include "shm/os/clock.h"
#include "shm/queue/journal.h"

#define AGENT_NAME "lock-lease"
/* The leases of the jobs that this one is part of, in hexadecimal with commas. */
#define LEASES_VARIABLE "FAIRLOCK_ETCD_LEASES"

enum {
    TRIPWIRES = 2, /* see client/cli/run/tripwire.h */

    /* The agent's descriptors. */
    AGENT_MEMORY = 3,
    AGENT_CHANNEL,
    AGENT_LIFELINE, /* a pipe whose other end the job inherits */
    AGENT_TRIPWIRE, /* the first */
    AGENT_DESCRIPTORS_END = AGENT_TRIPWIRE + TRIPWIRES,

    STATUS_LOST = 76,
    LONGEST_NOTICE = 2048,
};

enum lease_state {
    LEASE_QUEUEING,
    /* The wrapper swaps this for TAKEN, or else the agent for WITHDRAWN. Exactly one wins. */
    LEASE_OFFERED,
    LEASE_TAKEN,
    LEASE_WITHDRAWN, /* until the wrapper runs again, and sets QUEUEING */
    LEASE_BUSY,
    LEASE_FAILED,
};

enum parting {
    PARTING_NOT_YET,
    PARTING_PLAIN,
    PARTING_REPAIRED,
    PARTING_DIED,
};

struct lease {
    /* Written by the wrapper before the agent starts. */
    char name[FL_MAX_NAME + 1];
    char endpoints[4096];
    struct fl_namespace space; /* whose history it goes to */
    bool is_recorded;
    bool shared;
    uint32_t permits, take;
    uint64_t ttl_ns;
    uint64_t timeout_ns;
    uint64_t min_hold_ns;
    struct fl_ending ending; /* the label, the PID, and the times so far */

    _Atomic enum lease_state state;

    /* Written by the agent: these before it offers, */
    int64_t id;
    int64_t token;
    bool owner_died;
    char permit_numbers[sizeof "4095," * FL_MAX_CAPACITY];
    /* this before it fails, */
    int exit_status;
    /* and these at any time. */
    char cause[512];
    _Atomic uint64_t warn_at; /* the job must be told to end then, */
    _Atomic uint64_t kill_at; /* and be killed then */
    _Atomic bool has_left;

    /* Written by the keeper, or by the wrapper. */
    _Atomic bool is_suspended; /* by Ctrl-Z, while it waits */
    _Atomic pid_t keeper, command;
    _Atomic enum parting parting;
};

static inline uint64_t lease_now(void)
{
    return fl_read_clock(CLOCK_BOOTTIME);
}

/* Has the kernel resume the caller at that time, should it be stopped. Each call replaces the last.
 */
void lease_resume_at(uint64_t time);

/* `text` is for the user, or empty. */
void lease_ring(int channel, const char *text);

/* Gives the local daemon, or a spool, how the request ended. */
void lease_record(const struct lease *lease, const struct fl_ending *ending);

/* For the agent: the job has outlived its wrapper and keeper; and it is still running. */
void lease_record_death(const struct lease *lease);
void lease_note_running(const struct lease *lease);

#endif
