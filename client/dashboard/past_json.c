#include "client/dashboard/past_json.h"

#include "proto/frame.h"
#include "proto/text/moment.h"

static json_t *time_or_null(uint64_t at)
{
    return at ? json_string(utc_text(at).text) : json_null();
}

static json_t *number_if(bool applies, uint64_t number)
{
    return applies ? json_integer((json_int_t)(number & INT64_MAX)) : json_null();
}

static json_t *text_to_json(const char *text)
{
    /* The daemon has escaped it already. */
    json_t *string = json_string(text);
    return string ? string : bytes_to_json(fl_bytes_of(text));
}

json_t *turn_to_json(const Fairlock__Turn *turn)
{
    if (!turn)
        return json_null();
    return json_pack("{s:o,s:o,s:s,s:o,s:o,s:o,s:o,s:o,s:o,s:o,s:o,s:o,s:o}", "label",
                     bytes_to_json(turn->label), "pid", number_if(true, turn->pid), "mode",
                     mode_text(turn->shared), "requested", time_or_null(turn->requested_at),
                     "entered", time_or_null(turn->entered_at), "ended",
                     time_or_null(turn->hold_unseen ? 0 : turn->ended_at), "wait_ns",
                     number_if(true, turn->wait_ns), "hold_ns",
                     number_if(turn->entered_at && !turn->hold_unseen, turn->hold_ns), "outcome",
                     text_to_json(turn->outcome), "status",
                     number_if(turn->has_status, turn->status), "signal",
                     number_if(turn->signal, turn->signal), "take", number_if(true, turn->take),
                     "keys", list_to_json(turn->keys, turn->n_keys));
}

static json_t *minute_to_json(const Fairlock__Minute *minute)
{
    json_t *object = message_to_json(&minute->base);
    json_object_del(object, "began_at");
    json_object_set_new(object, "began", time_or_null(minute->began_at));
    return object;
}

static json_t *finding_to_json(const Fairlock__PastFinding *finding)
{
    return json_pack("{s:o,s:o,s:o}", "time", time_or_null(finding->found_at), "kind",
                     text_to_json(finding->kind), "message", text_to_json(finding->message));
}

json_t *past_to_json(const Fairlock__Past *past)
{
    json_t *object = json_pack("{s:o}", "lock", bytes_to_json(past->lock));
    if (past->turn)
        json_object_update_new(object, turn_to_json(past->turn));
    else
        json_object_update_new(object, past->minute ? minute_to_json(past->minute)
                                                    : finding_to_json(past->finding));
    json_object_set_new(object, "file", json_boolean(past->is_file));
    return object;
}
