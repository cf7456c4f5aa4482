#include "shm/algorithms/bakery_scan.h"

#include "shm/os/clock.h"

/* No real queue gets this far, so such a label is damage, and must not make ours wrap. */
#define LABEL_LIMIT (UINT64_C(1) << 47)

uint64_t fl_highest_label(const struct fl_contender *self)
{
    const _Atomic uint64_t *tickets = self->segment->claims;
    struct fl_ids others;
    fl_flags_read_others(self->segment, self->id, &others);
    uint64_t highest = FL_LABEL_ALONE;
    FL_EACH_ID (other, &others) {
        uint64_t label = fl_label_of(tickets[other.id]);
        if (label > highest && label < LABEL_LIMIT)
            highest = label;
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
    uint64_t place = fl_place_of(ticket, id);
    bool choosing = fl_label_of(ticket) == FL_LABEL_CHOOSING;
    if (!scan->is_ahead(self, id, ticket) ||
        (choosing && has_come_again(&scan->found.choosers, id, ticket)))
        return false;
    found->earlier++;
    if (fl_both_shared(ticket, self->claim))
        return true;
    found->conflicting++;
    found->second_last = fl_max(found->second_last, fl_min(found->last, place + 1));
    found->last = fl_max(found->last, place + 1);
    if (!choosing) {
        found->neighbour |= (ticket ^ self->claim) >> FL_TICKET_NOTE_SHIFT == 0;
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
        uint64_t kept = scan->ahead.words[word];
        for (uint64_t left = kept; left; left &= left - 1) {
            uint32_t id = word * 64 + (uint32_t)__builtin_ctzll(left);
            uint64_t ticket = tickets[id];
            if (fl_label_of(ticket) - 1 < far)
                far_count++;
            else if (fl_label_of(ticket) > own_label || !weigh(self, scan, id, ticket, &found))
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
