#include "client/lib/global_mutex.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shm/os/clock.h"
#include "shm/os/failure.h"

struct fl_global_mutex *fl_global_mutex;
static void (*_Atomic child_action)(void);

static void after_fork_in_child(void)
{
    if (!child_action || fl_global_mutex->pid == getpid())
        return;
    int saved_errno = errno;
    /* An emulator may not have zeroed the page. */
    *fl_global_mutex = (struct fl_global_mutex){.mutex = PTHREAD_MUTEX_INITIALIZER};
    fl_global_unlock(fl_global_lock());
    errno = saved_errno;
}

static void set_up(void)
{
    struct fl_global_mutex *page =
        mmap(NULL, sizeof *page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED || pthread_atfork(NULL, NULL, after_fork_in_child) != 0)
        return;
    /* All zeros is an unlocked mutex, whichever thread of the parent held it. */
    madvise(page, sizeof *page, MADV_WIPEONFORK);
    fl_global_mutex = page;
}

/* At loading, since a handler that is registered while a fork is under way misses that fork. */
__attribute__((constructor)) static void set_up_once(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, set_up);
}

int fl_global_mutex_prepare(void (*disown)(void))
{
    set_up_once();
    if (!fl_global_mutex)
        return fl_fail(ENOMEM, "cannot register a fork handler: out of memory");
    child_action = disown;
    return 0;
}

int fl_global_lock(void)
{
    int token;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &token);
    pthread_mutex_lock(&fl_global_mutex->mutex);
    if (fl_is_fresh_child()) {
        child_action();
        fl_global_mutex->pid = getpid();
    }
    return token;
}

void fl_global_unlock(int token)
{
    pthread_mutex_unlock(&fl_global_mutex->mutex);
    pthread_setcancelstate(token, NULL);
}

void fl_global_mutex_nap(uint64_t ns)
{
    pthread_mutex_unlock(&fl_global_mutex->mutex);
    fl_nap(ns);
    pthread_mutex_lock(&fl_global_mutex->mutex);
}
