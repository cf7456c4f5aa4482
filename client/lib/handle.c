/* Opening and closing handles, and what becomes of them in a forked child. */
#include "client/lib/handle.h"

#include <errno.h>
#include <stdlib.h>

#include "client/lib/options.h"
#include "client/lib/shelter.h"
#include "shm/descriptor.h"
#include "shm/failure.h"
#include "shm/turn.h"

/* Guarded by the shelter. */
static fairlock *open_handles;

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

static void close_descriptors(fairlock *lock)
{
    fl_member_disown(&lock->member);
    fl_close(&lock->reporter.socket);
}

static void disown_inherited_handles(void)
{
    for (fairlock *lock = open_handles; lock; lock = lock->next) {
        lock->state = FL_HANDLE_FORKED;
        close_descriptors(lock);
    }
}

static int join(fairlock *lock, const char *name, const struct fl_choices *choices,
                enum fl_purpose purpose)
{
    struct fl_membership membership = {.label = choices->label,
                                       .recorded = choices->audit != FAIRLOCK_AUDIT_OFF,
                                       .wraps_command = purpose == FL_FOR_COMMAND};
    int error = fl_shelter_on_fork(disown_inherited_handles);
    if (!error)
        error =
            fl_member_join(&lock->member, &choices->space, name, &choices->settings, &membership);
    if (error)
        return error;
    lock->state = FL_HANDLE_FREE;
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
    if (error)
        return error;
    fairlock *lock = malloc(sizeof *lock);
    if (!lock)
        return fl_fail(ENOMEM, "out of memory");
    int token = fl_shelter_enter();
    error = join(lock, name, &choices, purpose);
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

void fairlock_close(fairlock *lock)
{
    if (!lock)
        return;
    if (lock->state == FL_HANDLE_HELD)
        fl_turn_end(&lock->member, lock->member.recorded);
    int token = fl_shelter_enter();
    fl_reporter_finish(&lock->reporter, &lock->member);
    if (lock->state != FL_HANDLE_FORKED)
        fl_member_resign(&lock->member);
    close_descriptors(lock);
    fl_segment_detach(&lock->member.segment);
    unlink_handle(lock);
    fl_shelter_leave(token);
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
