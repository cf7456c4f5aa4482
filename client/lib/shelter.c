#include "client/lib/shelter.h"

#include <pthread.h>

#include "shm/failure.h"

static pthread_mutex_t shelter = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t registration = PTHREAD_ONCE_INIT;
static int registration_error;
static void (*child_action)(void);

static void lock_shelter(void)
{
    pthread_mutex_lock(&shelter);
}

static void unlock_shelter(void)
{
    pthread_mutex_unlock(&shelter);
}

static void after_fork_in_child(void)
{
    if (child_action)
        child_action();
    unlock_shelter();
}

static void register_handlers(void)
{
    registration_error = pthread_atfork(lock_shelter, unlock_shelter, after_fork_in_child);
}

int fl_shelter_enter(void)
{
    int token;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &token);
    pthread_once(&registration, register_handlers);
    lock_shelter();
    return token;
}

void fl_shelter_leave(int token)
{
    unlock_shelter();
    pthread_setcancelstate(token, NULL);
}

int fl_shelter_on_fork(void (*in_child)(void))
{
    child_action = in_child;
    return registration_error ? fl_fail(registration_error, "cannot register fork handlers") : 0;
}
