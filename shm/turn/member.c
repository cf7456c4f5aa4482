#include "shm/turn/member.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "shm/algorithms/escorts.h"
#include "shm/algorithms/table.h"
#include "shm/os/failure.h"
#include "shm/os/procfs.h"
#include "shm/queue/passing.h"
#include "shm/queue/slots.h"
#include "shm/segment/create.h"
#include "shm/segment/unlinking.h"
#include "shm/turn/retire.h"

/* Joining starts again when it races a creator, a remover or a reaper. */
#define PATIENCE_WITH_REAPERS (160 * FL_MILLISECOND)
/* An opener of release 1.0 can be present for a moment on a segment that was rightly removed. */
#define PATIENCE_WITH_TWINS (200 * FL_MILLISECOND)

enum {
    /* Each such race that we lose is a whole turn that somebody else has had. */
    MOST_VANISHINGS = 100000
};

/* A member that writes at most one record does not need memory for a whole ring. */
static int reserve_outbox(const struct fl_member *member, const struct fl_membership *membership)
{
    const struct fl_segment *segment = &member->segment;
    bool whole = membership->recorded && !membership->wraps_command;
    int error = segment->selections
                    ? fl_reserve(fl_segment_fd(segment),
                                 fl_key_ring_offset(segment->capacity, member->contender.id),
                                 sizeof(struct fl_key_ring))
                    : 0;
    return error ? error
                 : fl_reserve(fl_segment_fd(segment),
                              fl_record_offset(segment->capacity, member->contender.id,
                                               whole ? 0 : member->sequence),
                              whole ? sizeof(struct fl_outbox) : sizeof(struct fl_record));
}

static void introduce(struct fl_member *member, const struct fl_membership *membership)
{
    struct fl_slot *slot = member->slot;
    member->pid = slot->pid;
    member->recorded = membership->recorded && fl_clock_is_shared();
    member->timed = member->recorded || membership->wraps_command;
    bool is_plain = member->timed == member->recorded && member->segment.permits == 1;
    member->gated = member->segment.algorithm == &fl_sliced;
    member->has_shortcut = is_plain && (member->gated || member->segment.algorithm == &fl_bakery);
    member->skips_clock = member->has_shortcut && !member->timed;
    member->unrecorded = slot->unrecorded;
    member->untimed = slot->untimed;
    slot->pid_namespace = fl_namespace_id("pid");
    fl_offer_to_be_passed(&member->contender);
    slot->command_pid = 0;
    slot->enter_ns = 0;
    size_t length = strnlen(membership->label, FL_LABEL_SIZE - 1);
    /* Cut before a UTF-8 character, not inside it. */
    for (int i = 0; i < 3 && length > 0 && (membership->label[length] & 0xC0) == 0x80; i++)
        length--;
    slot->label_pid = 0;
    memset(slot->label, 0, FL_LABEL_SIZE);
    memcpy(slot->label, membership->label, length);
    slot->label_pid = member->pid;
}

static int check_linked(const struct fl_segment *segment)
{
    return fl_segment_is_linked(segment)
               ? 0
               : fl_fail(ENOENT, "the segment was deleted while it was being opened");
}

/* Our slot keeps removers out, and only then do we show our presence: were the segment removed
 * under it, newcomers would take it for one deleted in use. The second look is for `rm`. */
static int settle_in(struct fl_member *member, bool is_guest)
{
    int error = check_linked(&member->segment);
    if (error || !member->needs_presence)
        return error;
    error = fl_presence_enter(&member->presence, &member->segment, is_guest);
    return error ? error : check_linked(&member->segment);
}

static void resign(struct fl_member *member)
{
    if (!member->segment.transient)
        futimens(fl_segment_fd(&member->segment), NULL); /* for `prune --older-than` */
    /* Presence first: once the slot is free the lock can be removed and made anew, and its new
     * users must not find us still present. */
    fl_presence_leave(&member->presence);
    fl_escorts_dismiss(&member->segment);
    fl_slot_surrender(&member->segment, member->contender.id);
}

static void find_places(struct fl_member *member)
{
    const struct fl_segment *segment = &member->segment;
    member->slot = &segment->slots[member->contender.id];
    member->contender.common = segment->common;
    member->contender.scan = &member->scan;
    member->contender.own = fl_places_of(segment, member->contender.id);
    member->contender.claim = *member->contender.own.claim; /* see fl_bakery_choose_passably */
    member->sequence = fl_outbox_head(segment, member->contender.id);
}

/* A command's descriptors are its job's too, and nothing closes them behind its back. */
static int guard(struct fl_kept *locks, const struct fl_membership *membership)
{
    if (locks->fd < 0 || membership->wraps_command)
        return 0;
    fl_kept_stamp(locks, true);
    return fl_kept_anchor(locks) ? 0 : fl_fail(ENOMEM, "cannot map the segment: out of memory");
}

static int take_slot(struct fl_member *member, const struct fl_membership *membership,
                     uint32_t take)
{
    struct fl_segment *segment = &member->segment;
    int error = fl_slot_claim(segment, 0, &member->contender.id);
    if (error)
        return error;
    find_places(member);
    error = reserve_outbox(member, membership);
    if (!error)
        error = fl_segment_map_outbox(segment, member->contender.id, &member->outbox);
    if (!error)
        error = settle_in(member, !membership->wraps_command);
    if (!error)
        introduce(member, membership);
    if (!error && take > 1)
        error = fl_escorts_recruit(segment, member->contender.id, take - 1);
    if (!error)
        error = guard(&segment->escorts.locks, membership);
    if (!error)
        error = guard(&segment->locks, membership);
    uint32_t flags = FL_RECORD_KNOWS_RUNS | (membership->wraps_command ? FL_RECORD_COMMAND : 0);
    member->slot->record_flags = fl_note(member->slot, flags);
    member->owner =
        fl_record_owner(member->pid, flags | segment->escorts.count << FL_RECORD_EXTRA_SHIFT);
    if (error)
        resign(member);
    return error;
}

static int attach_or_create(struct fl_member *member, const struct fl_namespace *space,
                            const char *name, const struct fl_settings *settings)
{
    char path[FL_PATH_SIZE];
    fl_segment_path(space, name, path);
    int error = fl_segment_attach(space, path, FL_USER, fl_known_algorithms, &member->segment);
    if (error != ENOENT)
        return error;
    int occupied = member->needs_presence ? fl_presence_check_vacant(path) : 0;
    if (occupied && occupied != ESTALE)
        return occupied;
    struct fl_settings chosen = *settings;
    chosen.algorithm = chosen.algorithm ? chosen.algorithm : &fl_bakery;
    error = occupied ? 0 : fl_segment_create(space, name, &chosen);
    if (error)
        return error;
    /* Even if occupied: the users that we saw may be those of a segment made a moment ago. */
    error = fl_segment_attach(space, path, FL_USER, fl_known_algorithms, &member->segment);
    occupied = error == ENOENT && member->needs_presence ? fl_presence_check_vacant(path) : 0;
    return occupied ? occupied : error;
}

static bool is_unused_so_far(const struct fl_segment *segment)
{
    return fl_used_ids(segment) <= 1 && segment->slots[0].progress == 0 &&
           segment->common->journal_head == 0;
}

static int try_to_join(struct fl_member *member, const struct fl_namespace *space, const char *name,
                       const struct fl_settings *settings, const struct fl_membership *membership)
{
    int error = attach_or_create(member, space, name, settings);
    if (error)
        return error;
    if (strcmp(member->segment.name, name) != 0)
        error = fl_fail(EEXIST, "a lock with another long name has the same segment");
    if (!error)
        error = fl_settings_match(settings, &member->segment);
    if (!error)
        error = take_slot(member, membership,
                          (uint32_t)fl_min(settings->take, member->segment.permits));
    fl_failures_mute(true);
    /* The remover may be stopped. */
    struct fl_removal finishing = {.spare_unrepaired = true,
                                   .only_inode = member->segment.inode,
                                   .hurried = true,
                                   .for_another = true};
    if (error == EINPROGRESS && fl_segment_remove(space, member->segment.path, finishing) == 0)
        error = ENOENT;
    /* We may have made it. One that has been used is left for a remover that tells the daemon. */
    if (error && error != ENOENT && error != EINPROGRESS && is_unused_so_far(&member->segment))
        fl_retire(space, &member->segment, false);
    fl_failures_mute(false);
    if (error)
        fl_segment_detach(&member->segment);
    return error;
}

int fl_member_join(struct fl_member *member, const struct fl_namespace *space, const char *name,
                   const struct fl_settings *settings, const struct fl_membership *membership)
{
    *member = (struct fl_member){.contender.segment = &member->segment, .segment.locks.fd = -1};
    fl_clock_calibrate();
    member->needs_presence = settings->algorithm != &fl_file;
    int error = member->needs_presence ? fl_presence_prepare() : 0;
    if (error)
        return error;
    uint64_t napped = 0;
    for (unsigned vanishings = 0; vanishings < MOST_VANISHINGS;) {
        error = try_to_join(member, space, name, settings, membership);
        if (error == ENOENT) {
            vanishings++;
            continue;
        }
        if (!(error == EAGAIN && napped < PATIENCE_WITH_REAPERS) &&
            !(error == ESTALE && napped < PATIENCE_WITH_TWINS))
            break;
        uint64_t nap = 200 * FL_MICROSECOND + napped / 4;
        fl_nap(nap);
        napped += nap;
    }
    if (error && member->needs_presence)
        fl_presence_finish();
    if (error == ENOENT)
        return ESTALE;
    return error == EAGAIN ? EUSERS : error;
}

int fl_member_improvise(struct fl_member *member)
{
    *member = (struct fl_member){.contender.segment = &member->segment};
    int error = fl_segment_improvise(&fl_file, &member->segment);
    if (error)
        return error;
    member->segment.common->used_ids = 1;
    find_places(member);
    return 0;
}

void fl_member_leave(struct fl_member *member)
{
    /* While the slot is still ours, so that nobody is writing there. */
    if (member->recorded && !member->segment.transient)
        fl_outbox_trim(&member->segment, member->contender.id);
    resign(member);
    if (member->needs_presence)
        fl_presence_finish();
}
