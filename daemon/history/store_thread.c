#include "daemon/history/store_thread.h"

#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sysexits.h>
#include <unistd.h>

#include "daemon/history/last_runs.h"
#include "proto/memory/memory.h"
#include "proto/store/reading.h"
#include "proto/store/writing.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/os/descriptor.h"

#define TIME_BETWEEN_AGEINGS (3600 * FL_SECOND)
#define TIME_BETWEEN_SETTLINGS (60 * FL_SECOND)
#define TIME_TO_BE_COPIED FL_SECOND
#define TIME_TO_FINISH (3 * FL_SECOND)

enum {
    PERIOD_MS = 1000
};

/* It belongs to one thread at a time: its address goes to and fro through two pipes. */
struct inquiry {
    Fairlock__Question *question;
    struct fl_peer peer;
    struct arena arena;
    Fairlock__History *answer;
    /* Only the first thread touches these. */
    answer_taker *take;
    void *context;
};

struct store_thread {
    struct retention retention;
    pthread_t thread;
    int questions[2];
    int answers[2];
    struct event *answered;
    struct last_run *_Atomic last_runs; /* written once */

    /* Only the second thread touches these. */
    int spool;
    struct store store;
    struct history_path spool_path;
    ino_t inode;
    uint64_t changed_at; /* of the file, when we last used it */
    uint64_t next_settling_ns;
    bool has_loaded;
    char reported[sizeof(struct store){0}.problem];
    uint64_t next_ageing_ns;
};

static void report_changes(struct store_thread *store_thread)
{
    const char *problem = store_thread->store.problem;
    struct safe_text path = printable(store_thread->retention.path.text);
    if (*problem && strcmp(problem, store_thread->reported) != 0)
        warnx("cannot keep history in %s: %s; the audit goes on", path.text, problem);
    else if (!*problem && *store_thread->reported)
        warnx("history is being kept in %s again", path.text);
    memcpy(store_thread->reported, problem, sizeof store_thread->reported);
}

/* A damaged store is left alone until it is moved away or written over, and one that is being
 * written over until that has ended. */
static bool is_best_left(struct store_thread *store_thread, const struct stat *file)
{
    uint64_t changed_at = fl_nanoseconds(file->st_ctim);
    if (store_is_well(&store_thread->store))
        return true;
    return (store_thread->store.is_damaged && changed_at == store_thread->changed_at) ||
           (changed_at != store_thread->changed_at &&
            fl_read_clock(CLOCK_REALTIME) - changed_at < TIME_TO_BE_COPIED);
}

static void note_file(struct store_thread *store_thread)
{
    struct stat file = {0};
    stat(store_thread->retention.path.text, &file);
    store_thread->inode = file.st_ino;
    store_thread->changed_at = fl_nanoseconds(file.st_ctim);
}

static void open_if_need_be(struct store_thread *store_thread)
{
    const char *path = store_thread->retention.path.text;
    struct stat file;
    if (stat(path, &file) == 0 && file.st_ino == store_thread->inode &&
        is_best_left(store_thread, &file))
        return;
    store_close(&store_thread->store);
    store_open(&store_thread->store, path, true);
    note_file(store_thread);
}

/* False if it was empty. */
static bool store_spool(struct store *store, int spool)
{
    if (spool < 0 || lseek(spool, 0, SEEK_END) == 0 || !store_is_well(store))
        return false;
    STORE_DO(store, "BEGIN IMMEDIATE", "");
    size_t size = spool_read(spool, store_add, store);
    STORE_DO(store, "COMMIT", "");
    if (store_is_well(store))
        spool_consume(spool, size);
    return true;
}

static void catch_up(struct store_thread *store_thread)
{
    const struct retention *retention = &store_thread->retention;
    open_if_need_be(store_thread);
    bool was_well = store_is_well(&store_thread->store);
    int of_commands = spool_open(commands_spool_path(retention->path.text).text, false);
    bool grew = store_spool(&store_thread->store, of_commands);
    grew |= store_spool(&store_thread->store, store_thread->spool);
    fl_close(&of_commands);
    spool_reopen_if_removed(&store_thread->spool, store_thread->spool_path.text);
    if (was_well && fl_local_now() >= store_thread->next_settling_ns) {
        store_settle_running(&store_thread->store);
        store_thread->next_settling_ns = fl_deadline_after(TIME_BETWEEN_SETTLINGS);
    }
    if (!store_thread->has_loaded && store_is_well(&store_thread->store)) {
        store_thread->last_runs = last_runs_load(&store_thread->store);
        store_thread->has_loaded = true;
    }
    bool is_time_to_age = fl_local_now() >= store_thread->next_ageing_ns;
    if (grew || is_time_to_age)
        store_prune(&store_thread->store,
                    is_time_to_age ? fl_elapsed(retention->age_ns, fl_read_clock(CLOCK_REALTIME))
                                   : 0,
                    retention->bytes);
    if (is_time_to_age && store_is_well(&store_thread->store))
        store_thread->next_ageing_ns =
            fl_deadline_after(fl_min(TIME_BETWEEN_AGEINGS, retention->age_ns));
    if (was_well && !store_is_well(&store_thread->store))
        note_file(store_thread);
    report_changes(store_thread);
}

static void answer(struct store_thread *store_thread, struct inquiry *inquiry)
{
    /* One that is full or read-only can still be read, and a damaged one in part. */
    struct store spare = {0};
    struct store *store = store_is_well(&store_thread->store) ? &store_thread->store : &spare;
    if (store == &spare)
        store_open(store, store_thread->retention.path.text, false);
    inquiry->answer = store_answer(store, inquiry->question, &inquiry->peer, &inquiry->arena);
    inquiry->answer->problem =
        arena_text(&inquiry->arena, *store->problem ? store->problem : store_thread->reported);
    if (store != &spare && !store_is_well(store))
        note_file(store_thread);
    store_close(&spare);
}

static bool pass_on(int pipe, struct inquiry *inquiry)
{
    return write(pipe, &inquiry, sizeof(struct inquiry *)) > 0;
}

static struct inquiry *receive(int pipe)
{
    struct inquiry *inquiry = NULL;
    return read(pipe, &inquiry, sizeof(struct inquiry *)) > 0 ? inquiry : NULL;
}

static void *work(void *context)
{
    struct store_thread *store_thread = context;
    struct pollfd input = {.fd = store_thread->questions[0], .events = POLLIN};
    for (;;) {
        struct inquiry *inquiry = input.revents ? receive(input.fd) : NULL;
        catch_up(store_thread);
        if (input.revents && !inquiry)
            break;
        if (inquiry) {
            answer(store_thread, inquiry);
            pass_on(store_thread->answers[1], inquiry);
        }
        input.revents = 0;
        poll(&input, 1, PERIOD_MS);
    }
    store_close(&store_thread->store);
    return NULL;
}

static void inquiry_free(struct inquiry *inquiry)
{
    fairlock__question__free_unpacked(inquiry->question, NULL);
    fl_peer_forget(&inquiry->peer);
    arena_free(&inquiry->arena);
    free(inquiry);
}

static void on_answered(evutil_socket_t pipe, short what, void *unused)
{
    (void)what, (void)unused;
    for (struct inquiry *inquiry; (inquiry = receive(pipe)); inquiry_free(inquiry)) {
        if (inquiry->take)
            inquiry->take(inquiry->answer, inquiry->context);
    }
}

struct store_thread *store_thread_start(struct event_base *events,
                                        const struct retention *retention, const char *spool_path)
{
    struct store_thread *store_thread = must(calloc(1, sizeof *store_thread));
    store_thread->retention = *retention;
    snprintf(store_thread->spool_path.text, sizeof store_thread->spool_path.text, "%s", spool_path);
    /* A description of its own, so that the two threads' locks on it exclude each other. */
    store_thread->spool = open(spool_path, O_RDWR | O_CLOEXEC);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pipe2(store_thread->questions, O_CLOEXEC | O_NONBLOCK) != 0 ||
        pipe2(store_thread->answers, O_CLOEXEC | O_NONBLOCK) != 0 ||
        pthread_create(&store_thread->thread, NULL, work, store_thread) != 0)
        errx(EX_OSERR, "cannot start the thread that keeps history; try --no-history");
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    store_thread->answered =
        must(event_new(events, store_thread->answers[0], EV_READ | EV_PERSIST, on_answered, NULL));
    event_add(store_thread->answered, NULL);
    return store_thread;
}

struct inquiry *store_thread_ask(struct store_thread *store_thread,
                                 const Fairlock__Question *question, const struct fl_peer *peer,
                                 answer_taker *take, void *context)
{
    if (!question_is_sound(question))
        return NULL;
    struct inquiry *inquiry = must(malloc(sizeof *inquiry));
    uint8_t *packed = must(malloc(fairlock__question__get_packed_size(question)));
    size_t size = fairlock__question__pack(question, packed);
    *inquiry = (struct inquiry){.question = must(fairlock__question__unpack(NULL, size, packed)),
                                .peer = *peer,
                                .take = take,
                                .context = context};
    free(packed);
    inquiry->peer.groups = must(calloc(peer->group_count + 1, sizeof(gid_t)));
    for (size_t i = 0; i < peer->group_count; i++)
        inquiry->peer.groups[i] = peer->groups[i];
    if (pass_on(store_thread->questions[1], inquiry))
        return inquiry;
    inquiry_free(inquiry);
    return NULL;
}

void inquiry_abandon(struct inquiry *inquiry)
{
    inquiry->take = NULL;
}

void store_thread_recall(struct store_thread *store_thread, const struct audited_lock *lock,
                         Fairlock__Audit *audit)
{
    last_runs_recall(store_thread->last_runs, lock, audit);
}

void store_thread_stop(struct store_thread *store_thread)
{
    struct timespec deadline = fl_timespec(fl_read_clock(CLOCK_REALTIME) + TIME_TO_FINISH);
    event_free(store_thread->answered);
    close(store_thread->questions[1]);
    if (pthread_timedjoin_np(store_thread->thread, NULL, &deadline) != 0) {
        warnx(
            "the disk is too slow to wait for; the next daemon will store the rest of the history");
        return;
    }
    on_answered(store_thread->answers[0], 0, NULL);
    last_runs_free(store_thread->last_runs);
    free(store_thread);
}
