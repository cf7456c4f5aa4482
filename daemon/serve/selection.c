#include "daemon/serve/selection.h"

#include <stdlib.h>

#include "daemon/watch/outcomes.h"
#include "proto/frame.h"
#include "proto/memory/memory.h"

bool view_read(struct connection *connection, const Fairlock__View *asked, struct view *view)
{
    *view = (struct view){0};
    if (!asked)
        return true;
    view->timeline = asked->timeline;
    view->with_removed = asked->with_removed;
    view->queue_limit = asked->queue_limit;
    view->limit = asked->limit;
    /* An order from a later release is a field that we do not know. */
    view->order = order_named(asked->order) % ORDERS;
    if (fl_bytes_copy(asked->only, view->only, sizeof view->only) &&
        fl_bytes_copy(asked->focus, view->focus, sizeof view->focus) &&
        fl_bytes_copy(asked->filter, view->filter, sizeof view->filter))
        return true;
    connection_refuse(connection, "a lock's name is at most 1024 bytes, none of them NUL");
    return false;
}

bool view_includes(const struct connection *connection, const struct view *view,
                   const struct audited_lock *lock)
{
    return (!*view->only || strcmp(view->only, identity_of(lock)) == 0) &&
           name_contains(fl_bytes_of(lock->name), view->filter) &&
           fl_peer_may_open(&connection->peer, &lock->file);
}

/* As of the last sweep. */
static struct summary summary_of_watched(const struct ledger *ledger, const struct watched *lock,
                                         enum order order)
{
    struct summary summary = {.lock = lock,
                              .name = fl_bytes_of(lock->facts.name),
                              .used_ns = lock->used_ns,
                              .turned_away = turned_away_from(lock),
                              .lost = lock->problem,
                              .consistent = lock->segment ? fl_is_consistent(lock->segment->common)
                                                          : lock->consistent,
                              .in_use = lock->segment,
                              .removed = is_removed(lock)};
    for (size_t i = 0; i < lock->active_count; i++)
        ++*(fl_is_holding(&lock->active[i]) ? &summary.holders : &summary.waiters);
    for (enum finding_kind kind = 0; kind < FINDING_KINDS; kind++)
        summary.has_lasting_finding |= lock->lasting[kind];
    ledger_fill_summary(ledger, &lock->facts, order == BY_WAIT, &summary);
    summary_judge(&summary);
    return summary;
}

bool view_may_show(const struct connection *connection, const struct view *view,
                   const struct watched *lock)
{
    return lock && fl_peer_may_open(&connection->peer, &lock->facts.file) &&
           (view->with_removed || !is_removed(lock));
}

static const struct watched *find_named(const struct registry *registry,
                                        const struct connection *connection,
                                        const struct view *view, const char *name)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(&registry->watcher.space, name, path);
    const struct watched *lock = *name ? registry_find(registry, path) : NULL;
    return view_may_show(connection, view, lock) ? lock : NULL;
}

/* Returns how many of the summaries it has filled. */
static size_t survey(const struct sources *sources, const struct connection *connection,
                     const struct view *view, struct summary *summaries, Fairlock__Totals *totals)
{
    size_t count = 0;
    for (const struct watched *lock = sources->registry->locks; lock; lock = lock->hh.next) {
        if (!fl_peer_may_open(&connection->peer, &lock->facts.file))
            continue;
        summaries[count] = summary_of_watched(sources->ledger, lock, view->order);
        totals_add(totals, &summaries[count]);
        count += name_contains(summaries[count].name, view->filter) &&
                 view_may_show(connection, view, lock);
    }
    ledger_add_dropped(sources->ledger, &connection->peer, totals);
    return count;
}

struct selection select_locks(const struct sources *sources, const struct connection *connection,
                              const struct view *view, struct arena *arena)
{
    struct selection selection = {0};
    const struct watched *named =
        find_named(sources->registry, connection, view, *view->only ? view->only : view->focus);
    struct summary *summaries = NULL;
    if (!*view->only) {
        summaries = must(calloc(HASH_COUNT(sources->registry->locks) + 1, sizeof *summaries));
        selection.totals = totals_new(arena);
        selection.matching = survey(sources, connection, view, summaries, selection.totals);
    }
    size_t count = (size_t)selection.matching;
    if (view->limit && count > view->limit) {
        summaries_sort(summaries, count, view->order);
        count = view->limit;
    }
    selection.paths = arena_array(arena, count + 1, sizeof(char *));
    for (size_t i = 0; i < count; i++) {
        const struct watched *lock = summaries[i].lock;
        selection.paths[selection.count++] = arena_text(arena, lock->facts.path);
        named = lock == named ? NULL : named;
    }
    if (named)
        selection.paths[selection.count++] = arena_text(arena, named->facts.path);
    if (*view->only)
        selection.matching = selection.count;
    free(summaries);
    return selection;
}
