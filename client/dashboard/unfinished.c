#include "client/dashboard/unfinished.h"

#include "proto/frame.h"
#include "proto/messages/lock_message.h"
#include "shm/algorithms/table.h"
#include "shm/os/clock.h"
#include "shm/segment/catalog.h"

enum {
    MOST_LISTED = 4096
};

struct search {
    struct arena *arena;
    const struct fl_namespace *space;
    uint64_t until_at;
    struct pasts found;
};

static void add_member(struct search *search, const Fairlock__Lock *lock,
                       const Fairlock__Member *member, bool holds)
{
    Fairlock__Past *past = ARENA_NEW(search->arena, past);
    Fairlock__Turn *turn = past->turn = ARENA_NEW(search->arena, turn);
    past->lock = lock->name;
    past->is_file = lock->key.len > 0;
    turn->label = member->label;
    turn->pid = member->pid;
    turn->shared = *member->mode == 's';
    turn->take = member->take;
    turn->n_keys = member->n_keys;
    turn->keys = member->keys;
    turn->wait_ns = member->waited_ns;
    turn->hold_ns = member->held_ns;
    turn->entered_at = fl_read_clock(CLOCK_REALTIME) - turn->hold_ns;
    turn->requested_at = turn->entered_at - turn->wait_ns;
    turn->entered_at *= holds;
    turn->outcome = holds ? "holding" : "waiting";
    if (!member->outside && !member->min_hold_left_ns && turn->requested_at <= search->until_at &&
        search->found.count < MOST_LISTED)
        search->found.items[search->found.count++] = past;
}

static void add_lock(const char *path, ino_t inode, void *context)
{
    (void)inode;
    struct search *search = context;
    struct fl_segment segment;
    if (fl_segment_attach(search->space, path, FL_USER, fl_known_algorithms, &segment) != 0)
        return;
    const Fairlock__Lock *lock = describe_lock(search->arena, &segment, 0);
    for (size_t i = 0; i < lock->n_holders; i++)
        add_member(search, lock, lock->holders[i], true);
    for (size_t i = 0; i < lock->n_waiters; i++)
        add_member(search, lock, lock->waiters[i], false);
    fl_segment_detach(&segment);
}

static void add_named(struct search *search, const char *name)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(search->space, name, path);
    add_lock(path, 0, search);
}

struct pasts unfinished_turns(struct arena *arena, const struct fl_namespace *space,
                              const Fairlock__Question *question)
{
    struct search search = {arena,
                            space,
                            question->until_at ? question->until_at : FL_FOREVER,
                            {arena_array(arena, MOST_LISTED, sizeof(Fairlock__Past *)), 0, false}};
    char name[FL_MAX_NAME + 1];
    char key[FL_FILE_KEY_SIZE];
    fl_clock_calibrate();
    if (question->failed || question->since_at > fl_read_clock(CLOCK_REALTIME) ||
        !fl_bytes_copy(question->lock, name, sizeof name))
        return search.found;
    if (!*name)
        fl_catalog_each(space, add_lock, &search);
    else
        add_named(&search, name);
    if (*name && fl_file_key_of_path(name, key) == 0)
        add_named(&search, key);
    return search.found;
}
