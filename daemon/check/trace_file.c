#include "daemon/check/trace_file.h"

#include <inttypes.h>
#include <jansson.h>

#include "daemon/check/lines.h"
#include "proto/memory.h"

/* The longest lock name, as `fairlock trace` writes it if no byte of it is UTF-8. */
enum {
    LONGEST_NAME = 4096
};

/* One line's object. Only the first complaint about it is kept. */
struct entry {
    const json_t *object;
    struct sentence complaint;
};

static void complain(struct entry *entry, const char *key, const char *fault)
{
    if (!*entry->complaint.text)
        entry->complaint = sentence("\"%s\" %s", key, fault);
}

static const json_t *field(struct entry *entry, const char *key, bool required)
{
    const json_t *value = json_object_get(entry->object, key);
    if (value && !json_is_null(value))
        return value;
    if (required)
        complain(entry, key, "is missing");
    return NULL;
}

/* True if the key is there. */
static bool read_number(struct entry *entry, const char *key, bool required, uint64_t *number)
{
    const json_t *value = field(entry, key, required);
    if (!value)
        return false;
    if (!json_is_integer(value))
        complain(entry, key, "must be a whole number, with no quotes, fraction or exponent");
    else if (json_integer_value(value) < 0)
        complain(entry, key, "must not be negative");
    *number = (uint64_t)json_integer_value(value);
    return true;
}

static bool read_is_shared(struct entry *entry)
{
    const json_t *value = field(entry, "mode", false);
    const char *mode = json_is_string(value) ? json_string_value(value) : "";
    if (value && strcmp(mode, "shared") != 0 && strcmp(mode, "exclusive") != 0)
        complain(entry, "mode", "must be \"exclusive\" or \"shared\"");
    return strcmp(mode, "shared") == 0;
}

static const char *read_name(struct entry *entry)
{
    const json_t *value = field(entry, "lock", true);
    size_t length = json_string_length(value);
    if (length == 0 || length > LONGEST_NAME || strlen(json_string_value(value)) != length)
        complain(entry, "lock", "must be a string of 1 to 4096 bytes, none of them NUL");
    return json_string_value(value);
}

/* With no doorway_ns a request is not known to have queued at all, so nobody can have passed it. */
static bool read_times(struct entry *entry, struct interval *interval)
{
    read_number(entry, "enter_ns", true, &interval->enter_ns);
    read_number(entry, "exit_ns", true, &interval->exit_ns);
    interval->doorway_ns = interval->enter_ns;
    bool has_doorway = read_number(entry, "doorway_ns", false, &interval->doorway_ns);
    interval->request_ns = interval->doorway_ns;
    interval->request_unknown = !read_number(entry, "request_ns", false, &interval->request_ns);
    if (interval->exit_ns < interval->enter_ns)
        complain(entry, "exit_ns", "is before \"enter_ns\"");
    if (interval->doorway_ns > interval->enter_ns)
        complain(entry, "doorway_ns", "is after \"enter_ns\"");
    if (interval->request_ns > interval->doorway_ns)
        complain(entry, "request_ns",
                 has_doorway ? "is after \"doorway_ns\"" : "is after \"enter_ns\"");
    return has_doorway && !interval->request_unknown;
}

static struct traced_lock *lock_named(struct trace_file *trace, const char *name)
{
    struct traced_lock *lock;
    HASH_FIND_STR(trace->locks, name, lock);
    if (!lock) {
        lock = must(calloc(1, sizeof *lock + strlen(name) + 1));
        memcpy(lock->name, name, strlen(name) + 1);
        HASH_ADD_STR(trace->locks, name, lock);
    }
    return lock;
}

static void add_entry(struct trace_file *trace, struct entry *entry)
{
    struct interval interval = {0};
    uint64_t pid = 0;
    uint64_t lost = 0;
    const char *name = read_name(entry);
    read_number(entry, "id", true, &interval.id);
    bool shows_order = read_times(entry, &interval);
    interval.shared = read_is_shared(entry);
    interval.died = json_is_true(json_object_get(entry->object, "died"));
    read_number(entry, "lost_before", false, &lost);
    if (read_number(entry, "pid", false, &pid) && pid > UINT32_MAX)
        complain(entry, "pid", "must fit in 32 bits");
    if (*entry->complaint.text)
        return;
    interval.pid = (uint32_t)pid;
    struct traced_lock *lock = lock_named(trace, name);
    intervals_append(&lock->intervals, &interval);
    lock->lost += lost;
    lock->without_doorway += !shows_order;
}

static struct sentence add_line(struct trace_file *trace, const char *text, size_t length)
{
    struct entry entry = {0};
    if (strspn(text, " \t") == length)
        return entry.complaint;
    json_error_t error;
    json_t *object =
        json_loadb(text, length, JSON_REJECT_DUPLICATES | JSON_DECODE_ANY | JSON_ALLOW_NUL, &error);
    entry.object = object;
    if (!object && json_error_code(&error) == json_error_invalid_utf8)
        entry.complaint = sentence("it is not UTF-8; save the file as UTF-8 or UTF-16");
    else if (!object)
        entry.complaint = sentence("bad JSON at column %d: %s", error.column, error.text);
    else if (!json_is_object(object))
        entry.complaint = sentence("it is not a JSON object; a trace has one on each line");
    else
        add_entry(trace, &entry);
    json_decref(object);
    return entry.complaint;
}

static int by_name(const struct traced_lock *a, const struct traced_lock *b)
{
    return strcmp(a->name, b->name);
}

struct trace_file trace_file_read(FILE *file)
{
    struct trace_file trace = {0};
    struct sentence complaint = {""};
    struct lines lines;
    lines_open(&lines, file);
    while (!*complaint.text && lines_next(&lines))
        complaint = add_line(&trace, lines.text, lines.length);
    if (lines.error || *complaint.text)
        trace.error = sentence("line %" PRIu64 ": %s", lines.number,
                               lines.error ? lines.error : complaint.text);
    lines_close(&lines);
    HASH_SORT(trace.locks, by_name);
    return trace;
}

void trace_file_free(struct trace_file *trace)
{
    struct traced_lock *lock = trace->locks;
    HASH_CLEAR(hh, trace->locks);
    while (lock) {
        struct traced_lock *following = lock->hh.next;
        intervals_free(&lock->intervals);
        free(lock);
        lock = following;
    }
}
