#include "daemon/watch/deadlock.h"

#include <stdlib.h>

#include "daemon/audit/wait_graph.h"
#include "daemon/results/sentences.h"
#include "proto/memory/memory.h"
#include "shm/os/ancestry.h"
#include "shm/os/clock.h"
#include "shm/queue/slots.h"

/* Slots are read one by one. Waits that all began this long before then were simultaneous. */
#define SETTLED_WAIT (200 * FL_MILLISECOND)

enum {
    NAMED_PARTIES = 32
};

struct contender {
    struct watched *lock;
    const struct fl_observation *seen;
    uint64_t pid_namespace;
    uint32_t command; /* of a `run` that holds: the PID whose descendants it waits for */
};

struct survey {
    struct wait_graph graph;
    struct contender *contenders; /* beside graph.nodes */
    struct wait_link *links;
    size_t node_capacity, contender_capacity, link_capacity;
    uint64_t own_pid_namespace;
    uint64_t look;
};

/* The PID as we see it, or 0. A peer in a container has told us its own by connecting. */
static uint32_t visible_pid(const struct survey *survey, const struct contender *who, uint32_t pid)
{
    const struct feed *feed = &who->lock->feeds[who->seen->id];
    if (who->pid_namespace == survey->own_pid_namespace)
        return pid;
    return feed->socket >= 0 ? feed->visible_pid : 0;
}

static void add_lock(struct survey *survey, struct watched *lock, uint64_t now)
{
    size_t first = survey->graph.node_count;
    if (lock->active_count < 2)
        return; /* a lock in a cycle has a holder and a waiter */
    for (size_t i = 0; i < lock->active_count; i++) {
        const struct fl_observation *seen = &lock->active[i];
        bool holding = seen->phase == FL_INSIDE;
        if (!holding &&
            (seen->phase != FL_WAITING || fl_elapsed(seen->doorway_ns, now) < SETTLED_WAIT))
            continue;
        size_t index = survey->graph.node_count++;
        survey->graph.nodes =
            grow(survey->graph.nodes, &survey->node_capacity, index + 1, sizeof(struct wait_node));
        survey->contenders = grow(survey->contenders, &survey->contender_capacity, index + 1,
                                  sizeof(struct contender));
        survey->graph.nodes[index] = (struct wait_node){.first = first,
                                                        .permits = lock->segment->permits,
                                                        .extra_permits = seen->extra_permits,
                                                        .holding = holding,
                                                        .shared = seen->shared,
                                                        .rank = seen->rank,
                                                        .keys = lock->feeds[seen->id].keys};
        const struct fl_slot *slot = &lock->segment->slots[seen->id];
        struct contender *added = &survey->contenders[index];
        *added = (struct contender){lock, seen, slot->pid_namespace, slot->command_pid};
        if (added->command)
            added->command = visible_pid(survey, added, added->command);
    }
}

/* Read once for each request, since a long queue would otherwise keep us in /proc. */
static const struct fl_lineage *lineage_of(const struct survey *survey,
                                           const struct contender *waiter, bool afresh)
{
    struct wait *wait = &waiter->lock->feeds[waiter->seen->id].wait;
    if (afresh || wait->traced_request_ns != waiter->seen->request_ns) {
        wait->traced_request_ns = waiter->seen->request_ns;
        wait->lineage = fl_process_lineage(visible_pid(survey, waiter, waiter->seen->pid));
    }
    return &wait->lineage;
}

static bool depends_on(const struct survey *survey, const struct contender *holder,
                       const struct contender *waiter, bool afresh)
{
    /* A `run` in the background of a job does not keep that job from ending. */
    if (holder->command && afresh)
        return fl_is_awaited_by(lineage_of(survey, waiter, afresh), holder->command, true);
    if (holder->command)
        return fl_lineage_includes(lineage_of(survey, waiter, afresh), holder->command);
    return holder->seen->pid == waiter->seen->pid && holder->seen->thread == waiter->seen->thread &&
           holder->pid_namespace == waiter->pid_namespace;
}

static void add_links_of(struct survey *survey, size_t holder)
{
    for (size_t waiter = 0; waiter < survey->graph.node_count; waiter++) {
        if (survey->graph.nodes[waiter].holding ||
            !depends_on(survey, &survey->contenders[holder], &survey->contenders[waiter], false))
            continue;
        survey->graph.links = survey->links =
            grow(survey->links, &survey->link_capacity, survey->graph.link_count + 1,
                 sizeof(struct wait_link));
        survey->links[survey->graph.link_count++] = (struct wait_link){holder, waiter};
    }
}

/* One of them may have died, or been orphaned, since we looked. */
static bool is_confirmed(const struct survey *survey, size_t start)
{
    size_t at = start;
    do {
        const struct contender *who = &survey->contenders[at];
        const struct wait_node *node = &survey->graph.nodes[at];
        if (!fl_slot_is_owned(who->lock->segment, who->seen->id) ||
            (node->holding && !depends_on(survey, who, &survey->contenders[node->next], true)))
            return false;
        at = node->next;
    } while (at != start);
    return true;
}

static void raise_cycle(const struct survey *survey, size_t start)
{
    struct party parties[NAMED_PARTIES];
    struct sentence message = {""};
    size_t count = 0;
    size_t at = start;
    do {
        const struct contender *who = &survey->contenders[at];
        const struct wait_node *node = &survey->graph.nodes[at];
        uint32_t pid = who->seen->pid;
        struct safe_text name = printable(who->lock->facts.name);
        if (node->holding)
            message = sentence("%s, held by pid %u%s", message.text, pid,
                               pid == survey->contenders[node->next].seen->pid
                                   ? ""
                                   : ", whose command started the next");
        else
            message = sentence("%s%spid %u waits for '%.*s'%s", message.text,
                               count ? "; " : "a cycle: ", pid, utf8_fit(name.text, 60), name.text,
                               mention_keys(node->keys).text);
        parties[count++] = party_of(who->lock, who->seen);
        at = node->next;
    } while (at != start && count < NAMED_PARTIES);
    raise_finding(survey->contenders[start].lock, FINDING_DEADLOCK, parties, count, message.text);
}

/* One finding an episode, on the lock whose waiter closed the cycle. An episode lasts for as long
 * as one of its waiters is in a cycle at every look. */
static void on_cycle(void *context, size_t start)
{
    const struct survey *survey = context;
    if (!is_confirmed(survey, start))
        return;
    size_t closer = survey->graph.nodes[start].holding ? survey->graph.nodes[start].next : start;
    bool is_new = true;
    size_t at = start;
    do {
        const struct contender *who = &survey->contenders[at];
        struct wait *wait = &who->lock->feeds[who->seen->id].wait;
        who->lock->lasting[FINDING_DEADLOCK] = true;
        if (!survey->graph.nodes[at].holding) {
            is_new &= wait->deadlocked_request_ns != who->seen->request_ns ||
                      wait->deadlocked_in_look + 1 < survey->look;
            wait->deadlocked_request_ns = who->seen->request_ns;
            wait->deadlocked_in_look = survey->look;
            if (who->seen->request_ns > survey->contenders[closer].seen->request_ns)
                closer = at;
        }
        at = survey->graph.nodes[at].next;
    } while (at != start);
    if (is_new)
        raise_cycle(survey, closer);
}

void deadlock_look(struct watched *locks, uint64_t look, uint64_t now)
{
    struct survey survey = {.own_pid_namespace = fl_namespace_id("pid"), .look = look};
    for (struct watched *lock = locks; lock; lock = lock->next) {
        lock->lasting[FINDING_DEADLOCK] = false;
        add_lock(&survey, lock, now);
    }
    for (size_t i = 0; i < survey.graph.node_count; i++) {
        if (survey.graph.nodes[i].holding)
            add_links_of(&survey, i);
    }
    wait_graph_cycles(&survey.graph, on_cycle, &survey);
    free(survey.graph.nodes);
    free(survey.contenders);
    free(survey.links);
}
