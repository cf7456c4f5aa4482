#include "daemon/check/trace_file.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>

#include "daemon/check/entries.h"
#include "proto/memory/memory.h"
#include "proto/messages/key_list.h"
#include "shm/segment/names.h"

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

static const char *parse_quoted(const char *text, json_int_t *number)
{
    char *end;
    errno = 0;
    *number = strtoll(text, &end, 10);
    bool has_digits = end != text;
    if (*end == '.')
        end += 1 + strspn(end + 1, "0");
    if (!has_digits || end[strspn(end, " ")])
        return "must be a whole number";
    return errno ? "is too big" : NULL;
}

/* NULL, or what is wrong with it. */
static const char *parse_number(const json_t *value, json_int_t *number)
{
    const double exact_below = 9007199254740992.0;
    double real = json_real_value(value);
    *number = json_integer_value(value);
    if (json_is_string(value) && strlen(json_string_value(value)) == json_string_length(value))
        return parse_quoted(json_string_value(value), number);
    if (!json_is_real(value))
        return json_is_integer(value) ? NULL : "must be a whole number";
    if (real >= exact_below || real <= -exact_below)
        return "may have been rounded: write it as a whole number, with no exponent";
    *number = (json_int_t)real;
    return (double)*number == real ? NULL : "must be a whole number";
}

/* True if the key is there. */
static bool read_number(struct entry *entry, const char *key, bool required, uint64_t *number)
{
    const json_t *value = field(entry, key, required);
    if (!value)
        return false;
    json_int_t parsed;
    const char *fault = parse_number(value, &parsed);
    if (fault || parsed < 0)
        complain(entry, key, fault ? fault : "must not be negative");
    *number = (uint64_t)parsed;
    return true;
}

static bool read_truth(struct entry *entry, const char *key)
{
    const json_t *value = field(entry, key, false);
    const char *word = json_is_string(value) ? json_string_value(value) : "";
    json_int_t number;
    if (!value || json_is_boolean(value))
        return json_is_true(value);
    if (fl_is_word(word, "true") || fl_is_word(word, "false"))
        return fl_is_word(word, "true");
    if (parse_number(value, &number) || number < 0 || number > 1)
        complain(entry, key, "must be true or false");
    return number == 1;
}

static bool read_is_shared(struct entry *entry)
{
    const json_t *value = field(entry, "mode", false);
    const char *mode = json_is_string(value) ? json_string_value(value) : "";
    if (value && !fl_is_word(mode, "shared") && !fl_is_word(mode, "exclusive"))
        complain(entry, "mode", "must be \"exclusive\" or \"shared\"");
    return fl_is_word(mode, "shared");
}

static uint32_t read_count(struct entry *entry, const char *key)
{
    uint64_t count = 0;
    if (read_number(entry, key, false, &count) && (count == 0 || count > UINT32_MAX))
        complain(entry, key, "must be at least 1, and fit in 32 bits");
    return (uint32_t)count;
}

static struct traced_settings read_settings(struct entry *entry, uint64_t enter_ns)
{
    struct traced_settings settings = {.from_ns = enter_ns};
    settings.permits = read_count(entry, "permits");
    settings.first_come_first_served = read_truth(entry, "fcfs");
    settings.slice_entries = read_count(entry, "slice_entries");
    read_number(entry, "slice_ns", settings.slice_entries != 0, &settings.slice_ns);
    return settings;
}

static const char *read_name(struct entry *entry)
{
    const json_t *value = field(entry, "lock", true);
    size_t length = json_string_length(value);
    if (length == 0 || length > LONGEST_NAME || strlen(json_string_value(value)) != length)
        complain(entry, "lock", "must be a string of 1 to 4096 bytes, none of them NUL");
    return json_string_value(value);
}

/* Returns `keys`, or NULL if the entry has none. */
static const struct fl_keys *read_keys(struct entry *entry, struct fl_keys *keys)
{
    const json_t *list = field(entry, "keys", false);
    if (!list)
        return NULL;
    struct fl_key_text texts[FL_MAX_KEYS];
    bool is_sound = json_is_array(list) && json_array_size(list) <= FL_MAX_KEYS;
    for (size_t i = 0; is_sound && i < json_array_size(list); i++) {
        const json_t *key = json_array_get(list, i);
        texts[i] =
            (struct fl_key_text){(const uint8_t *)json_string_value(key), json_string_length(key)};
        is_sound = texts[i].size > 0 && texts[i].size <= LONGEST_NAME;
    }
    if (!is_sound) {
        complain(entry, "keys", "must be a list of at most 16 strings, each of 1 to 4096 bytes");
        return NULL;
    }
    fl_keys_make(keys, texts, (uint32_t)json_array_size(list));
    return keys;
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

static const struct traced_label *find_label(const struct traced_lock *lock,
                                             const struct interval *interval)
{
    struct traced_label *label;
    struct label_key key;
    memset(&key, 0, sizeof key); /* it is hashed as bytes */
    key.id = interval->id;
    key.pid = interval->pid;
    HASH_FIND(hh, lock->labels, &key, sizeof key, label);
    return label;
}

const char *traced_label_of(const struct traced_lock *lock, const struct interval *interval)
{
    const struct traced_label *label = find_label(lock, interval);
    return label ? label->text : "";
}

static void add_label(struct traced_lock *lock, const struct interval *interval, const char *text)
{
    if (!text || find_label(lock, interval))
        return;
    struct traced_label *label = must(calloc(1, sizeof *label + strlen(text) + 1));
    label->key = (struct label_key){interval->id, interval->pid};
    memcpy(label->text, text, strlen(text) + 1);
    HASH_ADD(hh, lock->labels, key, sizeof label->key, label);
}

static void add_settings(struct traced_lock *lock, struct traced_settings settings)
{
    if (!settings.permits && !settings.first_come_first_served && !settings.slice_entries)
        return;
    lock->settings =
        grow(lock->settings, &lock->settings_capacity, lock->settings_count + 1, sizeof settings);
    lock->settings[lock->settings_count++] = settings;
}

static int by_time(const void *left, const void *right)
{
    uint64_t a = ((const struct traced_settings *)left)->from_ns;
    uint64_t b = ((const struct traced_settings *)right)->from_ns;
    return (a > b) - (a < b);
}

static void keep_only_changes(struct traced_lock *lock)
{
    if (lock->settings_count == 0)
        return;
    qsort(lock->settings, lock->settings_count, sizeof *lock->settings, by_time);
    struct traced_settings *kept = lock->settings;
    for (const struct traced_settings *each = kept; each < lock->settings + lock->settings_count;
         each++) {
        if (each->permits != kept->permits || each->slice_entries != kept->slice_entries ||
            each->slice_ns != kept->slice_ns ||
            each->first_come_first_served != kept->first_come_first_served)
            *++kept = *each;
    }
    lock->settings_count = (size_t)(kept - lock->settings) + 1;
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
    uint32_t take = read_count(entry, "take");
    interval.extra_permits = take ? take - 1 : 0;
    interval.died = read_truth(entry, "died");
    struct traced_settings settings = read_settings(entry, interval.enter_ns);
    read_number(entry, "lost_before", false, &lost);
    if (read_number(entry, "pid", false, &pid) && pid > UINT32_MAX)
        complain(entry, "pid", "must fit in 32 bits");
    struct fl_keys room;
    const struct fl_keys *keys = read_keys(entry, &room);
    if (!fl_keys_are_all(keys) && (settings.permits > 1 || take > 1 || settings.slice_entries))
        complain(entry, "keys", "cannot go with permits or slices");
    if (*entry->complaint.text)
        return;
    interval.keys = copy_keys(keys);
    interval.pid = (uint32_t)pid;
    struct traced_lock *lock = lock_named(trace, name);
    intervals_append(&lock->intervals, &interval);
    add_settings(lock, settings);
    add_label(lock, &interval, json_string_value(json_object_get(entry->object, "label")));
    lock->has_keys |= !fl_keys_are_all(keys);
    lock->lost += lost;
    lock->without_doorway += !shows_order;
}

static struct sentence add_text(struct trace_file *trace, const char *text, size_t length)
{
    struct entry entry = {0};
    if (length == 0)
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
        entry.complaint = sentence("it is not a JSON object; a trace has one for each turn");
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
    struct entries entries;
    entries_open(&entries, file);
    while (!*complaint.text && entries_next(&entries))
        complaint = add_text(&trace, entries.text, entries.length);
    if (entries.input.error || *complaint.text)
        trace.error = sentence("line %" PRIu64 ": %s", entries.line,
                               entries.input.error ? entries.input.error : complaint.text);
    entries_close(&entries);
    for (struct traced_lock *lock = trace.locks; lock; lock = lock->hh.next)
        keep_only_changes(lock);
    HASH_SORT(trace.locks, by_name);
    return trace;
}

static void free_labels(struct traced_lock *lock)
{
    struct traced_label *label = lock->labels;
    HASH_CLEAR(hh, lock->labels);
    while (label) {
        struct traced_label *following = label->hh.next;
        free(label);
        label = following;
    }
}

void trace_file_free(struct trace_file *trace)
{
    struct traced_lock *lock = trace->locks;
    HASH_CLEAR(hh, trace->locks);
    while (lock) {
        struct traced_lock *following = lock->hh.next;
        intervals_free_with_keys(&lock->intervals);
        free_labels(lock);
        free(lock->settings);
        free(lock);
        lock = following;
    }
}
