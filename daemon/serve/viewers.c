#include "daemon/serve/viewers.h"

#include <stdlib.h>
#include <utlist.h>

#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "proto/messages/key_list.h"
#include "shm/os/clock.h"
#include "shm/queue/outbox.h"

/* An answer waits until the audit has caught up with the question, but not for ever: a client
 * may be stopped between taking a time stamp and publishing it. */
#define FIRST_LOOK (200 * FL_MICROSECOND)
#define NEXT_LOOK (2 * FL_MILLISECOND)
#define PATIENCE (300 * FL_MILLISECOND)
/* A daemon that has just started may have many files to look at. Viewers wait for 3 s. */
#define PATIENCE_WITH_FILES (2 * FL_SECOND)
/* Lets a period that is a whole number of ticks land on its tick. */
#define TICK_SLACK (20 * FL_MILLISECOND)

enum {
    TRACE_BATCH = 1024,
    TRACE_BACKLOG = 8 << 20,
};

struct viewer {
    struct viewers *all;
    struct connection *connection;
    struct viewer *prev, *next;
    struct view asked;
    uint64_t asked_ns;     /* 0 if no answer is owed */
    struct answer *answer; /* partly sent */
    struct view subscribed;
    uint64_t period_ns;
    uint64_t due_ns;
    bool tracing;
    uint64_t tracing_since_ns;
    uint64_t lost;
};

static struct viewer *viewer_of(struct viewers *viewers, struct connection *connection)
{
    if (!connection->viewer) {
        connection->viewer = must(calloc(1, sizeof *connection->viewer));
        connection->viewer->all = viewers;
        connection->viewer->connection = connection;
        DL_APPEND(viewers->list, connection->viewer);
    }
    return connection->viewer;
}

void viewer_depart(struct connection *connection)
{
    if (!connection->viewer)
        return;
    DL_DELETE(connection->viewer->all->list, connection->viewer);
    answer_free(connection->viewer->answer);
    free(connection->viewer);
}

static void send_trace(struct connection *connection, Fairlock__Trace *trace)
{
    trace->lost = connection->viewer->lost;
    connection->viewer->lost = 0;
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_TRACE;
    reply.trace = trace;
    connection_send(connection, &reply);
}

static void tell_of_loss(struct connection *connection)
{
    if (connection->viewer->lost)
        send_trace(connection, &(Fairlock__Trace)FAIRLOCK__TRACE__INIT);
}

static void look_after(struct viewers *viewers, uint64_t delay_ns)
{
    struct timeval delay = timeval_of(delay_ns);
    if (!evtimer_pending(viewers->answer_timer, NULL))
        evtimer_add(viewers->answer_timer, &delay);
}

/* The connection takes no request until the whole answer is out. */
static void continue_answer(struct viewer *viewer)
{
    if (!answer_continue(viewer->answer)) {
        viewer->connection->paused = true;
        return;
    }
    answer_free(viewer->answer);
    viewer->answer = NULL;
}

static void begin_answer(struct viewer *viewer, const struct view *view)
{
    tell_of_loss(viewer->connection);
    viewer->answer = answer_new(&viewer->all->sources, viewer->connection, view);
    continue_answer(viewer);
}

/* A question about one lock costs the same however many others there are. */
static bool is_ready_for_one(struct registry *registry, const struct viewer *viewer)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(&registry->watcher.space, viewer->asked.only, path);
    registry_refresh(registry, path);
    return registry_covers(registry, path, viewer->asked_ns);
}

/* False if some files have yet to be looked at. */
static bool refresh_all(struct registry *registry)
{
    registry_read_changes(registry, !registry->changes.queue);
    bool caught_up = registry_catch_up(registry);
    registry_sweep(registry, false);
    return caught_up;
}

static void answer_if_ready(evutil_socket_t unused, short what, void *context)
{
    (void)unused, (void)what;
    struct viewers *viewers = context;
    struct registry *registry = viewers->sources.registry;
    uint64_t began_ns = fl_now();
    bool wants_all = false;
    for (const struct viewer *viewer = viewers->list; viewer; viewer = viewer->next)
        wants_all |= viewer->asked_ns && !*viewer->asked.only;
    bool caught_up = wants_all && refresh_all(registry);
    for (struct viewer *viewer = viewers->list; viewer; viewer = viewer->next) {
        if (!viewer->asked_ns)
            continue;
        bool of_one = *viewer->asked.only;
        bool ready = of_one ? is_ready_for_one(registry, viewer)
                            : caught_up && registry_covers(registry, NULL, viewer->asked_ns);
        if (!ready && fl_elapsed(viewer->asked_ns, began_ns) <
                          (of_one || caught_up ? PATIENCE : PATIENCE_WITH_FILES)) {
            look_after(viewers, NEXT_LOOK);
            continue;
        }
        viewer->asked_ns = 0;
        begin_answer(viewer, &viewer->asked);
    }
}

void viewers_start(struct viewers *viewers, struct event_base *events, struct sources sources)
{
    *viewers = (struct viewers){.sources = sources};
    viewers->answer_timer = must(evtimer_new(events, answer_if_ready, viewers));
}

void viewers_stop(struct viewers *viewers)
{
    event_free(viewers->answer_timer);
}

/* Both kinds of request pause the connection until the peer has taken the answer, so one that
 * asks without reading costs a single answer. */
void viewer_ask(struct viewers *viewers, struct connection *connection, const Fairlock__View *view)
{
    struct viewer *viewer = viewer_of(viewers, connection);
    if (!view_read(connection, view, &viewer->asked))
        return;
    viewer->asked_ns = fl_now();
    connection->paused = true;
    look_after(viewers, FIRST_LOOK);
}

void viewer_subscribe(struct viewers *viewers, struct connection *connection,
                      const Fairlock__Subscribe *subscribe)
{
    struct viewer *viewer = viewer_of(viewers, connection);
    if (!view_read(connection, subscribe->view, &viewer->subscribed))
        return;
    viewer->period_ns = subscribe->period_ms * FL_MILLISECOND;
    viewer->due_ns = fl_now() + viewer->period_ns;
    viewer->tracing = subscribe->trace;
    /* Before the reply, so that every turn after it is timed. */
    if (viewer->tracing)
        registry_permit_runs(viewers->sources.registry);
    viewer->tracing_since_ns = fl_now();
    if (viewer->period_ns) {
        viewer_ask(viewers, connection, subscribe->view);
    } else {
        connection->paused = true;
        status_send_end(&viewers->sources, connection);
    }
}

void viewer_caught_up(struct connection *connection)
{
    if (!connection->viewer)
        return;
    if (connection->viewer->answer)
        continue_answer(connection->viewer);
    else if (connection->paused && !connection->viewer->asked_ns)
        connection_resume(connection);
    tell_of_loss(connection);
}

void viewers_tick(struct viewers *viewers)
{
    uint64_t now = fl_now();
    for (struct viewer *viewer = viewers->list; viewer; viewer = viewer->next) {
        struct connection *each = viewer->connection;
        if (connection_backlog(each) > 0 || viewer->answer || viewer->asked_ns)
            continue;
        tell_of_loss(each);
        if (viewer->period_ns && now + TICK_SLACK >= viewer->due_ns) {
            viewer->due_ns = now + viewer->period_ns;
            begin_answer(viewer, &viewer->subscribed);
        }
    }
}

static bool traces(const struct connection *connection, const struct audited_lock *lock)
{
    return connection->viewer->tracing &&
           view_includes(connection, &connection->viewer->subscribed, lock);
}

static void add_labels(struct arena *arena, const struct audited_lock *lock,
                       const struct interval *checked, size_t count, Fairlock__Trace *trace)
{
    uint32_t *labelled_pids = arena_array(arena, FL_MAX_CAPACITY, sizeof *labelled_pids);
    trace->labels = arena_array(arena, count, sizeof(Fairlock__Label *));
    for (const struct interval *each = checked; each < checked + count; each++) {
        if (labelled_pids[each->id] == each->pid)
            continue;
        labelled_pids[each->id] = each->pid;
        char text[FL_LABEL_SIZE];
        lock->read_label(lock, each, text);
        Fairlock__Label *label = trace->labels[trace->n_labels++] = ARENA_NEW(arena, label);
        label->id = (uint32_t)each->id;
        label->pid = each->pid;
        label->text = arena_bytes(arena, text);
    }
}

static void trace_batch(struct connection *connection, const struct audited_lock *lock,
                        const struct interval *checked, size_t count)
{
    static uint64_t words[(size_t)TRACE_BATCH * FL_TRACE_WORDS];
    uint64_t *word = words;
    for (const struct interval *each = checked; each < checked + count; each++) {
        *word++ = each->request_ns;
        *word++ = each->doorway_ns;
        *word++ = each->enter_ns;
        *word++ = each->exit_ns;
        *word++ = fl_record_owner(each->pid, (each->shared ? FL_RECORD_SHARED : 0) |
                                                 (each->died ? FL_RECORD_DIED : 0) |
                                                 each->extra_permits << FL_RECORD_EXTRA_SHIFT);
        *word++ = each->id;
    }
    struct arena arena = {0};
    Fairlock__Trace trace = FAIRLOCK__TRACE__INIT;
    trace.lock = fl_bytes_of(lock->name);
    trace.n_words = count * FL_TRACE_WORDS;
    trace.words = words;
    trace.permits = lock->permits;
    trace.first_come_first_served = lock->first_come_first_served;
    trace.slice_entries = lock->slice_entries;
    trace.slice_ns = lock->slice_ns;
    add_labels(&arena, lock, checked, count, &trace);
    trace.n_keys = lock->has_keys ? count : 0;
    trace.keys = arena_array(&arena, trace.n_keys, sizeof(Fairlock__Keys *));
    for (size_t i = 0; i < trace.n_keys; i++) {
        trace.keys[i] = ARENA_NEW(&arena, keys);
        trace.keys[i]->n_keys = describe_keys(&arena, checked[i].keys, &trace.keys[i]->keys);
    }
    send_trace(connection, &trace);
    arena_free(&arena);
}

static void on_checked(void *context, const struct audited_lock *lock,
                       const struct interval *checked, size_t count)
{
    const struct viewers *viewers = context;
    for (struct viewer *viewer = viewers->list; viewer; viewer = viewer->next) {
        struct connection *each = viewer->connection;
        if (!traces(each, lock))
            continue;
        for (size_t done = 0; done < count; done += TRACE_BATCH) {
            size_t size = (size_t)fl_min(count - done, TRACE_BATCH);
            if (connection_backlog(each) < TRACE_BACKLOG)
                trace_batch(each, lock, checked + done, size);
            else
                viewer->lost += size;
        }
        /* From a client that had yet to notice this daemon. */
        for (size_t i = 0; i < count; i++)
            viewer->lost += checked[i].enter_ns > viewer->tracing_since_ns ? checked[i].untimed : 0;
    }
}

static void on_asked_if_tracing(void *context, const struct audited_lock *lock, bool *is_tracing)
{
    const struct viewers *viewers = context;
    for (const struct viewer *viewer = viewers->list; viewer; viewer = viewer->next)
        *is_tracing |= traces(viewer->connection, lock);
}

static void on_lost(void *context, const struct audited_lock *lock, uint64_t count)
{
    const struct viewers *viewers = context;
    for (struct viewer *viewer = viewers->list; viewer; viewer = viewer->next) {
        struct connection *each = viewer->connection;
        if (traces(each, lock))
            viewer->lost += count;
    }
}

struct listener viewers_listener(struct viewers *viewers)
{
    return (struct listener){.checked = on_checked,
                             .lost = on_lost,
                             .asked_if_tracing = on_asked_if_tracing,
                             .context = viewers};
}
