/* Opening, closing and removing locks, and what becomes of handles in a forked child. */
#include "client/lib/handle.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/lib/options.h"
#include "client/lib/removal.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/turn/turn.h"

#define FIRST_NAP (50 * FL_MICROSECOND)
#define LONGEST_NAP (20 * FL_MILLISECOND)
#define PATIENCE_OF_A_COMMAND (200 * FL_MILLISECOND)

/* Guarded by the shelter. Atomic only so that a fork sees their changes in order. */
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
        fl_close_if_still(&lock->member.segment.fd, lock->segment_file);
        fl_close_if_still(&lock->member.segment.escorts.fd, lock->segment_file);
        fl_close_if_still(&lock->reporter.socket, lock->reporter.socket_file);
    }
    fl_presence_disown();
    fl_reporters_disown();
    /* Another thread was opening or removing a lock. */
    if (threads_with_loose_descriptors)
        fl_close_marked();
    open_handles = NULL;
    threads_with_loose_descriptors = 0;
}

static int enter_shelter(void)
{
    int token = fl_shelter_enter();
    threads_with_loose_descriptors++;
    return token;
}

static void leave_shelter(int token)
{
    threads_with_loose_descriptors--;
    fl_shelter_leave(token);
}

static int join(fairlock *lock, const char *name, const struct fl_choices *choices,
                enum fl_purpose purpose)
{
    struct fl_membership membership = {.label = choices->label,
                                       .recorded = choices->audit != FAIRLOCK_AUDIT_OFF,
                                       .wraps_command = purpose == FL_FOR_COMMAND};
    int error =
        fl_member_join(&lock->member, &choices->space, name, &choices->settings, &membership);
    if (error)
        return error;
    lock->state = FL_HANDLE_FREE;
    lock->segment_file = fl_file_id_of(lock->member.segment.fd);
    fl_reporter_start(&lock->reporter, &lock->member, &choices->space,
                      choices->audit == FAIRLOCK_AUDIT_STRICT);
    /* It has no next lock with which to count what it could not send. */
    if (purpose == FL_FOR_COMMAND)
        lock->reporter.patience_ns = fl_max(lock->reporter.patience_ns, PATIENCE_OF_A_COMMAND);
    link_handle(lock);
    return 0;
}

/* A remover takes microseconds, unless it is stopped. Other threads must not wait for it too. */
static int join_after_removers(fairlock *lock, const char *name, const struct fl_choices *choices,
                               enum fl_purpose purpose)
{
    for (uint64_t napped = 0;;) {
        int token = enter_shelter();
        int error = join(lock, name, choices, purpose);
        leave_shelter(token);
        if (error != EINPROGRESS || (purpose == FL_FOR_COMMAND && napped > PATIENCE_OF_A_COMMAND))
            return error;
        uint64_t nap = fl_min(FIRST_NAP + napped / 2, LONGEST_NAP);
        fl_nap(nap);
        napped += nap;
    }
}

int fl_handle_open(const char *name, const fairlock_options *options, enum fl_purpose purpose,
                   fairlock **out)
{
    if (!out)
        return fl_fail(EINVAL, "there is nowhere to put the handle");
    *out = NULL;
    struct fl_choices choices;
    int error = fl_name_check(name);
    if (!error)
        error = fl_options_resolve(options, purpose == FL_FOR_STUDY, &choices);
    if (!error)
        error = fl_shelter_prepare(disown_inherited_handles);
    if (error)
        return error;
    fairlock *lock = malloc(sizeof *lock);
    if (!lock)
        return fl_fail(ENOMEM, "out of memory");
    error = join_after_removers(lock, name, &choices, purpose);
    if (error)
        free(lock);
    else
        *out = lock;
    return error;
}

int fairlock_open(const char *name, const fairlock_options *options, fairlock **out)
{
    return fl_handle_open(name, options, FL_FOR_PROGRAM, out);
}

const struct fl_segment *fl_handle_segment(const fairlock *lock)
{
    return &lock->member.segment;
}

void fl_handle_on_tick(fairlock *lock, uint64_t (*tick)(void *context), void *context)
{
    lock->member.contender.on_tick = tick;
    lock->member.contender.tick_context = context;
}

static bool copy_for_exec(int fd, int lowest)
{
    return fd < 0 || fcntl(fd, F_DUPFD, lowest) >= 0 || fcntl(fd, F_DUPFD, STDERR_FILENO + 1) >= 0;
}

int fl_handle_bequeath(const fairlock *lock, int lowest)
{
    bool copied = copy_for_exec(lock->member.segment.fd, lowest) &&
                  copy_for_exec(lock->member.segment.escorts.fd, lowest) &&
                  copy_for_exec(fl_presence_descriptor(), lowest);
    return copied ? 0 : errno;
}

void fl_handle_forsake(const fairlock *lock)
{
    fl_range_lock(fl_presence_descriptor(), F_UNLCK, 0, 0);
    fl_range_lock(lock->member.segment.fd, F_UNLCK, 0, 0);
    fl_range_lock(lock->member.segment.escorts.fd, F_UNLCK, 0, 0);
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
    fl_reporter_send_tail(reporter, &lock->member);
    fl_member_leave(&lock->member);
    if (lock->member.segment.transient)
        fl_remove_if_last(reporter, &lock->member.segment);
    fl_reporter_finish(reporter);
    /* Before its memory goes, which a child forked meanwhile would touch. */
    unlink_handle(lock);
}

void fairlock_close(fairlock *lock)
{
    if (!lock)
        return;
    if (fl_handle_is(lock, FL_HANDLE_HELD))
        fl_turn_end(&lock->member, lock->member.recorded);
    if (fl_handle_is(lock, FL_HANDLE_FREE) || fl_handle_is(lock, FL_HANDLE_HELD))
        fl_reporter_await_collection(&lock->reporter, &lock->member);
    int token = enter_shelter();
    fl_failures_mute(true);
    if (lock->state != FL_HANDLE_FORKED)
        leave(lock);
    fl_failures_mute(false);
    fl_segment_detach(&lock->member.segment);
    leave_shelter(token);
    free(lock->reporter.batch);
    free(lock);
}

int fl_remove(const struct fl_namespace *space, const char *path, const struct fl_removal *removal)
{
    int error = fl_shelter_prepare(disown_inherited_handles);
    if (error)
        return error;
    int token = enter_shelter();
    error = fl_remove_and_report(space, path, *removal);
    leave_shelter(token);
    return error;
}

int fairlock_remove(const char *name, const fairlock_options *options)
{
    struct fl_choices choices;
    int error = fl_name_check(name);
    if (!error)
        error = fl_options_resolve(options, false, &choices);
    if (error)
        return error;
    char path[FL_PATH_SIZE];
    fl_segment_path(&choices.space, name, path);
    return fl_remove(&choices.space, path, &(struct fl_removal){0});
}

uint32_t fairlock_id(const fairlock *lock)
{
    return lock->member.contender.id;
}

const char *fairlock_last_error(void)
{
    return fl_failure();
}
