/* The bytes of a segment, layout version 1. Live segments outlast upgrades, so nothing here may
 * move. Spare bytes start as zero, and a later version may give them a meaning. */
#ifndef FAIRLOCK_SHM_SEGMENT_LAYOUT_H
#define FAIRLOCK_SHM_SEGMENT_LAYOUT_H

#include <assert.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#define FL_MAGIC UINT64_C(0x6b636f6c72696166) /* "fairlock" */

enum {
    FL_LAYOUT_VERSION = 1,
    FL_MAX_NAME = 1024,
    FL_MAX_CAPACITY = 4096,
    FL_DEFAULT_CAPACITY = 1024,
    FL_FLAG_WORDS = FL_MAX_CAPACITY / 64,
    FL_LABEL_SIZE = 256,
    FL_OUTBOX_RECORDS = 1024,
    FL_NAMED_REMAINING = 8,
    FL_LANES = 7,
    FL_WAYS_TO_GIVE_UP = 3, /* busy, timed out, cancelled */
};

/* A futex word; see bell.h. */
typedef _Atomic uint32_t fl_bell;

enum {
    FL_HEADER_TRANSIENT = 1, /* its last user removes it */
};

/* The `watcher` of a removed segment whose remover has taken the unaudited records. */
#define FL_HANDED_OVER UINT64_MAX

/* Written once, before the segment has a name. */
struct fl_header {
    uint64_t magic;
    uint32_t version;
    uint32_t algorithm;
    uint32_t capacity;
    uint32_t permits;
    uint64_t size;
    uint32_t name_length;
    uint32_t flags; /* FL_HEADER_*, which release 1.0 ignores */
    uint8_t spare[80];
    uint64_t checksum;      /* of the bytes before it, and of the name */
    char name[FL_MAX_NAME]; /* after a key and its zero byte comes the path of its file */
};

/* State of the lock as a whole, one cache line for each kind of writer. */
struct fl_common {
    _Atomic uint32_t used_ids; /* slots below this have memory behind them */
    _Atomic uint32_t removed;  /* unlinked on purpose, while nobody used it */
    _Atomic uint64_t last_death;
    _Atomic uint64_t repaired_death;        /* the lock is consistent when these two are equal */
    _Atomic uint64_t no_yield_until;        /* a hint: yielding has just proved slow */
    _Atomic uint64_t roused_ns;             /* see fl_ring_or_rouse */
    _Atomic uint64_t watcher;               /* the token of the daemon that has it mapped, or 0 */
    _Atomic uint64_t long_hold_ns;          /* this lock's own threshold, or 0 */
    _Atomic uint64_t runs_allowed_until_ns; /* a daemon keeps renewing this */
    /* By library handles; and how many of those a daemon has counted. */
    _Atomic uint64_t gave_up[FL_WAYS_TO_GIVE_UP];
    _Atomic uint64_t gave_up_counted[FL_WAYS_TO_GIVE_UP];
    _Atomic uint64_t journal_head; /* see shm/queue/journal.h */
    _Atomic uint64_t journal_taken;
    fl_bell door;              /* for a waiter that any departure may admit */
    _Atomic uint32_t turn;     /* the algorithm's one shared word */
    _Atomic uint64_t gatherer; /* see shm/algorithms/escorts.h */
    /* For the queue of a file: see struct fl_birth. Release 1.1 leaves them as they are. */
    _Atomic uint64_t file_born_ns;
    _Atomic uint32_t file_generation;
    uint8_t spare_file[4];
    _Atomic uint64_t run_mark; /* see shm/queue/runs.h */
    uint8_t spare_written[24];
    fl_bell lane_bell; /* these two are for `sliced` */
    uint8_t spare_lanes[4];
    _Atomic uint64_t lanes[FL_LANES];
    _Atomic uint64_t flags[FL_FLAG_WORDS]; /* bit i: process i wants the lock or has it */
};

/* The owner announces each step before it reads the clock for that step. A reader that finds
 * DOORWAY, ENTERING or LEAVING therefore knows that a time stamp is on its way. */
enum fl_phase {
    FL_IDLE,
    FL_DOORWAY,
    FL_WAITING,
    FL_ENTERING,
    FL_INSIDE,
    FL_LEAVING,
};

/* One word holds the phase and the count of recorded intervals, so that leaving the lock and
 * publishing the interval are one store, which a death cannot split. */
enum {
    FL_PROGRESS_PHASE = 7,
    FL_PROGRESS_SHARED = 8,
    FL_PROGRESS_RECORDED = 16,
    FL_PROGRESS_UNTIMED = 32, /* these two: see shm/queue/runs.h */
    FL_PROGRESS_ODD = 64,
    FL_PROGRESS_SEQUENCE_SHIFT = 8,
};

struct fl_slot {
    /* Written by the owner on every turn. */
    _Atomic uint64_t progress;
    _Atomic uint64_t request_ns;
    _Atomic uint64_t doorway_ns;
    _Atomic uint64_t enter_ns;
    _Atomic uint64_t unrecorded; /* entries made with the audit off */
    _Atomic uint32_t thread;
    /* Written by those who wait behind it too; see passing.h. */
    _Atomic uint32_t times_passed;
    _Atomic uint64_t called_ns; /* since when it has not answered, or 0 */
    _Atomic uint32_t passed_pid;
    _Atomic uint32_t patience; /* counts only if all but its low byte are the generation */
    /* Written by the daemon. */
    _Atomic uint64_t collected; /* records below this may be overwritten */
    _Atomic uint64_t audited;   /* where the next daemon starts */
    fl_bell room;               /* rung when `collected` grows */
    _Atomic uint32_t passes_reported;
    _Atomic uint64_t untimed_audited; /* as `audited`, for `untimed` */
    _Atomic uint64_t untimed;         /* finished turns of runs; the owner writes this one */
    uint8_t spare_daemon[24];
    /* Written on joining and reaping. */
    _Atomic uint64_t generation;
    _Atomic uint64_t reaped_ns;
    _Atomic uint64_t pid_namespace;
    _Atomic uint32_t pid;         /* for display; zero when the slot is clean */
    _Atomic uint32_t command_pid; /* the child on whose behalf the owner holds the lock */
    _Atomic uint32_t label_pid;   /* whose label this is; it outlasts `pid` */
    /* See job.h. Release 1.0 leaves these as it finds them, so they count only while
     * `job_generation` is the low half of `generation`. */
    _Atomic uint32_t job_generation;
    _Atomic uint32_t keeper_pid;
    _Atomic uint32_t lingers;
    _Atomic uint32_t remaining_count;
    _Atomic uint32_t remaining[FL_NAMED_REMAINING];
    /* These are notes, which lapse with the generation; see shm/queue/slots.h. */
    _Atomic uint32_t escort_count; /* the permits that the owner takes, less one */
    _Atomic uint32_t leader;       /* the ID that this one escorts, plus one */
    _Atomic uint32_t lends_file;   /* others hold the file's lock too, and may outlive the owner */
    _Atomic uint32_t record_flags; /* those that a reaper cannot work out */
    uint8_t spare_notes[4];
    _Atomic uint64_t kept_until_ns; /* see job.h */
    uint8_t spare_owner[16];
    char label[FL_LABEL_SIZE];
};

enum {
    FL_RECORD_SHARED = 1,
    FL_RECORD_DIED = 2,
    FL_RECORD_COMMAND = 4,      /* of `run` or `flock`, which tells the journal how it ended */
    FL_RECORD_SIGNAL_SHIFT = 3, /* seven bits: what ended that command */
    FL_RECORD_SIGNALS = 128,
    FL_RECORD_KNOWS_RUNS = 1024, /* its entry ended anybody else's run */
    FL_RECORD_EXTRA_SHIFT = 16,  /* from here up: its permits less one, or where its keys are */
};

/* One interval. A death with the audit off leaves a record whose times are zero. */
struct fl_record {
    uint64_t request_ns;
    uint64_t doorway_ns;
    uint64_t enter_ns;
    uint64_t exit_ns;
    uint64_t owner; /* PID in the low half, FL_RECORD_* in the high half */
};

enum {
    FL_RECORD_WORDS = sizeof(struct fl_record) / sizeof(uint64_t)
};

struct fl_outbox {
    _Atomic uint64_t records[FL_OUTBOX_RECORDS][FL_RECORD_WORDS];
};

/* Offsets of the parts that follow the header and the common state. */
struct fl_geometry {
    size_t claims;  /* uint64_t for each ID: a Bakery ticket or a Filter level */
    size_t bells;   /* fl_bell for each ID */
    size_t victims; /* uint32_t for each Filter level, 0 to capacity; or each Bakery permit */
    size_t slots;
    size_t outboxes;
    size_t size;
};

static inline size_t fl_round_up(size_t size, size_t unit)
{
    return (size + unit - 1) / unit * unit;
}

static inline struct fl_geometry fl_geometry_for(size_t capacity)
{
    struct fl_geometry at = {.claims = 2048};
    at.bells = fl_round_up(at.claims + capacity * sizeof(uint64_t), 128);
    at.victims = fl_round_up(at.bells + capacity * sizeof(fl_bell), 128);
    at.slots = fl_round_up(at.victims + (capacity + 1) * sizeof(uint32_t), 512);
    at.outboxes = fl_round_up(at.slots + capacity * sizeof(struct fl_slot), 4096);
    at.size = at.outboxes + capacity * sizeof(struct fl_outbox);
    return at;
}

static inline size_t fl_slot_offset(size_t capacity, size_t id)
{
    return fl_geometry_for(capacity).slots + id * sizeof(struct fl_slot);
}

static inline size_t fl_record_offset(size_t capacity, size_t id, uint64_t sequence)
{
    return fl_geometry_for(capacity).outboxes + id * sizeof(struct fl_outbox) +
           (size_t)(sequence % FL_OUTBOX_RECORDS) * sizeof(struct fl_record);
}

static_assert(ATOMIC_INT_LOCK_FREE == 2 && ATOMIC_LLONG_LOCK_FREE == 2,
              "atomics that hide a lock do not work between processes");

#endif
