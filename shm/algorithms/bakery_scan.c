#include "shm/algorithms/bakery_scan.h"

#include "shm/os/clock.h"
#include "shm/queue/slots.h"

static uint32_t lowest_of(uint64_t bits)
{
    return (uint32_t)__builtin_ctzll(bits);
}

static uint64_t label_or_zero(uint64_t ticket)
{
    return ticket & FL_LABEL_VOID << 1 ? 0 : fl_label_of(ticket);
}

uint64_t fl_highest_label(const struct fl_segment *segment, const struct fl_ids *others)
{
    const _Atomic uint64_t *tickets = segment->claims;
    uint64_t highest = FL_LABEL_ALONE;
    for (uint32_t word = 0; word < others->word_count; word++) {
        for (uint64_t left = others->words[word]; left; left &= left - 1)
            highest = fl_max(highest, label_or_zero(tickets[word * 64 + lowest_of(left)]));
    }
    return highest;
}

/* One that has begun another doorway since we last looked will see our ticket. Without this, a
 * rival that we happened always to catch choosing could keep us out for ever. */
static bool has_come_again(const struct fl_choosers *noted, uint32_t id, uint64_t ticket)
{
    for (uint32_t i = 0; i < noted->count; i++) {
        if (noted->ids[i] == id)
            return noted->tickets[i] != ticket;
    }
    return false;
}

/* False if it turns out to be behind us. */
static bool weigh(const struct fl_contender *self, const struct fl_scan *scan, uint32_t id,
                  uint64_t ticket, struct fl_survey *found)
{
    bool choosing = fl_is_choosing(ticket);
    uint64_t place = choosing ? id : fl_place_of(ticket, id);
    if (!scan->is_ahead(self, id, ticket) || (fl_label_of(ticket) == FL_LABEL_CHOOSING &&
                                              has_come_again(&scan->found.choosers, id, ticket)))
        return false;
    found->earlier++;
    if (fl_both_shared(ticket, self->claim))
        return true;
    found->conflicting++;
    found->second_last = fl_max(found->second_last, fl_min(found->last, place + 1));
    found->last = fl_max(found->last, place + 1);
    if (!choosing) {
        found->neighbour |=
            ((ticket ^ self->claim) & ~FL_TICKET_MARKS) >> FL_TICKET_NOTE_SHIFT == 0;
    } else if (found->choosers.count < FL_NOTED_CHOOSERS) {
        found->choosers.ids[found->choosers.count] = id;
        found->choosers.tickets[found->choosers.count++] = ticket;
    }
    return true;
}

/* Labels from 1 to `far` are only counted, as conflicting. That keeps a long queue cheap. */
static void survey_beyond(const struct fl_contender *self, struct fl_scan *scan, uint64_t far)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    uint64_t own_label = fl_label_of(self->claim);
    uint32_t far_count = 0;
    struct fl_survey found = {0};
    fl_flags_keep_raised(self->segment, &scan->ahead);
    for (uint32_t word = 0; word < scan->ahead.word_count; word++) {
        uint64_t kept = 0;
        uint64_t near = 0;
        /* No branch, since after a context switch the processor has forgotten which way they go. */
        for (uint64_t left = scan->ahead.words[word]; left; left &= left - 1) {
            uint64_t label = fl_label_of(tickets[word * 64 + lowest_of(left)]);
            kept |= label <= own_label ? left & -left : 0;
            near |= label - 1 < far ? 0 : left & -left;
        }
        far_count += (uint32_t)__builtin_popcountll(kept & ~near);
        for (uint64_t left = kept & near; left; left &= left - 1) {
            uint32_t id = word * 64 + lowest_of(left);
            uint64_t ticket = tickets[id];
            if (fl_label_of(ticket) > own_label || !weigh(self, scan, id, ticket, &found))
                kept ^= left & -left;
        }
        scan->ahead.words[word] = kept;
    }
    found.earlier += far_count;
    found.conflicting += far_count;
    scan->found = found;
}

void fl_scan_begin(const struct fl_contender *self, struct fl_scan *scan, fl_ahead_rule *is_ahead)
{
    scan->is_ahead = is_ahead;
    /* Whoever raises a flag after this read will see our ticket, and take a later one. */
    fl_flags_read_others(self->segment, self->id, &scan->ahead);
    scan->found.choosers.count = 0;
}

uint32_t fl_scan_count_conflicting(const struct fl_contender *self, struct fl_scan *scan)
{
    const struct fl_survey *found = &scan->found;
    uint64_t own_label = fl_label_of(self->claim);
    uint64_t far = self->shared || own_label <= FL_NEAR ? 0 : own_label - FL_NEAR - 1;
    survey_beyond(self, scan, far);
    /* Those just ahead have given up, so the last two are among the far ones. */
    if (found->conflicting > 0 && fl_is_unlabelled(found->second_last) &&
        found->conflicting > found->choosers.count + !fl_is_unlabelled(found->last))
        survey_beyond(self, scan, 0);
    return found->conflicting;
}

/* Such an escort is due only when its leader is, and it is the leader that answers calls. */
static bool follows_its_leader(const struct fl_segment *segment, uint32_t id)
{
    if (segment->permits == 1 || id >= fl_reach_used_ids(segment))
        return false;
    uint32_t leader = fl_note_value(&segment->slots[id], segment->slots[id].leader) - 1;
    if (leader >= fl_used_ids(segment) || !fl_flag_is_raised(segment, leader))
        return false;
    uint64_t ticket = segment->claims[leader];
    /* A dead leader's slot may have a new owner. */
    return segment->slots[leader].pid == segment->slots[id].pid && !fl_is_choosing(ticket) &&
           fl_ticket_standing(ticket) != FL_PASSED;
}

struct fl_head fl_find_first_in_line(struct fl_contender *self)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    struct fl_ids others;
    fl_flags_read_others(self->segment, self->id, &others);
    struct fl_head first = {.id = self->id, .claim = self->claim};
    FL_EACH_ID (other, &others) {
        uint64_t ticket = tickets[other.id];
        if (fl_ticket_standing(ticket) == FL_PASSABLE &&
            fl_place_of(ticket, other.id) < fl_place_of(first.claim, first.id) &&
            !follows_its_leader(self->segment, other.id))
            first = (struct fl_head){.id = other.id, .claim = ticket};
    }
    uint32_t in_its_way = 0;
    FL_EACH_ID (other, &others) {
        uint64_t ticket = tickets[other.id];
        if (other.id != first.id && !fl_both_shared(ticket, first.claim) &&
            fl_place_of(ticket, other.id) < fl_place_of(first.claim, first.id))
            in_its_way++;
        else
            fl_ids_remove(&others, other.id);
    }
    /* Nobody else need be alive to look, so the first waits only for those that it has seen alive.
     */
    if (first.id == self->id) {
        bool reaped = fl_reap_up_to_living(self->segment, &others, self->segment->permits);
        return (struct fl_head){.id = FL_NOBODY, .has_moved = reaped};
    }
    first.is_due = in_its_way == 0 || in_its_way < self->segment->permits;
    /* The first in line may be stopped, and so not probing these. We take one each time. */
    uint32_t to_skip = first.is_due ? 0 : self->parking.probes++ % in_its_way;
    FL_EACH_ID (other, &others) {
        if (!first.is_due && to_skip-- == 0)
            return (struct fl_head){.id = other.id};
    }
    return first;
}
