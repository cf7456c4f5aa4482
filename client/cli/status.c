/* Queues come straight from the segments, so that they show with no daemon; audits come from it. */
#include <err.h>
#include <errno.h>
#include <stdlib.h>
#include <sysexits.h>
#include <unistd.h>

#include "client/cli/commands.h"
#include "client/cli/etcd_option.h"
#include "client/cli/lock_options.h"
#include "client/cli/status_text.h"
#include "client/link/link.h"
#include "proto/memory/memory.h"
#include "proto/messages/finding_kind.h"
#include "proto/messages/lock_message.h"
#include "proto/messages/outsiders.h"
#include "proto/text/json.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/os/fault_guard.h"
#include "shm/segment/catalog.h"

static const char help[] =
    "Usage: fairlock status [NAME] [--json | --names] [--etcd [URL]]\n"
    "\n"
    "Show who holds each lock, who waits, and what fairlockd's audit has found. With a NAME,\n"
    "also show that lock's waits, holds and fairness, for each process, and its latest findings.\n"
    "\n"
    "  --json            one JSON object, for programs\n"
    "  --names           only the names, one a line\n"
    "  --etcd [URL]      the locks in that etcd, or in $FAIRLOCK_ETCD, with their hosts\n"
    "  --namespace NAME  instead of $FAIRLOCK_NAMESPACE or your private namespace\n"
    "\n"
    "Example:\n"
    "  fairlock status backup\n";

struct listing {
    struct fl_namespace space;
    const char *as_typed;
    struct arena arena;
    const struct status *audited;
    struct status found; /* its locks belong to the arena, or to `audited` */
    struct status removed;
    int last_error;
};

static void add_segment(const char *path, ino_t inode, void *context)
{
    struct listing *listing = context;
    struct fl_segment segment;
    char name[FL_PATH_SIZE];
    fl_name_from_path(path, name);
    /* The daemon has just told us all that the segment could. */
    Fairlock__Lock *known = status_find(listing->audited, fl_bytes_of(name));
    if (inode && known && known->idle && !known->removed && !*known->problem) {
        status_add(&listing->found, known);
        return;
    }
    listing->last_error =
        fl_segment_attach(&listing->space, path, FL_WATCHER, fl_known_algorithms, &segment);
    if (listing->last_error == 0) {
        status_add(&listing->found, describe_lock(&listing->arena, &segment, 0));
        fl_segment_detach(&segment);
    } else if (listing->last_error == EPROTO) {
        status_add(&listing->found, describe_broken_lock(&listing->arena, name, fl_failure()));
    }
}

/* The descriptor form of `flock` leaves the queue as soon as it has the lock. */
static void add_file_without_queue(struct listing *listing, const char *key)
{
    char *path = realpath(listing->as_typed, NULL);
    Fairlock__Lock *lock =
        describe_broken_lock(&listing->arena, path ? path : listing->as_typed, "");
    free(path);
    lock->key = fl_bytes_of(key);
    lock->permits = 1;
    lock->transient = lock->consistent = true;
    describe_algorithm(lock, &fl_file);
    add_outsiders(&listing->arena, lock);
    if (lock->holder_count)
        status_add(&listing->found, lock);
}

static void read_segments(struct listing *listing, const char *name)
{
    if (!name) {
        if (fl_catalog_each(&listing->space, add_segment, listing) != 0)
            errx(exit_status_for(EACCES), "%s", fl_failure());
        return;
    }
    char path[FL_PATH_SIZE];
    fl_segment_path(&listing->space, name, path);
    add_segment(path, 0, listing);
    if (listing->last_error == ENOENT && fl_name_is_file_key(name))
        add_file_without_queue(listing, name);
    if (listing->found.count == 0 && listing->last_error != ENOENT)
        fail_on_lock(name, listing->last_error);
}

/* A lock whose segment has gone is known only to the daemon. */
static void merge_audits(struct listing *listing, const char *name)
{
    size_t on_disk = listing->found.count;
    for (size_t i = 0; i < listing->audited->count; i++) {
        struct status sorted_part = {.locks = listing->found.locks, .count = on_disk};
        Fairlock__Lock *audited = listing->audited->locks[i];
        Fairlock__Lock *lock = status_find(&sorted_part, identity_of(audited));
        if (lock) {
            lock->audit = audited->audit;
            lock->idle = audited->idle && !lock->holder_count && !lock->waiter_count;
        } else if (*audited->problem) {
            status_add(&listing->found, audited);
        } else if (audited->removed && (name || finding_total(audited->audit->findings))) {
            status_add(&listing->removed, audited);
        }
    }
}

static int by_name(const void *left, const void *right)
{
    return fl_bytes_compare((*(Fairlock__Lock *const *)left)->name,
                            (*(Fairlock__Lock *const *)right)->name);
}

static bool ask_daemon(struct link *link, const struct fl_namespace *space, const char *name)
{
    Fairlock__View view = FAIRLOCK__VIEW__INIT;
    if (name)
        view.only = view.focus = fl_bytes_of(name);
    view.queue_limit = 16;
    view.with_removed = true;
    if (!link_open(link, space)) {
        if (errno == EACCES)
            warnx("the socket of namespace %s belongs to another user", space->name);
        return false;
    }
    if (link_fetch_status(link, &view))
        return true;
    warnx("fairlockd does not answer; is it stopped?");
    return false;
}

/* One at a time: a tree of them all would be many times the size of its text. */
static void print_json_array(const char *key, const struct status *status)
{
    printf(", \"%s\": [", key);
    for (size_t i = 0; i < status->count; i++) {
        char *line = json_line(message_to_json(&status->locks[i]->base));
        printf("%s%s", i ? ", " : "", line);
        free(line);
    }
    putchar(']');
}

static void print_as_json(const struct listing *listing, bool daemon)
{
    const Fairlock__Totals *totals = daemon ? listing->audited->end->totals : NULL;
    char *totals_text = json_line(message_to_json(totals ? &totals->base : NULL));
    printf("{\"daemon\": %s, \"namespace\": \"%s\"", daemon ? "true" : "false",
           listing->space.name);
    print_json_array("locks", &listing->found);
    print_json_array("removed", &listing->removed);
    printf(", \"totals\": %s}\n", totals_text);
    free(totals_text);
}

static void hand_over_to_etcd(const char *endpoints, const char *form, const char *name)
{
    setenv("FAIRLOCK_ETCD", endpoints, true);
    execl(find_etcd_program().path, "fairlock", "status", form, name, NULL);
    err(EX_UNAVAILABLE, "cannot run fairlock-etcd");
}

int command_status(int count, char **words)
{
    enum {
        FOR_PEOPLE,
        AS_JSON = OPTION_FIRST_LONG,
        NAMES_ONLY,
        IN_ETCD,
    };
    static const struct option long_options[] = {{"json", no_argument, NULL, AS_JSON},
                                                 {"names", no_argument, NULL, NAMES_ONLY},
                                                 {"etcd", optional_argument, NULL, IN_ETCD},
                                                 {0}};
    struct command_line line = {
        .count = count, .words = words, .help = help, .long_options = long_options};
    int form = FOR_PEOPLE;
    const char *endpoints = NULL;
    for (int option; (option = next_option(&line)) != -1;) {
        if (option == IN_ETCD)
            endpoints = etcd_option(&line);
        else
            form = option;
    }
    const char *as_typed = name_operand(&line, false);
    const char *name = identity_of_operand(as_typed);
    expect_no_operands(&line);
    if (endpoints)
        hand_over_to_etcd(endpoints, form == AS_JSON ? "json" : form ? "names" : "table", as_typed);

    struct link link = {.socket = -1};
    struct listing listing = {
        .space = chosen_namespace(), .as_typed = as_typed, .audited = &link.status};
    fl_fault_guard_install();
    fl_clock_calibrate();
    bool daemon = form != NAMES_ONLY && ask_daemon(&link, &listing.space, name);
    read_segments(&listing, name);
    status_sort(&listing.found);
    merge_audits(&listing, name);
    if (listing.found.count)
        qsort(listing.found.locks, listing.found.count, sizeof(Fairlock__Lock *), by_name);
    if (form == NAMES_ONLY)
        print_names(&listing.found);
    else if (form == AS_JSON)
        print_as_json(&listing, daemon);
    else
        print_status(&listing.found, &listing.removed, &listing.space, link.status.end, as_typed);
    free(listing.found.locks);
    free(listing.removed.locks);
    arena_free(&listing.arena);
    link_close(&link);
    return finish_output(0);
}
