#include "client/lib/watch.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "client/lib/global_mutex.h"
#include "shm/os/clock.h"
#include "shm/os/failure.h"
#include "shm/queue/bell.h"

#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif

/* Before Linux 5.16 there is no such call, and the bells are looked at this often. */
#define POLL_PERIOD (2 * FL_MILLISECOND)
/* However many wait, together they look for the dead at most 4,000 times a second. */
#define LEAST_REST_PER_WATCH (250 * FL_MICROSECOND)
/* So that a busy lock does not cost a thread for each turn. */
#define TIME_TO_IDLE (20 * FL_MILLISECOND)
#define LOWEST_STAMP (UINT64_C(1) << 59) /* 18 years */

enum {
    ROOM = 127, /* futex_waitv takes 128 words, and one is `changed` */
    WORD_OF_32_BITS = 2,
    NEVER = 0,
    AT_ONCE = 1,
};

/* The kernel's struct futex_waitv. */
struct watched_word {
    uint64_t value;
    uint64_t address;
    uint32_t flags;
    uint32_t reserved;
};

struct fl_watcher {
    struct fl_watcher *next;
    fl_bell changed;
    size_t count;
    struct fl_watch *watches[ROOM];
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct fl_watcher *watchers;
static uint64_t watched_count;

bool fl_watch_is_open(const struct fl_watch *watch)
{
    struct itimerspec setting;
    return watch->timer && timerfd_gettime(watch->timer, &setting) == 0 &&
           fl_nanoseconds(setting.it_interval) == watch->stamp;
}

/* It is not readable until then. */
static int arm(const struct fl_watch *watch, uint64_t when)
{
    struct itimerspec setting = {fl_timespec(watch->stamp), fl_timespec(when)};
    return timerfd_settime(watch->timer, TFD_TIMER_ABSTIME, &setting, NULL);
}

static void arm_if_open(const struct fl_watch *watch, uint64_t when)
{
    if (fl_watch_is_open(watch))
        arm(watch, when);
}

int fl_watch_open(struct fl_watch *watch)
{
    fl_watch_clear(watch);
    int token = fl_global_lock();
    int timer = fl_above_stdio(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK));
    int error = timer < 0 ? fl_fail_errno("cannot make the handle's descriptor") : 0;
    if (!error) {
        *watch = (struct fl_watch){.timer = timer,
                                   .stamp = LOWEST_STAMP + (uintptr_t)watch % LOWEST_STAMP};
        arm(watch, NEVER);
    }
    fl_global_unlock(token);
    return error;
}

static struct watched_word word_of(fl_bell *bell, uint32_t token)
{
    return (struct watched_word){token, (uintptr_t)bell, WORD_OF_32_BITS, 0};
}

/* Sets off those whose bell has rung, and lists the bells of the rest. */
static size_t sift(const struct fl_watcher *watcher, struct watched_word *words)
{
    size_t count = 0;
    for (size_t i = 0; i < watcher->count; i++) {
        struct fl_watch *watch = watcher->watches[i];
        if (watch->bell && *watch->bell == watch->token) {
            words[count++] = word_of(watch->bell, watch->token);
        } else if (watch->bell) {
            watch->bell = NULL;
            arm_if_open(watch, AT_ONCE);
        }
    }
    return count;
}

static void *keep_watch(void *context)
{
    struct fl_watcher *watcher = context;
    struct watched_word words[1 + ROOM];
    pthread_mutex_lock(&mutex);
    for (bool was_idle = false; watcher->count || !was_idle;) {
        uint32_t token = fl_bell_announce(&watcher->changed);
        words[0] = word_of(&watcher->changed, token);
        size_t count = 1 + sift(watcher, words + 1);
        was_idle = watcher->count == 0;
        pthread_mutex_unlock(&mutex);
        /* Only the kernel reads the bells now, since any may be unmapped meanwhile. */
        if (was_idle)
            fl_bell_sleep(&watcher->changed, token, fl_deadline_after(TIME_TO_IDLE));
        else if (syscall(SYS_futex_waitv, words, count, 0, NULL, 0) < 0 && errno != EAGAIN)
            fl_bell_sleep(&watcher->changed, token, fl_deadline_after(POLL_PERIOD));
        pthread_mutex_lock(&mutex);
        was_idle &= watcher->changed == token;
    }
    struct fl_watcher **link = &watchers;
    while (*link != watcher)
        link = &(*link)->next;
    *link = watcher->next;
    pthread_mutex_unlock(&mutex);
    free(watcher);
    return NULL;
}

/* NULL if no thread can be had. */
static struct fl_watcher *watcher_with_room(void)
{
    struct fl_watcher *watcher = watchers;
    while (watcher && watcher->count == ROOM)
        watcher = watcher->next;
    if (watcher || !(watcher = calloc(1, sizeof *watcher)))
        return watcher;
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&thread, NULL, keep_watch, watcher);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (error) {
        free(watcher);
        return NULL;
    }
    pthread_detach(thread);
    watcher->next = watchers;
    return watchers = watcher;
}

void fl_watch_follow(struct fl_watch *watch, const struct fl_rest *rest)
{
    if (!watch->timer)
        return;
    pthread_mutex_lock(&mutex);
    if (!watch->watcher && (watch->watcher = watcher_with_room())) {
        watch->watcher->watches[watch->watcher->count++] = watch;
        watched_count++;
    }
    uint64_t now = fl_local_now();
    watch->is_set = true;
    arm_if_open(watch, watch->watcher
                           ? fl_max(rest->until, now + watched_count * LEAST_REST_PER_WATCH)
                           : fl_min(rest->until, now + POLL_PERIOD));
    if (watch->watcher && (watch->bell != rest->bell || watch->token != rest->token)) {
        watch->bell = rest->bell;
        watch->token = rest->token;
        fl_bell_ring(&watch->watcher->changed);
    }
    pthread_mutex_unlock(&mutex);
}

void fl_watch_clear(struct fl_watch *watch)
{
    if (!watch->is_set)
        return;
    pthread_mutex_lock(&mutex);
    struct fl_watcher *watcher = watch->watcher;
    if (watcher) {
        struct fl_watch **place = watcher->watches;
        while (*place != watch)
            place++;
        *place = watcher->watches[--watcher->count];
        watched_count--;
        if (watch->bell || watcher->count == 0)
            fl_bell_ring(&watcher->changed);
    }
    *watch = (struct fl_watch){.timer = watch->timer, .stamp = watch->stamp};
    pthread_mutex_unlock(&mutex);
    arm_if_open(watch, NEVER);
}

void fl_watch_close(struct fl_watch *watch)
{
    if (fl_watch_is_open(watch))
        close(watch->timer);
    watch->timer = 0;
}

void fl_watch_disown(struct fl_watch *watch)
{
    /* An event loop may abort on finding its number closed, and must not touch the parent's. */
    int own =
        fl_watch_is_open(watch) ? timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK) : -1;
    if (own >= 0 && dup3(own, watch->timer, O_CLOEXEC) >= 0)
        arm(watch, watch->is_set ? AT_ONCE : NEVER);
    else
        fl_watch_close(watch);
    fl_close(&own);
    *watch = (struct fl_watch){.timer = watch->timer, .stamp = watch->stamp};
}

void fl_watchers_disown(void)
{
    mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    watchers = NULL;
    watched_count = 0;
}
