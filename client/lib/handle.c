/* Opening and closing handles, and what becomes of them in a forked child. */
#include "client/lib/handle.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "client/lib/options.h"
#include "shm/os/descriptor.h"
#include "shm/os/failure.h"
#include "shm/turn/turn.h"

/* Guarded by the shelter. Atomic only so that a fork sees their changes in order. */
static fairlock *_Atomic open_handles;
static _Atomic bool joining;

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
    for (fairlock *lock = open_handles; lock; lock = lock->next) {
        lock->state = FL_HANDLE_FORKED;
        /* The numbers may mean other files here: fork copies descriptors a moment before memory,
         * and the program's own handler may have been first. */
        fl_close_if_still(&lock->member.segment.fd, lock->segment_file);
        fl_close_if_still(&lock->member.directory, lock->directory_file);
        fl_close_if_still(&lock->reporter.socket, lock->reporter.socket_file);
    }
    /* Another thread was opening a lock, and no handle names its descriptors yet. */
    if (joining)
        fl_close_marked();
    open_handles = NULL;
    joining = false;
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
    lock->directory_file = fl_file_id_of(lock->member.directory);
    fl_reporter_start(&lock->reporter, &lock->member, &choices->space,
                      choices->audit == FAIRLOCK_AUDIT_STRICT);
    link_handle(lock);
    return 0;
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
    int token = fl_shelter_enter();
    joining = true;
    error = join(lock, name, &choices, purpose);
    joining = false;
    fl_shelter_leave(token);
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
    return fcntl(fd, F_DUPFD, lowest) >= 0 || fcntl(fd, F_DUPFD, STDERR_FILENO + 1) >= 0;
}

int fl_handle_bequeath(const fairlock *lock, int lowest)
{
    bool copied = copy_for_exec(lock->member.segment.fd, lowest) &&
                  copy_for_exec(lock->member.directory, lowest);
    return copied ? 0 : errno;
}

void fl_handle_forsake(const fairlock *lock)
{
    fl_range_lock(lock->member.directory, F_UNLCK, 0, 0);
    fl_range_lock(lock->member.segment.fd, F_UNLCK, 0, 0);
}

pid_t fl_handle_fork(fairlock *lock)
{
    unlink_handle(lock);
    pid_t pid = fork();
    link_handle(lock);
    return pid;
}

void fairlock_close(fairlock *lock)
{
    if (!lock)
        return;
    if (fl_handle_is(lock, FL_HANDLE_HELD))
        fl_turn_end(&lock->member, lock->member.recorded);
    int token = fl_shelter_enter();
    if (lock->state != FL_HANDLE_FORKED) {
        fl_reporter_finish(&lock->reporter, &lock->member);
        fl_member_resign(&lock->member);
        /* Before its memory goes, which a child forked meanwhile would touch. */
        unlink_handle(lock);
    }
    fl_close(&lock->member.directory);
    fl_segment_detach(&lock->member.segment);
    fl_shelter_leave(token);
    free(lock->reporter.batch);
    free(lock);
}

uint32_t fairlock_id(const fairlock *lock)
{
    return lock->member.contender.id;
}

const char *fairlock_last_error(void)
{
    return fl_failure();
}
