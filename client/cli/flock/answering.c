#include "client/cli/flock/answering.h"

#include <pthread.h>
#include <signal.h>

#include "client/lib/internal.h"
#include "shm/os/clock.h"
#include "shm/queue/bell.h"
#include "shm/queue/passing.h"

/* Soon enough that nobody calls the roll. */
#define PERIOD (80 * FL_MILLISECOND)

static pthread_t thread;
static bool is_started;
static fl_bell ending;
static uint32_t token;

static void *answer(void *queue)
{
    while (ending == token) {
        fl_answer_call(fl_handle_segment(queue), fairlock_id(queue));
        fl_bell_sleep(&ending, token, fl_deadline_after(PERIOD));
    }
    return NULL;
}

void answering_start(fairlock *queue)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    token = fl_bell_announce(&ending);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    is_started = pthread_create(&thread, NULL, answer, queue) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

void answering_stop(void)
{
    if (!is_started)
        return;
    is_started = false;
    fl_bell_ring(&ending);
    pthread_join(thread, NULL);
}
