#include "daemon/serve/senders.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "daemon/watch/budget.h"
#include "daemon/watch/collector.h"
#include "daemon/watch/remains.h"
#include "proto/frame.h"
#include "proto/memory/memory.h"
#include "shm/os/clock.h"
#include "shm/queue/slots.h"

#define FIRST_RETRY (200 * FL_MICROSECOND)
#define LAST_RETRY (50 * FL_MILLISECOND)

/* Names its lock rather than pointing at it, since either may go first. */
struct sender {
    struct senders *all;
    char path[FL_PATH_SIZE];
    ino_t inode;
    uint32_t id;
    bool may_be_late; /* it may have left, and its lock been let go, before we read this */
    bool turned_away; /* for want of descriptors: we hang up on it once we have read what it sent */
    /* After its connection has ended: */
    struct event *retry;
    uint64_t retry_ns;
    struct sender *prev, *next;
};

static struct watched *lock_of(const struct sender *sender)
{
    struct watched *lock = registry_find(sender->all->registry, sender->path);
    /* The same inode can be overwritten with a smaller lock. */
    bool same = lock && lock->checker && lock->segment->inode == sender->inode &&
                sender->id < lock->segment->capacity;
    return same ? lock : NULL;
}

void sender_greet(struct senders *senders, struct connection *connection,
                  const Fairlock__Hello *hello)
{
    char name[FL_MAX_NAME + 1] = "";
    if (connection->sender || hello->lock.len == 0 ||
        !fl_bytes_copy(hello->lock, name, sizeof name)) {
        connection_refuse(connection, "a connection takes one Hello, with a lock's name");
        return;
    }
    struct sender sender = {.all = senders,
                            .inode = (ino_t)hello->inode,
                            .id = hello->id,

                            .turned_away = !budget_allows(connection->socket, FOR_SENDER)};
    fl_segment_path(&senders->registry->watcher.space, name, sender.path);
    registry_notice(senders->registry, sender.path, sender.inode);
    struct watched *lock = lock_of(&sender);
    const struct watched *known = registry_find(senders->registry, sender.path);
    sender.may_be_late =
        hello->transient || (!lock && known && known->facts.file.st_ino == sender.inode &&
                             fl_peer_may_open(&connection->peer, &known->facts.file));
    if (lock ? !fl_peer_may_open(&connection->peer, &lock->facts.file) ||
                   sender.id >= fl_used_ids(lock->segment)
             : !sender.may_be_late) {
        connection_refuse(connection, "no such lock or process-ID");
        return;
    }
    /* Its rights were never checked, so it must not come to match any segment. */
    sender.inode = lock ? sender.inode : 0;
    connection->sender = memcpy(must(malloc(sizeof sender)), &sender, sizeof sender);
    if (lock)
        collector_greet(lock, hello, connection->socket, (uint32_t)connection->peer.user.pid);
}

void sender_leave_remains(struct senders *senders, struct connection *connection,
                          const Fairlock__Remains *remains)
{
    char name[FL_MAX_NAME + 1];
    uid_t user = connection->peer.user.uid;
    /* Only a file's owner, and root, can remove it from /dev/shm. */
    struct stat file = {.st_uid = user == 0 ? remains->uid : user,
                        .st_gid = remains->gid,
                        .st_mode = remains->mode & 0777};
    if (remains->lock.len && fl_bytes_copy(remains->lock, name, sizeof name) &&
        remains_are_sound(remains))
        registry_take_remains(senders->registry, name, &file, remains);
    else
        connection_refuse(connection, "the Remains are not those of any lock");
}

void sender_report(struct connection *connection, const Fairlock__Report *report)
{
    struct watched *lock = connection->sender ? lock_of(connection->sender) : NULL;
    if (!lock && connection->sender && connection->sender->may_be_late)
        return; /* we have had them, or the Remains will bring them */
    if (!lock)
        connection_refuse(connection, "a Report needs a Hello for a lock that still exists");
    else if (!collector_take_report(lock, connection->sender->id, report))
        connection_refuse(connection, "the Report does not match the outbox");
}

void sender_pause(struct connection *connection)
{
    struct watched *lock = connection->sender ? lock_of(connection->sender) : NULL;
    if (lock)
        collector_sweep_if_due(lock);
    if (connection->sender && connection->sender->turned_away)
        shutdown(connection->socket, SHUT_RD); /* what it has sent by now can still be read */
}

static bool is_cleared(const struct sender *sender)
{
    struct watched *lock = lock_of(sender);
    return !lock || lock->borrows_descriptor || lock->segment->slots[sender->id].pid == 0 ||
           collector_feed(lock, sender->id)->socket >= 0 || fl_slot_reap(lock->segment, sender->id);
}

/* The kernel closes a dying process's socket a moment before it drops the byte lock. That moment
 * is shorter than a timer's round trip, so we stay for it. */
static bool is_cleared_promptly(const struct sender *sender)
{
    uint64_t until = fl_deadline_after(FIRST_RETRY);
    while (!is_cleared(sender)) {
        if (fl_local_now() > until)
            return false;
        sched_yield();
    }
    return true;
}

static void forget(struct sender *sender)
{
    DL_DELETE(sender->all->departed, sender);
    event_free(sender->retry);
    free(sender);
}

static void look_again(evutil_socket_t unused, short what, void *context)
{
    (void)unused, (void)what;
    struct sender *sender = context;
    sender->retry_ns *= 2;
    struct timeval delay = timeval_of(sender->retry_ns);
    if (is_cleared(sender) || sender->retry_ns > LAST_RETRY)
        forget(sender);
    else
        evtimer_add(sender->retry, &delay);
}

void sender_depart(struct connection *connection)
{
    struct sender *sender = connection->sender;
    if (!sender)
        return;
    struct watched *lock = lock_of(sender);
    if (lock && collector_feed(lock, sender->id)->socket == connection->socket)
        collector_feed(lock, sender->id)->socket = -1;
    if (lock)
        lock->may_be_unused = true;
    if (sender->turned_away || is_cleared_promptly(sender)) {
        free(sender);
        return;
    }
    struct timeval delay = timeval_of(FIRST_RETRY);
    sender->retry_ns = FIRST_RETRY;
    sender->retry = must(evtimer_new(sender->all->events, look_again, sender));
    evtimer_add(sender->retry, &delay);
    DL_APPEND(sender->all->departed, sender);
}

void senders_finish(struct senders *senders)
{
    struct sender *sender;
    struct sender *following;
    DL_FOREACH_SAFE (senders->departed, sender, following)
        forget(sender);
}
