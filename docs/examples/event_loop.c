/* An event loop waits for a lock, and goes on with its other work meanwhile.
 *
 *     cc event_loop.c -o event_loop $(pkg-config --cflags --libs fairlock libevent) && ./event_loop
 *
 * After an install with --prefix DIR, first export PKG_CONFIG_PATH=DIR/lib/pkgconfig.
 */
#include <err.h>
#include <errno.h>
#include <event2/event.h>
#include <fairlock.h>
#include <stdio.h>

struct job {
    const char *name;
    fairlock *lock;
    struct event *due;
    struct event *done;
};

static void go_on(struct job *job, int result)
{
    if (result == EINPROGRESS) {
        event_add(job->due, NULL);
        return;
    }
    if (result == EOWNERDEAD) /* we hold the lock, and have nothing to repair */
        result = fairlock_mark_consistent(job->lock);
    if (result != 0)
        errx(1, "%s", fairlock_last_error());
    printf("%s has the lock.\n", job->name);
    event_add(job->done, &(struct timeval){.tv_usec = 100000});
}

static void on_due(evutil_socket_t fd, short events, void *context)
{
    (void)fd, (void)events;
    struct job *job = context;
    go_on(job, fairlock_await(job->lock, 0));
}

static void on_done(evutil_socket_t fd, short events, void *context)
{
    (void)fd, (void)events;
    struct job *job = context;
    printf("%s is done.\n", job->name);
    event_free(job->due);
    event_free(job->done);
    fairlock_close(job->lock);
}

int main(void)
{
    struct event_base *loop = event_base_new();
    struct job jobs[] = {{.name = "Backup"}, {.name = "Report"}, {.name = "Cleanup"}};
    for (struct job *job = jobs; job < jobs + 3; job++) {
        int fd;
        if (fairlock_open("example-jobs", NULL, &job->lock) || fairlock_descriptor(job->lock, &fd))
            errx(1, "%s", fairlock_last_error());
        job->due = event_new(loop, fd, EV_READ, on_due, job);
        job->done = evtimer_new(loop, on_done, job);
        int result = fairlock_request(job->lock);
        if (result == EINPROGRESS)
            printf("%s waits behind %u.\n", job->name, fairlock_ahead(job->lock));
        go_on(job, result);
    }
    event_base_dispatch(loop);
    event_base_free(loop);
    return 0;
}
