#include "proto/messages/outsiders.h"

#include <stdio.h>
#include <string.h>

#include "proto/memory/memory.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/os/file_lock.h"
#include "shm/os/procfs.h"
#include "shm/segment/names.h"

/* Reading the list holds up every file lock on the machine for a moment. */
#define LIST_LIFETIME (200 * FL_MILLISECOND)

enum {
    MOST_OUTSIDERS = 16
};

static struct {
    struct fl_listed_lock *locks;
    size_t count, capacity;
    uint64_t read_ns;
} list;

static void renew_list(void)
{
    if (list.read_ns && fl_local_now() - list.read_ns < LIST_LIFETIME)
        return;
    list.count = 0;
    FILE *file = fopen("/proc/locks", "re");
    for (char line[256]; file && fgets(line, sizeof line, file);) {
        list.locks = grow(list.locks, &list.capacity, list.count + 1, sizeof *list.locks);
        list.count += fl_listed_lock_parse(line, &list.locks[list.count]);
    }
    if (file)
        fclose(file);
    list.read_ns = fl_local_now();
}

static bool is_about(const struct fl_listed_lock *listed, struct fl_file_key key)
{
    return fl_listed_lock_is_on(listed, key.device, key.inode) && listed->ranged == key.ranged &&
           listed->last >= key.start && (!key.length || listed->first < key.start + key.length);
}

/* The kernel names no PID for a range, and another PID namespace has other numbers. */
static bool may_be_ours(const Fairlock__Lock *lock, const struct fl_listed_lock *listed)
{
    for (size_t i = 0; i < lock->n_holders; i++) {
        const Fairlock__Member *holder = lock->holders[i];
        if (!holder->outside && (holder->pid == listed->pid || !listed->pid || !listed->shared ||
                                 strcmp(holder->mode, mode_text(false)) == 0))
            return true;
    }
    return false;
}

void add_outsiders(struct arena *arena, Fairlock__Lock *lock)
{
    struct fl_file_key key = fl_file_key_read((const char *)lock->key.data);
    size_t room = lock->n_holders + MOST_OUTSIDERS;
    Fairlock__Member **holders = arena_array(arena, room, sizeof(Fairlock__Member *));
    if (lock->n_holders)
        memcpy(holders, lock->holders, lock->n_holders * sizeof(Fairlock__Member *));
    lock->holders = holders;
    /* If some of ours were left out, we cannot tell them from outsiders. */
    if (lock->n_holders < lock->holder_count)
        return;
    renew_list();
    for (size_t i = 0; i < list.count && lock->n_holders < room; i++) {
        const struct fl_listed_lock *listed = &list.locks[i];
        if (!is_about(listed, key) || may_be_ours(lock, listed))
            continue;
        struct fl_process process;
        Fairlock__Member *member = holders[lock->n_holders++] = ARENA_NEW(arena, member);
        member->outside = true;
        member->pid = listed->pid;
        member->take = 1;
        member->mode = (char *)mode_text(listed->shared);
        if (listed->pid && fl_process_read(listed->pid, &process) && process.state != 'Z')
            member->label = arena_bytes(arena, process.name);
        lock->holder_count++;
    }
}
