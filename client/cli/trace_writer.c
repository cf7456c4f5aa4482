#include "client/cli/trace_writer.h"

#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sysexits.h>

#include "proto/memory/memory.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/segment/layout.h"

struct traced {
    struct fl_record record;
    uint64_t id;
    const char *label; /* these two are JSON, or NULL */
    char *keys;
};

struct trace_writer trace_writer_open(const char *path, bool for_perfetto)
{
    struct trace_writer writer = {.file = path ? fopen(path, "we") : stdout,
                                  .for_perfetto = for_perfetto};
    if (!writer.file)
        err(EX_CANTCREAT, "cannot create %s", printable(path).text);
    if (for_perfetto) {
        writer.tracks = json_object();
        fputs("{\"displayTimeUnit\": \"ns\", \"traceEvents\": [", writer.file);
    }
    return writer;
}

static bool has_flag(const struct traced *each, uint64_t flag)
{
    return each->record.owner >> 32 & flag;
}

static void write_line(struct trace_writer *writer, const Fairlock__Trace *trace, const char *name,
                       const struct traced *each)
{
    const struct fl_record *record = &each->record;
    fprintf(writer->file,
            "{\"lock\": %s, \"id\": %" PRIu64 ", \"pid\": %u, \"mode\": \"%s\", \"request_ns\": "
            "%" PRIu64 ", \"doorway_ns\": %" PRIu64 ", \"enter_ns\": %" PRIu64
            ", \"exit_ns\": %" PRIu64 "%s",
            name, each->id, (uint32_t)record->owner, mode_text(has_flag(each, FL_RECORD_SHARED)),
            record->request_ns, record->doorway_ns, record->enter_ns, record->exit_ns,
            has_flag(each, FL_RECORD_DIED) ? ", \"died\": true" : "");
    uint64_t extra_permits = record->owner >> (32 + FL_RECORD_EXTRA_SHIFT);
    if (extra_permits)
        fprintf(writer->file, ", \"take\": %" PRIu64, extra_permits + 1);
    if (trace->permits)
        fprintf(writer->file, ", \"permits\": %u, \"fcfs\": %s", trace->permits,
                trace->first_come_first_served ? "true" : "false");
    if (trace->slice_entries)
        fprintf(writer->file, ", \"slice_entries\": %u, \"slice_ns\": %" PRIu64,
                trace->slice_entries, trace->slice_ns);
    if (each->keys)
        fprintf(writer->file, ", \"keys\": %s", each->keys);
    if (each->label)
        fprintf(writer->file, ", \"label\": %s", each->label);
    if (writer->lost_since_written)
        fprintf(writer->file, ", \"lost_before\": %" PRIu64, writer->lost_since_written);
    fputs("}\n", writer->file);
}

/* In Perfetto a lock is a process, and each of its process-IDs is a thread. Thread numbers must
 * be unique across processes. */
static uint64_t track_of(struct trace_writer *writer, const char *name)
{
    const json_t *known = json_object_get(writer->tracks, name);
    if (known)
        return (uint64_t)json_integer_value(known);
    uint64_t track = (json_object_size(writer->tracks) + 1) * 10000;
    fprintf(writer->file,
            "%s\n{\"ph\": \"M\", \"name\": \"process_name\", \"pid\": %" PRIu64
            ", \"args\": {\"name\": %s}}",
            json_object_size(writer->tracks) ? "," : "", track, name);
    json_object_set_new(writer->tracks, name, json_integer((json_int_t)track));
    return track;
}

static void write_slice(const struct trace_writer *writer, uint64_t track,
                        const struct traced *each, const char *what, uint64_t from, uint64_t to)
{
    from = fl_elapsed(writer->origin_ns, from);
    to = fl_elapsed(writer->origin_ns, to);
    fprintf(writer->file,
            ",\n{\"ph\": \"X\", \"name\": \"%s\", \"pid\": %" PRIu64 ", \"tid\": %" PRIu64
            ", \"ts\": %" PRIu64 ".%03u, \"dur\": %" PRIu64 ".%03u, \"args\": {\"id\": %" PRIu64
            ", \"pid\": %u, \"mode\": \"%s\", \"label\": %s%s%s}}",
            what, track, track + 1 + each->id, from / 1000, (unsigned)(from % 1000),
            (to - from) / 1000, (unsigned)((to - from) % 1000), each->id,
            (uint32_t)each->record.owner, mode_text(has_flag(each, FL_RECORD_SHARED)),
            each->label ? each->label : "null", each->keys ? ", \"keys\": " : "",
            each->keys ? each->keys : "");
}

static void write_slices(struct trace_writer *writer, const char *name, const struct traced *each)
{
    const struct fl_record *record = &each->record;
    uint64_t track = track_of(writer, name);
    write_slice(writer, track, each, "wait", record->request_ns, record->enter_ns);
    write_slice(writer, track, each, has_flag(each, FL_RECORD_DIED) ? "hold (died)" : "hold",
                record->enter_ns, record->exit_ns);
}

/* `texts` are the trace's labels as JSON. */
static const char *label_of(const Fairlock__Trace *trace, char **texts, const struct traced *each)
{
    for (size_t i = 0; i < trace->n_labels; i++) {
        if (trace->labels[i]->id == each->id &&
            trace->labels[i]->pid == (uint32_t)each->record.owner)
            return trace->labels[i]->text.len ? texts[i] : NULL;
    }
    return NULL;
}

static void on_trace(const Fairlock__Trace *trace, void *context)
{
    struct trace_writer *writer = context;
    if (trace->lost && !writer->lost)
        warnx("losing turns: they come faster than they can be audited or written");
    writer->lost += trace->lost;
    writer->lost_since_written += trace->lost;
    char *name = json_line(bytes_to_json(trace->lock));
    char **labels = must(calloc(trace->n_labels + 1, sizeof *labels));
    for (size_t i = 0; i < trace->n_labels; i++)
        labels[i] = json_line(bytes_to_json(trace->labels[i]->text));
    for (size_t i = 0; i + FL_TRACE_WORDS <= trace->n_words; i += FL_TRACE_WORDS) {
        const uint64_t *words = trace->words + i;
        struct traced each = {
            {words[0], words[1], words[2], words[3], words[4]}, words[5], NULL, NULL};
        const Fairlock__Keys *keys =
            i / FL_TRACE_WORDS < trace->n_keys ? trace->keys[i / FL_TRACE_WORDS] : NULL;
        each.keys = keys ? json_line(list_to_json(keys->keys, keys->n_keys)) : NULL;
        each.label = label_of(trace, labels, &each);
        if (writer->for_perfetto)
            write_slices(writer, name, &each);
        else
            write_line(writer, trace, name, &each);
        free(each.keys);
        writer->written++;
        writer->lost_since_written = 0;
    }
    for (size_t i = 0; i < trace->n_labels; i++)
        free(labels[i]);
    free(labels);
    free(name);
}

static uint64_t longest_request(Fairlock__Member *const *members, size_t count)
{
    uint64_t longest = 0;
    for (size_t i = 0; i < count; i++)
        longest = fl_max(longest, members[i]->waited_ns + members[i]->held_ns);
    return longest;
}

/* Perfetto reads times as doubles in microseconds, which lose nanoseconds after weeks of uptime.
 * So they count from the oldest request that the trace can come to hold. */
static bool choose_origin(struct trace_writer *writer, struct link *link, Fairlock__View *view)
{
    fl_clock_calibrate();
    uint64_t asked_ns = fl_now();
    if (!link_fetch_status(link, view))
        return false;
    uint64_t longest = 0;
    for (size_t i = 0; i < link->status.count; i++) {
        const Fairlock__Lock *lock = link->status.locks[i];
        longest = fl_max(longest, longest_request(lock->holders, lock->n_holders));
        longest = fl_max(longest, longest_request(lock->waiters, lock->n_waiters));
    }
    writer->origin_ns = fl_elapsed(longest, fl_min(asked_ns, link->status.end->now_ns));
    return true;
}

bool trace_writer_follow(struct trace_writer *writer, struct link *link, const char *name)
{
    Fairlock__View view = FAIRLOCK__VIEW__INIT;
    view.only = fl_bytes_of(name ? name : "");
    if (writer->for_perfetto && !choose_origin(writer, link, &view))
        return false;
    link->on_trace = on_trace;
    link->context = writer;
    return link_subscribe(link, &view, 0, true) && link_await_status(link);
}

bool trace_writer_close(struct trace_writer *writer)
{
    if (writer->for_perfetto)
        fputs("\n]}\n", writer->file);
    json_decref(writer->tracks);
    if (writer->lost)
        warnx("lost %" PRIu64 " turn%s, and wrote %" PRIu64, writer->lost, plural(writer->lost),
              writer->written);
    bool failed = ferror(writer->file);
    if (fclose(writer->file) == 0 && !failed)
        return true;
    warn("cannot write the trace");
    return false;
}
