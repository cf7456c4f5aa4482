#include "daemon/history/archivist.h"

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

struct archivist {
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

static void report_changes(struct archivist *archivist)
{
    const char *problem = archivist->store.problem;
    struct safe_text path = printable(archivist->retention.path.text);
    if (*problem && strcmp(problem, archivist->reported) != 0)
        warnx("cannot keep history in %s: %s; the audit goes on", path.text, problem);
    else if (!*problem && *archivist->reported)
        warnx("history is being kept in %s again", path.text);
    memcpy(archivist->reported, problem, sizeof archivist->reported);
}

/* A damaged store is left alone until it is moved away or written over, and one that is being
 * written over until that has ended. */
static bool is_best_left(struct archivist *archivist, const struct stat *file)
{
    uint64_t changed_at = fl_nanoseconds(file->st_ctim);
    if (store_is_well(&archivist->store))
        return true;
    return (archivist->store.is_damaged && changed_at == archivist->changed_at) ||
           (changed_at != archivist->changed_at &&
            fl_read_clock(CLOCK_REALTIME) - changed_at < TIME_TO_BE_COPIED);
}

static void note_file(struct archivist *archivist)
{
    struct stat file = {0};
    stat(archivist->retention.path.text, &file);
    archivist->inode = file.st_ino;
    archivist->changed_at = fl_nanoseconds(file.st_ctim);
}

static void open_if_need_be(struct archivist *archivist)
{
    const char *path = archivist->retention.path.text;
    struct stat file;
    if (stat(path, &file) == 0 && file.st_ino == archivist->inode && is_best_left(archivist, &file))
        return;
    store_close(&archivist->store);
    store_open(&archivist->store, path, true);
    note_file(archivist);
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

static void catch_up(struct archivist *archivist)
{
    const struct retention *retention = &archivist->retention;
    open_if_need_be(archivist);
    bool was_well = store_is_well(&archivist->store);
    int of_commands = spool_open(commands_spool_path(retention->path.text).text, false);
    bool grew = store_spool(&archivist->store, of_commands);
    grew |= store_spool(&archivist->store, archivist->spool);
    fl_close(&of_commands);
    spool_reopen_if_removed(&archivist->spool, archivist->spool_path.text);
    if (was_well && fl_local_now() >= archivist->next_settling_ns) {
        store_settle_running(&archivist->store);
        archivist->next_settling_ns = fl_deadline_after(TIME_BETWEEN_SETTLINGS);
    }
    if (!archivist->has_loaded && store_is_well(&archivist->store)) {
        archivist->last_runs = last_runs_load(&archivist->store);
        archivist->has_loaded = true;
    }
    bool is_time_to_age = fl_local_now() >= archivist->next_ageing_ns;
    if (grew || is_time_to_age)
        store_prune(&archivist->store,
                    is_time_to_age ? fl_elapsed(retention->age_ns, fl_read_clock(CLOCK_REALTIME))
                                   : 0,
                    retention->bytes);
    if (is_time_to_age && store_is_well(&archivist->store))
        archivist->next_ageing_ns =
            fl_deadline_after(fl_min(TIME_BETWEEN_AGEINGS, retention->age_ns));
    if (was_well && !store_is_well(&archivist->store))
        note_file(archivist);
    report_changes(archivist);
}

static void answer(struct archivist *archivist, struct inquiry *inquiry)
{
    /* One that is full or read-only can still be read, and a damaged one in part. */
    struct store spare = {0};
    struct store *store = store_is_well(&archivist->store) ? &archivist->store : &spare;
    if (store == &spare)
        store_open(store, archivist->retention.path.text, false);
    inquiry->answer = store_answer(store, inquiry->question, &inquiry->peer, &inquiry->arena);
    inquiry->answer->problem =
        arena_text(&inquiry->arena, *store->problem ? store->problem : archivist->reported);
    if (store != &spare && !store_is_well(store))
        note_file(archivist);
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
    struct archivist *archivist = context;
    struct pollfd input = {.fd = archivist->questions[0], .events = POLLIN};
    for (;;) {
        struct inquiry *inquiry = input.revents ? receive(input.fd) : NULL;
        catch_up(archivist);
        if (input.revents && !inquiry)
            break;
        if (inquiry) {
            answer(archivist, inquiry);
            pass_on(archivist->answers[1], inquiry);
        }
        input.revents = 0;
        poll(&input, 1, PERIOD_MS);
    }
    store_close(&archivist->store);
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

struct archivist *archivist_start(struct event_base *events, const struct retention *retention,
                                  const char *spool_path)
{
    struct archivist *archivist = must(calloc(1, sizeof *archivist));
    archivist->retention = *retention;
    snprintf(archivist->spool_path.text, sizeof archivist->spool_path.text, "%s", spool_path);
    /* A description of its own, so that the two threads' locks on it exclude each other. */
    archivist->spool = open(spool_path, O_RDWR | O_CLOEXEC);
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    if (pipe2(archivist->questions, O_CLOEXEC | O_NONBLOCK) != 0 ||
        pipe2(archivist->answers, O_CLOEXEC | O_NONBLOCK) != 0 ||
        pthread_create(&archivist->thread, NULL, work, archivist) != 0)
        errx(EX_OSERR, "cannot start the thread that keeps history; try --no-history");
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    archivist->answered =
        must(event_new(events, archivist->answers[0], EV_READ | EV_PERSIST, on_answered, NULL));
    event_add(archivist->answered, NULL);
    return archivist;
}

struct inquiry *archivist_ask(struct archivist *archivist, const Fairlock__Question *question,
                              const struct fl_peer *peer, answer_taker *take, void *context)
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
    if (pass_on(archivist->questions[1], inquiry))
        return inquiry;
    inquiry_free(inquiry);
    return NULL;
}

void inquiry_abandon(struct inquiry *inquiry)
{
    inquiry->take = NULL;
}

void archivist_recall(struct archivist *archivist, const struct audited_lock *lock,
                      Fairlock__Audit *audit)
{
    last_runs_recall(archivist->last_runs, lock, audit);
}

void archivist_stop(struct archivist *archivist)
{
    struct timespec deadline = fl_timespec(fl_read_clock(CLOCK_REALTIME) + TIME_TO_FINISH);
    event_free(archivist->answered);
    close(archivist->questions[1]);
    if (pthread_timedjoin_np(archivist->thread, NULL, &deadline) != 0) {
        warnx(
            "the disk is too slow to wait for; the next daemon will store the rest of the history");
        return;
    }
    on_answered(archivist->answers[0], 0, NULL);
    last_runs_free(archivist->last_runs);
    free(archivist);
}
