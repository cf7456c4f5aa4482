/* The public calls for the keys of a `keyed` lock. */
#include <errno.h>
#include <stdlib.h>

#include "client/lib/handle.h"
#include "shm/os/failure.h"
#include "shm/queue/damage.h"

static_assert(FAIRLOCK_MAX_KEYS == FL_MAX_KEYS, "one limit");

static int check_keys(const fairlock_key *keys, uint32_t count)
{
    if (count > FL_MAX_KEYS)
        return fl_fail(E2BIG, "%u keys are too many: a request takes at most %d, or else every key",
                       count, FL_MAX_KEYS);
    for (uint32_t i = 0; i < count; i++) {
        if (!keys || !keys[i].data || keys[i].size == 0)
            return fl_fail(EINVAL, "a key cannot be empty");
        if (keys[i].size > FL_MAX_KEY_SIZE)
            return fl_fail(ENAMETOOLONG, "a key of %zu bytes is too long: the most is %d",
                           keys[i].size, FL_MAX_KEY_SIZE);
    }
    return 0;
}

int fl_refuse_keys(const fairlock *lock)
{
    return lock->file ? fl_fail(EINVAL, "the lock of a file has no keys")
                      : fl_fail(EINVAL, "keys need a lock whose algorithm is keyed; this is %s",
                                lock->member.segment.algorithm->name);
}

int fairlock_select(fairlock *lock, const fairlock_key *keys, uint32_t count)
{
    if (!lock || fl_is_fresh_child() || lock->state == FL_HANDLE_FORKED)
        return fl_refuse(lock, EPERM);
    if (count && !lock->member.segment.selections && !lock->postponed)
        return fl_refuse_keys(lock);
    int error = check_keys(keys, count);
    if (error || (count == 0 && !lock->keys))
        return error;
    lock->keys = lock->keys ? lock->keys : malloc(sizeof *lock->keys);
    if (!lock->keys)
        return fl_fail(ENOMEM, "out of memory");
    struct fl_key_text texts[FL_MAX_KEYS];
    for (uint32_t i = 0; i < count; i++)
        texts[i] = (struct fl_key_text){keys[i].data, keys[i].size};
    fl_keys_make(lock->keys, texts, count);
    return 0;
}

int fairlock_key_is_damaged(const fairlock *lock, uint32_t index)
{
    if (!fl_handle_is(lock, FL_HANDLE_HELD) || !lock->member.segment.selections)
        return false;
    const struct fl_segment *segment = &lock->member.segment;
    const struct fl_selection *own = &segment->selections[lock->member.contender.id];
    return index < fl_min(own->count, FL_MAX_KEYS) &&
           fl_key_is_damaged(segment, own->hashes[index]);
}

const struct fl_keys *fl_handle_keys(const fairlock *lock)
{
    return lock->keys;
}
