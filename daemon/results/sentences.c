#include "daemon/results/sentences.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "proto/messages/key_list.h"
#include "shm/os/clock.h"

enum {
    LONGEST_QUOTED_LABEL = 80
};

struct sentence sentence(const char *format, ...)
{
    struct sentence result;
    char longer[sizeof result.text + 1];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(longer, sizeof longer, format, arguments);
    va_end(arguments);
    /* Other protobuf libraries reject a whole message for one string that is not UTF-8. */
    *(char *)mempcpy(result.text, longer, (size_t)utf8_fit(longer, sizeof result.text - 1)) = '\0';
    return result;
}

struct sentence mention_keys(const struct fl_keys *keys)
{
    if (!keys)
        return sentence("%s", "");
    struct arena arena = {0};
    ProtobufCBinaryData *list;
    size_t count = describe_keys(&arena, keys, &list);
    struct safe_text names = name_keys(list, count);
    arena_free(&arena);
    int length = utf8_fit(names.text, LONGEST_QUOTED_LABEL);
    return sentence(" [%.*s%s]", length, names.text, names.text[length] ? "..." : "");
}

struct sentence name_process(const struct party *party)
{
    const struct interval *interval = &party->interval;
    char label[FL_LABEL_SIZE] = "";
    if (party->lock)
        party->lock->read_label(party->lock, interval, label);
    /* As in a trace that gives only an "id". */
    if (!interval->pid)
        return sentence("id %" PRIu64 "%s", interval->id, mention_keys(interval->keys).text);
    struct safe_text text = printable(label);
    int length = utf8_fit(text.text, LONGEST_QUOTED_LABEL);
    return sentence("pid %u%s%.*s%s%s%s", interval->pid, length ? " (" : "", length, text.text,
                    text.text[length] ? "..." : "", length ? ")" : "",
                    mention_keys(interval->keys).text);
}

static struct sentence explain_violation(enum finding_kind kind, const struct party *parties,
                                         uint64_t now_ns)
{
    const struct interval *subject = &parties[0].interval;
    const struct interval *other = &parties[1].interval;
    struct sentence who = name_process(&parties[0]);
    struct sentence whom = name_process(&parties[1]);
    if (kind == FINDING_OVERLAP)
        return sentence("%s got the lock while %s held it, and there was no room for both",
                        who.text, whom.text);
    if (kind == FINDING_OVERTAKE)
        return sentence("%s overtook %s, which had been queued for %s when it arrived%s", who.text,
                        whom.text, duration_text(subject->request_ns - other->doorway_ns).text,
                        subject->unfair ? ", and no slice allowed that" : "");
    bool waiting = subject->enter_ns == NOT_YET;
    uint64_t waited = fl_elapsed(subject->request_ns, waiting ? now_ns : subject->enter_ns);
    return sentence("%s %s %s, and was overtaken by %s, which came later", who.text,
                    waiting ? "has waited" : "waited", duration_text(waited).text, whom.text);
}

static struct sentence explain_death(const struct party *party)
{
    const struct interval *last = &party->interval;
    const char *outlook = last->shared ? " in shared mode" : ", so the data may need repair";
    if (party->lock && party->lock->key && last->of_command)
        outlook = ", which its command keeps if it lives";
    return sentence("%s died%s%s while it held the lock%s", name_process(party).text,
                    last->fatal_signal ? " of " : "",
                    last->fatal_signal ? signal_text(last->fatal_signal).text : "", outlook);
}

struct sentence explain_finding(const struct finding *finding, uint64_t now_ns)
{
    const struct party *parties = finding->parties;
    if (finding->message)
        return sentence("%s", finding->message);
    if (finding->kind == FINDING_BYPASSED)
        return sentence("%s did not take its turn, and was passed; it was probably stopped",
                        name_process(&parties[0]).text);
    if (finding->kind == FINDING_OWNER_DIED)
        return explain_death(&parties[0]);
    return explain_violation(finding->kind, parties, now_ns);
}
