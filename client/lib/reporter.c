#include "client/lib/reporter.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include "client/lib/global_mutex.h"
#include "proto/dial.h"
#include "proto/frame.h"
#include "shm/queue/bell.h"
#include "shm/queue/selection.h"
#include "shm/turn/snapshot.h"

enum {
    BATCH_RECORDS = FL_OUTBOX_RECORDS / 2,
    BATCH_KEY_WORDS = FL_KEY_RING_WORDS / 2,
    RETRY_RECORDS = BATCH_RECORDS / 4,
    ENVELOPE_SIZE = 64,
    SURE_TO_FIT_REMAINS = 16,
    SOCKET_BUFFER_SIZE = 1 << 20, /* the kernel grants what it allows */
    /* Sockets get one descriptor in this many. The handles left without are audited from their
     * outboxes, and one that fills its outbox takes the socket of the quietest. */
    DESCRIPTORS_PER_SOCKET = 16,
    FEWEST_SOCKETS = 4,
    MOST_SOCKETS = 256,
};

#define REDIAL_PERIOD (250 * FL_MILLISECOND)
#define ROOM_RECHECK_PERIOD (20 * FL_MILLISECOND)

struct fl_batch {
    size_t size;
    size_t written; /* the socket may take part of a frame */
    uint64_t words[(size_t)BATCH_RECORDS * FL_RECORD_WORDS];
    uint8_t frame[BATCH_RECORDS * sizeof(struct fl_record) +
                  (BATCH_KEY_WORDS + FL_MOST_KEY_WORDS) * sizeof(uint64_t) + ENVELOPE_SIZE];
    uint64_t keys[BATCH_KEY_WORDS + FL_MOST_KEY_WORDS];
};

/* The reporters that have a socket, or had one lately. Guarded by the global mutex. */
static struct fl_reporter *callers[MOST_SOCKETS];
static size_t caller_count;

static bool has_room_for_caller(void)
{
    struct rlimit files;
    return caller_count < FEWEST_SOCKETS ||
           (caller_count < MOST_SOCKETS && getrlimit(RLIMIT_NOFILE, &files) == 0 &&
            caller_count < files.rlim_cur / DESCRIPTORS_PER_SOCKET);
}

static bool become_caller(struct fl_reporter *reporter, bool insist)
{
    size_t quietest = 0;
    for (size_t i = 0; i < caller_count; i++) {
        if (callers[i] == reporter)
            return true;
        if (callers[i]->due_ns < callers[quietest]->due_ns)
            quietest = i;
    }
    if (has_room_for_caller()) {
        callers[caller_count++] = reporter;
        return true;
    }
    if (insist) {
        fl_close_if_still(&callers[quietest]->socket, callers[quietest]->socket_file);
        callers[quietest] = reporter;
    }
    return insist;
}

void fl_reporters_disown(void)
{
    caller_count = 0;
}

static ssize_t send_quietly(int socket, const void *bytes, size_t size)
{
    return send(socket, bytes, size, MSG_NOSIGNAL | MSG_DONTWAIT);
}

static bool say_hello(int socket, const struct fl_member *member)
{
    Fairlock__Hello hello = FAIRLOCK__HELLO__INIT;
    hello.lock = fl_bytes_of(member->segment.name);
    hello.inode = member->segment.inode;
    hello.id = member->contender.id;
    hello.pid = member->pid;
    hello.transient = member->segment.transient;
    char label[FL_LABEL_SIZE];
    fl_slot_read_label(&member->segment, hello.id, hello.pid, label);
    hello.label = fl_bytes_of(label);
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.version = FL_WIRE_VERSION;
    request.body_case = FAIRLOCK__REQUEST__BODY_HELLO;
    request.hello = &hello;
    uint8_t frame[FL_MAX_NAME + FL_LABEL_SIZE + ENVELOPE_SIZE];
    size_t size = fl_frame_pack(&request.base, frame);
    return send_quietly(socket, frame, size) == (ssize_t)size;
}

static void dial(struct fl_reporter *reporter, const struct fl_member *member, bool insist)
{
    struct stat file;
    int buffer_size = SOCKET_BUFFER_SIZE;
    if (!become_caller(reporter, insist) || fstat(fl_segment_fd(&member->segment), &file) != 0)
        return;
    reporter->last_watcher = member->contender.common->watcher;
    reporter->socket = fl_dial(&reporter->space, &file);
    reporter->found_no_daemon = reporter->socket < 0 && errno == ENOENT;
    reporter->is_unheard = reporter->socket < 0 && errno != EAGAIN;
    if (reporter->socket < 0)
        return;
    reporter->socket_file = fl_file_id_of(reporter->socket);
    setsockopt(reporter->socket, SOL_SOCKET, SO_SNDBUF, &buffer_size, sizeof buffer_size);
    if (!say_hello(reporter->socket, member))
        fl_close(&reporter->socket);
    if (reporter->batch)
        reporter->batch->size = reporter->batch->written = 0;
}

/* True once the whole frame is out. */
static bool write_batch(struct fl_reporter *reporter)
{
    struct fl_batch *batch = reporter->batch;
    while (batch->written < batch->size) {
        ssize_t taken = send_quietly(reporter->socket, batch->frame + batch->written,
                                     batch->size - batch->written);
        if (taken < 0) {
            if (errno != EAGAIN && errno != EINTR)
                fl_close(&reporter->socket);
            return false;
        }
        batch->written += (size_t)taken;
    }
    return true;
}

/* False if there is nothing to send. */
static bool fill_batch(struct fl_reporter *reporter, const struct fl_member *member)
{
    struct fl_batch *batch = reporter->batch;
    uint64_t first = reporter->sent;
    uint64_t collected = member->slot->collected;
    if (collected > first && collected <= member->sequence)
        first = collected;
    if (first < fl_outbox_oldest(member->sequence))
        first = fl_outbox_oldest(member->sequence);
    size_t count = (size_t)fl_min(member->sequence - first, BATCH_RECORDS);
    fl_outbox_read(member->outbox, member->slot, first, count, batch->words);
    struct fl_packed_keys packed = {.count = count};
    if (member->segment.selections)
        packed = fl_keys_pack(&member->segment, member->contender.id, first, batch->words, count,
                              batch->keys, BATCH_KEY_WORDS);
    reporter->sent = first + packed.skipped + packed.count;
    if (count == 0)
        return false;

    Fairlock__Report report = FAIRLOCK__REPORT__INIT;
    report.first_sequence = first + packed.skipped;
    report.records =
        (ProtobufCBinaryData){packed.count * sizeof(struct fl_record),
                              (uint8_t *)(batch->words + packed.skipped * FL_RECORD_WORDS)};
    report.keys = (ProtobufCBinaryData){packed.words * sizeof(uint64_t), (uint8_t *)batch->keys};
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.version = FL_WIRE_VERSION;
    request.body_case = FAIRLOCK__REQUEST__BODY_REPORT;
    request.report = &report;
    batch->size = fl_frame_pack(&request.base, batch->frame);
    batch->written = 0;
    return true;
}

/* False if the socket is full or gone. */
static bool send_outbox(struct fl_reporter *reporter, const struct fl_member *member)
{
    if (!reporter->batch) {
        reporter->batch = malloc(sizeof *reporter->batch);
        if (!reporter->batch)
            return false;
        reporter->batch->size = reporter->batch->written = 0;
    }
    while (write_batch(reporter)) {
        if (!fill_batch(reporter, member))
            return true;
    }
    return false;
}

static void schedule(struct fl_reporter *reporter, const struct fl_member *member, uint64_t records)
{
    reporter->due_sequence = member->sequence + records;
    reporter->due_ns = fl_now() + REDIAL_PERIOD;
    if (member->segment.selections)
        reporter->due_ring_at = member->segment.selections[member->contender.id].ring_at +
                                records * (BATCH_KEY_WORDS / BATCH_RECORDS);
}

/* The program may have closed it, and all our others with it. */
static void check_socket(struct fl_reporter *reporter)
{
    if (!fl_is_still(reporter->socket, reporter->socket_file))
        reporter->socket = -1;
}

static bool has_hung_up(int socket)
{
    struct pollfd watched = {.fd = socket, .events = POLLRDHUP};
    return poll(&watched, 1, 0) > 0;
}

/* Returns whether a daemon is listening to us, and has not just hung up. */
static bool flush(struct fl_reporter *reporter, const struct fl_member *member, bool is_out_of_room)
{
    int token = fl_global_lock();
    check_socket(reporter);
    bool is_busy =
        member->sequence >= reporter->due_sequence || fl_has_many_keys_to_send(reporter, member);
    /* A slow client may have nothing to send, and so no other way to learn of a new daemon. */
    bool hung_up =
        reporter->socket >= 0 && (is_out_of_room || !is_busy) && has_hung_up(reporter->socket);
    if (hung_up)
        fl_close(&reporter->socket);
    /* The daemon reads a few from the outbox as it sweeps, and then need not be woken for them. */
    bool are_few = !is_out_of_room && !is_busy && !member->segment.selections &&
                   fl_elapsed(member->slot->collected, member->sequence) < BATCH_RECORDS / 2;
    bool done = reporter->socket >= 0 && (are_few || send_outbox(reporter, member));
    if (reporter->socket < 0) {
        fl_presence_descriptor(); /* so that released programs see us again, if that was lost too */
        dial(reporter, member, is_busy || is_out_of_room);
        done = reporter->socket < 0 || send_outbox(reporter, member);
    }
    bool is_heard = reporter->socket >= 0 && !hung_up;
    /* The daemon is an outbox behind, perhaps only because it wants our processor. Once records
     * are being lost all the same, it is not that. */
    uint64_t oldest = fl_outbox_oldest(member->sequence);
    bool gives_way = is_heard && member->slot->collected < oldest && reporter->sent > oldest;
    schedule(reporter, member, done && !gives_way ? BATCH_RECORDS : RETRY_RECORDS);
    fl_global_unlock(token);
    if (gives_way)
        sched_yield();
    return is_heard;
}

void fl_reporter_flush(struct fl_reporter *reporter, const struct fl_member *member)
{
    flush(reporter, member, false);
}

void fl_reporter_start(struct fl_reporter *reporter, const struct fl_member *member,
                       const struct fl_namespace *space, bool strict)
{
    *reporter = (struct fl_reporter){.due_sequence = FL_FOREVER,
                                     .due_ns = FL_FOREVER,
                                     .due_ring_at = FL_FOREVER,
                                     .room_until = FL_FOREVER,
                                     .patience_ns = strict ? FL_FOREVER : 0,
                                     .is_strict = strict,
                                     .socket = -1,
                                     .space = *space};
    if (!member->recorded)
        return;
    if (strict)
        reporter->room_until = 0;
    dial(reporter, member, false);
    schedule(reporter, member, BATCH_RECORDS);
}

void fl_reporter_send_tail(struct fl_reporter *reporter, const struct fl_member *member)
{
    check_socket(reporter);
    /* What does not fit stays in the outbox, where the daemon will find it. */
    if (reporter->socket >= 0 && !send_outbox(reporter, member))
        fl_close(&reporter->socket); /* no other frame may follow part of one */
}

void fl_reporter_finish(struct fl_reporter *reporter)
{
    fl_close(&reporter->socket);
    for (size_t i = 0; i < caller_count; i++) {
        if (callers[i] == reporter)
            callers[i] = callers[--caller_count];
    }
}

bool fl_reporter_has_room(struct fl_reporter *reporter, const struct fl_member *member)
{
    uint64_t first = fl_min(member->slot->collected, member->sequence);
    reporter->room_until = first + FL_OUTBOX_DEPTH;
    /* As if each had the longest keys, and wasted as much at the ring's end. */
    if (member->segment.selections) {
        uint64_t owner = member->outbox->records[first % FL_OUTBOX_RECORDS][FL_RECORD_WORDS - 1];
        uint64_t used = first < member->sequence
                            ? fl_key_words_since(&member->segment, member->contender.id, owner)
                            : 0;
        uint64_t room = fl_elapsed(used + 2 * (uint64_t)FL_MOST_KEY_WORDS, FL_KEY_RING_DEPTH);
        reporter->room_until =
            fl_min(reporter->room_until, member->sequence + room / FL_MOST_KEY_WORDS);
    }
    return member->sequence < reporter->room_until;
}

int fl_reporter_await_room(struct fl_reporter *reporter, struct fl_member *member,
                           uint64_t deadline)
{
    while (!fl_reporter_has_room(reporter, member)) {
        uint32_t token = fl_bell_announce(&member->slot->room);
        /* A daemon that accepts us and then hangs up will never make room. */
        if (!flush(reporter, member, true)) {
            reporter->room_until = member->sequence + RETRY_RECORDS;
            return 0;
        }
        if (fl_reporter_has_room(reporter, member))
            return 0;
        if (fl_take_cancel(&member->contender))
            return ECANCELED;
        uint64_t now = fl_local_now();
        if (now >= deadline)
            return ETIMEDOUT;
        if (fl_rest_on(&member->contender, &member->slot->room, token,
                       fl_min(deadline, now + ROOM_RECHECK_PERIOD)))
            return EINPROGRESS;
    }
    return 0;
}

void fl_reporter_await_collection(struct fl_reporter *reporter, const struct fl_member *member)
{
    while (reporter->patience_ns == FL_FOREVER && member->segment.transient &&
           fl_elapsed(member->slot->collected, member->sequence) >
               (member->segment.selections ? 0 : SURE_TO_FIT_REMAINS) &&
           flush(reporter, member, true))
        fl_nap(FL_MILLISECOND);
}
