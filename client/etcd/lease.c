#include "client/etcd/lease.h"

#include <signal.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proto/dial.h"
#include "proto/frame.h"
#include "proto/messages/past.h"
#include "proto/spool/spool.h"
#include "shm/os/descriptor.h"

#define SOONEST_RESUMPTION (60 * FL_MILLISECOND)

void lease_resume_at(uint64_t time)
{
    static timer_t timer;
    static bool has_timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGCONT};
    has_timer = has_timer || timer_create(CLOCK_BOOTTIME, &event, &timer) == 0;
    /* One that rang at once would leave none set. */
    struct itimerspec when = {.it_value =
                                  fl_timespec(fl_max(time, lease_now() + SOONEST_RESUMPTION))};
    if (has_timer)
        timer_settime(timer, TIMER_ABSTIME, &when, NULL);
}

void lease_ring(int channel, const char *text)
{
    send(channel, text, strnlen(text, LONGEST_NOTICE - 1) + 1, MSG_NOSIGNAL | MSG_DONTWAIT);
}

/* To the daemon it is a transient lock that had one request, and no interval to audit. */
static bool tell_daemon(const struct lease *lease, const struct fl_ending *ending,
                        const struct stat *owner)
{
    Fairlock__Remains remains = FAIRLOCK__REMAINS__INIT;
    remains.lock = fl_bytes_of(lease->name);
    remains.algorithm = "bakery";
    remains.capacity = remains.permits = lease->permits;
    remains.transient = true;
    remains.uid = owner->st_uid;
    remains.gid = owner->st_gid;
    remains.mode = owner->st_mode;
    remains.endings = (ProtobufCBinaryData){sizeof *ending, (uint8_t *)ending};
    Fairlock__Request request = FAIRLOCK__REQUEST__INIT;
    request.version = FL_WIRE_VERSION;
    request.body_case = FAIRLOCK__REQUEST__BODY_REMAINS;
    request.remains = &remains;
    uint8_t frame[2 * FL_MAX_NAME];
    size_t size = fl_frame_pack(&request.base, frame);
    int socket = fl_dial(&lease->space, owner);
    bool is_sent = socket >= 0 && send(socket, frame, size, MSG_NOSIGNAL) == (ssize_t)size;
    fl_close(&socket);
    return is_sent;
}

static struct stat owner_of_turns(void)
{
    return (struct stat){.st_uid = geteuid(), .st_gid = getegid(), .st_mode = 0600};
}

void lease_record(const struct lease *lease, const struct fl_ending *ending)
{
    if (!lease->is_recorded)
        return;
    struct stat owner = owner_of_turns();
    struct arena arena = {0};
    Fairlock__Past *past = describe_past(&arena, lease->name, false, &owner);
    past->turn = describe_ending(&arena, ending, NULL);
    spool_for_command(&lease->space, past, !tell_daemon(lease, ending, &owner));
    arena_free(&arena);
}

static struct fl_ending death_just_now(const struct lease *lease)
{
    struct fl_ending ending = lease->ending;
    ending.ended_at = fl_read_clock(CLOCK_REALTIME);
    ending.hold_ns = fl_elapsed(ending.entered_at, ending.ended_at);
    return ending;
}

void lease_record_death(const struct lease *lease)
{
    struct fl_ending ending = death_just_now(lease);
    lease_record(lease, &ending);
}

void lease_note_running(const struct lease *lease)
{
    struct fl_ending ending = death_just_now(lease);
    if (!lease->is_recorded || !ending.entered_at)
        return;
    struct stat owner = owner_of_turns();
    struct arena arena = {0};
    Fairlock__Past *past = describe_past(&arena, lease->name, false, &owner);
    past->running = describe_ending(&arena, &ending, NULL);
    /* Never to a disk, which could hold up a renewal. */
    spool_in_memory(&lease->space, past, true);
    arena_free(&arena);
}
