/* Opening, closing and removing locks, and what becomes of handles in a forked child. */
#include "client/lib/handle.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/lib/options.h"
#include "client/lib/removal.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/queue/slots.h"
#include "shm/turn/turn.h"

#define FIRST_NAP (50 * FL_MICROSECOND)
#define LONGEST_NAP (20 * FL_MILLISECOND)
#define PATIENCE_WITH_OTHERS (200 * FL_MILLISECOND)

enum {
    LOOKS_AT_EARLIER_QUEUE = 10
};

/* Guarded by the global mutex. Atomic only so that a fork sees their changes in order. */
static fairlock *_Atomic open_handles;
static _Atomic unsigned threads_with_loose_descriptors; /* that no handle names */
static _Atomic bool is_sharing_with_child;

static void link_handle(fairlock *lock)
{
    lock->previous = NULL;
    lock->next = open_handles;
    if (open_handles)
        open_handles->previous = lock;
    open_handles = lock;
}

static void unlink_handle(const fairlock *lock)
{
    *(lock->previous ? &lock->previous->next : &open_handles) = lock->next;
    if (lock->next)
        lock->next->previous = lock->previous;
}

/* A child that kept its parent's descriptors would keep a dead parent's lock alive. */
static void disown_inherited_handles(void)
{
    if (is_sharing_with_child)
        return;
    for (fairlock *lock = open_handles; lock; lock = lock->next) {
        lock->state = FL_HANDLE_FORKED;
        /* The numbers may mean other files here: fork copies descriptors a moment before memory,
         * and the program's own handler may have been first. */
        fl_kept_disown(&lock->member.segment.locks);
        fl_kept_disown(&lock->member.segment.escorts.locks);
        if (lock->file)
            fl_kept_disown(&lock->file->descriptor);
        fl_close_if_still(&lock->reporter.socket, lock->reporter.socket_file);
        fl_watch_disown(&lock->watch);
    }
    fl_presence_disown();
    fl_reporters_disown();
    fl_watchers_disown();
    fl_anchors_disown();
    /* Another thread was opening or removing a lock. */
    if (threads_with_loose_descriptors)
        fl_close_marked();
    open_handles = NULL;
    threads_with_loose_descriptors = 0;
}

static int lock_for_opening(void)
{
    int token = fl_global_lock();
    threads_with_loose_descriptors++;
    return token;
}

static void unlock_after_opening(int token)
{
    threads_with_loose_descriptors--;
    fl_global_unlock(token);
}

static int join(fairlock *lock, const char *name, const struct fl_choices *choices,
                enum fl_purpose purpose)
{
    struct fl_membership membership = {.label = choices->label,
                                       .recorded = choices->audit != FAIRLOCK_AUDIT_OFF,
                                       .wraps_command = purpose == FL_FOR_COMMAND};
    int error =
        name ? fl_member_join(&lock->member, &choices->space, name, &choices->settings, &membership)
             : fl_member_improvise(&lock->member);
    if (error)
        return error;
    lock->state = FL_HANDLE_FREE;
    if (choices->long_hold_ns)
        lock->member.segment.common->long_hold_ns = choices->long_hold_ns;
    fl_reporter_start(&lock->reporter, &lock->member, &choices->space,
                      choices->audit == FAIRLOCK_AUDIT_STRICT);
    /* It has no next lock with which to count what it could not send. */
    if (purpose == FL_FOR_COMMAND)
        lock->reporter.patience_ns = fl_max(lock->reporter.patience_ns, PATIENCE_WITH_OTHERS);
    link_handle(lock);
    return 0;
}

/* A released remover takes microseconds, unless it is stopped. */
static int join_after_removers(fairlock *lock, const char *name, const struct fl_choices *choices,
                               enum fl_purpose purpose)
{
    for (uint64_t napped = 0;;) {
        int error = join(lock, name, choices, purpose);
        if (error != EINPROGRESS || napped > PATIENCE_WITH_OTHERS)
            return error;
        uint64_t nap = fl_min(FIRST_NAP + napped / 2, LONGEST_NAP);
        fl_global_mutex_nap(nap);
        napped += nap;
    }
}

/* Opening has no time-out, so the rest of the wait for a remover is left to the first acquire. */
static int open_name(fairlock *lock, const char *name, const struct fl_choices *choices,
                     enum fl_purpose purpose)
{
    int error = join_after_removers(lock, name, choices, purpose);
    if (error != EINPROGRESS)
        return error;
    if (purpose != FL_FOR_PROGRAM)
        return fl_blame_remover(error, lock->member.segment.path);
    error = fl_target_of_name(name, choices, &lock->postponed);
    return error ? error : join(lock, NULL, choices, purpose);
}

/* A new file has no past. But a queue that stays in use is the file's all the same: its users are
 * of release 1.1, or overlayfs has copied the file up. */
static int join_queue_of_same_file(fairlock *lock, struct fl_file_queue *queue,
                                   enum fl_purpose purpose)
{
    const struct fl_segment *segment = &lock->member.segment;
    struct fl_birth birth = queue->choices.settings.birth;
    int error;
    for (int looks = 1;
         (error = join_after_removers(lock, queue->key, &queue->choices, purpose)) == EIDRM;
         looks++) {
        error = fl_remove_and_report(&queue->choices.space, segment->path,
                                     (struct fl_removal){.only_inode = segment->inode});
        if (error && error != ENOENT && error != EBUSY)
            return error;
        if (looks == LOOKS_AT_EARLIER_QUEUE)
            queue->choices.settings.birth = (struct fl_birth){0};
        else if (error == EBUSY)
            fl_global_mutex_nap(FL_MILLISECOND);
    }
    if (!error) {
        segment->common->file_generation = birth.generation;
        segment->common->file_born_ns = birth.ns;
    }
    return error;
}

static void set_file(fairlock *lock, struct fl_queued_file file)
{
    struct fl_slot *slot = lock->member.slot;
    lock->member.segment.file = file;
    slot->lends_file = file.is_lent ? fl_note(slot, FL_ANSWERING_LENDER) : 0;
}

static int join_queue_of(fairlock *lock, const struct fl_queued_file *file,
                         const struct fl_choices *choices, enum fl_purpose purpose)
{
    struct fl_file_queue queue;
    int error = fl_file_queue_of(&file->lock, choices, &queue);
    if (!error)
        error = join_queue_of_same_file(lock, &queue, purpose);
    if (error && lock->file)
        error = join(lock, NULL, choices, purpose);
    if (!error)
        set_file(lock, *file);
    return error;
}

static int join_queue_of_own_file(fairlock *lock)
{
    struct fl_queued_file file = {.lock.fd = lock->file->descriptor.fd};
    int error = join_queue_of(lock, &file, &lock->file->choices, FL_FOR_PROGRAM);
    if (!error)
        set_file(lock, fl_opened_file_for_queue(lock->file));
    return error;
}

int fairlock_use_file(fairlock *lock, int fd)
{
    if (!fl_handle_is(lock, FL_HANDLE_FREE))
        return fl_refuse(lock, EDEADLK);
    if (!lock->file)
        return fl_fail(EINVAL, "the handle was not opened with FAIRLOCK_FILE");
    lock->file->lent_fd = fd;
    set_file(lock, fl_opened_file_for_queue(lock->file));
    return 0;
}

static int open_path(fairlock *lock, const char *path, const struct fl_choices *choices)
{
    int error = fl_target_of_file(path, choices, &lock->file);
    if (!error)
        error = fl_opened_file_renew(lock->file);
    return error ? error : join_queue_of_own_file(lock);
}

static void free_handle(fairlock *lock)
{
    if (lock->file)
        fl_kept_close(&lock->file->descriptor);
    fl_watch_close(&lock->watch);
    free(lock->file);
    free(lock->postponed);
    free(lock->keys);
    free(lock->reporter.batch);
    free(lock);
}

/* Either `name` or `lent` is given. */
static int open_handle(const char *name, const struct fl_queued_file *lent,
                       const fairlock_options *options, enum fl_purpose purpose, fairlock **out)
{
    if (!out)
        return fl_fail(EINVAL, "there is nowhere to put the handle");
    *out = NULL;
    struct fl_choices choices;
    bool is_file = options && options->flags & FAIRLOCK_FILE;
    int error = is_file ? 0 : fl_name_check(name);
    if (!error)
        error = fl_options_resolve(options, purpose == FL_FOR_STUDY, &choices);
    if (!error)
        error = fl_global_mutex_prepare(disown_inherited_handles);
    if (error)
        return error;
    fairlock *lock = calloc(1, sizeof *lock);
    if (!lock)
        return fl_fail(ENOMEM, "out of memory");
    int token = lock_for_opening();
    if (lent)
        error = join_queue_of(lock, lent, &choices, purpose);
    else
        error =
            is_file ? open_path(lock, name, &choices) : open_name(lock, name, &choices, purpose);
    if (error)
        free_handle(lock);
    else
        *out = lock;
    unlock_after_opening(token);
    return error;
}

int fl_handle_open(const char *name, const fairlock_options *options, enum fl_purpose purpose,
                   fairlock **out)
{
    return open_handle(name, NULL, options, purpose, out);
}

int fl_handle_queue_for(const struct fl_queued_file *file, const fairlock_options *options,
                        fairlock **out)
{
    return open_handle(NULL, file, options, FL_FOR_COMMAND, out);
}

int fairlock_open(const char *name, const fairlock_options *options, fairlock **out)
{
    return fl_handle_open(name, options, FL_FOR_PROGRAM, out);
}

const struct fl_segment *fl_handle_segment(const fairlock *lock)
{
    return &lock->member.segment;
}

int fl_handle_bequeath(const fairlock *lock, int lowest)
{
    bool copied = fl_copy_for_exec(lock->member.segment.locks.fd, lowest) &&
                  fl_copy_for_exec(lock->member.segment.escorts.locks.fd, lowest) &&
                  fl_copy_for_exec(fl_presence_descriptor(), lowest);
    return copied ? 0 : errno;
}

void fl_handle_forsake(const fairlock *lock)
{
    fl_range_lock(fl_presence_descriptor(), F_UNLCK, 0, 0);
    fl_range_lock(lock->member.segment.locks.fd, F_UNLCK, 0, 0);
    fl_range_lock(lock->member.segment.escorts.locks.fd, F_UNLCK, 0, 0);
}

pid_t fl_handle_fork(void)
{
    is_sharing_with_child = true;
    pid_t pid = fork();
    is_sharing_with_child = false;
    return pid;
}

static void leave(fairlock *lock)
{
    struct fl_reporter *reporter = &lock->reporter;
    fl_failures_mute(true);
    fl_reporter_send_tail(reporter, &lock->member);
    fl_member_leave(&lock->member);
    if (lock->member.segment.transient)
        fl_remove_if_last(reporter, &lock->member.segment);
    fl_reporter_finish(reporter);
    fl_failures_mute(false);
    /* Before its memory goes, which a child forked meanwhile would touch. */
    unlink_handle(lock);
}

void fairlock_close(fairlock *lock)
{
    if (!lock)
        return;
    if (fl_handle_is(lock, FL_HANDLE_PENDING))
        fairlock_withdraw(lock);
    if (fl_handle_is(lock, FL_HANDLE_HELD))
        fl_turn_end(&lock->member, false);
    if (fl_handle_is(lock, FL_HANDLE_FREE) || fl_handle_is(lock, FL_HANDLE_HELD))
        fl_reporter_await_collection(&lock->reporter, &lock->member);
    int token = lock_for_opening();
    if (lock->state != FL_HANDLE_FORKED)
        leave(lock);
    fl_segment_detach(&lock->member.segment);
    free_handle(lock);
    unlock_after_opening(token);
}

static int join_postponed(fairlock *lock)
{
    struct fl_target *target = lock->postponed;
    int error = join(lock, target->name, &target->choices, FL_FOR_PROGRAM);
    if (!error) {
        lock->postponed = NULL;
        free(target);
        return 0;
    }
    int second_error = join(lock, NULL, &target->choices, FL_FOR_PROGRAM);
    return error == EINPROGRESS || second_error ? second_error : error;
}

static int join_afresh(fairlock *lock)
{
    fl_watch_clear(&lock->watch);
    leave(lock);
    fl_segment_detach(&lock->member.segment);
    free(lock->reporter.batch);
    lock->reporter.batch = NULL;
    lock->state = FL_HANDLE_FORKED; /* if memory runs out, it is good only for closing */
    return lock->file ? join_queue_of_own_file(lock) : join_postponed(lock);
}

int fl_handle_blame_remover(const fairlock *lock, int code)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(&lock->postponed->choices.space, lock->postponed->name, path);
    int token = fl_global_lock();
    fl_blame_remover(code, path);
    fl_global_unlock(token);
    return code;
}

int fl_handle_reopen(fairlock *lock)
{
    /* Store, then load; fairlock_cancel does the same the other way round. */
    lock->moving = true;
    while (lock->cancellers)
        fl_nap(FIRST_NAP);
    bool was_cancelled = lock->member.contender.cancelled;
    int token = lock_for_opening();
    int error = lock->file ? fl_opened_file_renew(lock->file) : 0;
    if (!error)
        error = join_afresh(lock);
    unlock_after_opening(token);
    lock->moving = false;
    while (lock->cancellers)
        fl_nap(FIRST_NAP);
    if (atomic_exchange(&lock->cancelled_while_moving, false) || was_cancelled)
        lock->member.contender.cancelled = true;
    return error;
}

void fairlock_cancel(fairlock *lock)
{
    if (!lock)
        return;
    lock->cancellers++;
    /* In a forked child this at most wakes a sleeper, who looks and sleeps again. */
    if (lock->moving)
        lock->cancelled_while_moving = true;
    else
        fl_cancel(&lock->member.contender);
    lock->cancellers--;
}

int fl_remove(const struct fl_namespace *space, const char *path, const struct fl_removal *removal)
{
    int error = fl_global_mutex_prepare(disown_inherited_handles);
    if (error)
        return error;
    int token = lock_for_opening();
    error = fl_remove_and_report(space, path, *removal);
    unlock_after_opening(token);
    return error;
}

int fairlock_remove(const char *name, const fairlock_options *options)
{
    struct fl_choices choices;
    char key[FL_FILE_KEY_SIZE];
    bool is_file = options && options->flags & FAIRLOCK_FILE;
    int error = is_file ? fl_file_key_of_path(name, key) : fl_name_check(name);
    if (!error)
        error = fl_options_resolve(options, false, &choices);
    if (error)
        return error;
    char path[FL_PATH_SIZE];
    fl_segment_path(&choices.space, is_file ? key : name, path);
    return fl_remove(&choices.space, path, &(struct fl_removal){0});
}

int fl_refuse(const fairlock *lock, int code)
{
    if (!lock)
        return fl_fail(EINVAL, "the handle is NULL");
    if (fl_is_fresh_child() || lock->state == FL_HANDLE_FORKED)
        return fl_fail(EBADF, "the handle came through fork; a child must open its own");
    if (code == EDEADLK && lock->state == FL_HANDLE_PENDING)
        return fl_fail(EALREADY, "this handle has a request already; await it, or withdraw it");
    if (lock->state == FL_HANDLE_HELD)
        return fl_fail(code, "this handle already holds the lock");
    return fl_fail(code, lock->state == FL_HANDLE_FREE
                             ? "this handle does not hold the lock, and has not asked for it"
                             : "this handle does not hold the lock yet");
}

uint32_t fairlock_id(const fairlock *lock)
{
    return lock->member.contender.id;
}

const char *fairlock_last_error(void)
{
    return fl_failure();
}
