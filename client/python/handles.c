#include "client/python/handles.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>

#define JANITORS_PERIOD (2 * MILLISECOND)

enum {
    MOST_IDLE = 64,
    MOST_IDLE_OF_A_LOCK = 4, /* each keeps one of its process-IDs from other processes */
    NAPS_AT_EXIT = 1000,
};

struct handle *all_handles;
size_t most_idle_transients = MOST_IDLE;
unsigned epoch;

static struct handle *idle[MOST_IDLE]; /* the oldest first */
static size_t idle_count;
static size_t lingering_count;

/* For the thread that ends lingering requests, which must not wait for the GIL. It guards changes
 * to `all_handles`, and the whole of a handle that lingers. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static bool has_janitor;

uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 * MILLISECOND + (uint64_t)now.tv_nsec;
}

static void nap(uint64_t ns)
{
    nanosleep(&(struct timespec){.tv_nsec = (long)ns}, NULL);
}

int handle_lend(struct handle *handle, int fd)
{
    struct stat file;
    if (fstat(fd, &file) != 0 || (handle->lent_fd = fcntl(fd, F_DUPFD_CLOEXEC, 3)) < 0)
        return errno;
    handle->lent_device = file.st_dev;
    handle->lent_inode = file.st_ino;
    return fairlock_use_file(handle->lock, handle->lent_fd);
}

static void close_lent(struct handle *handle)
{
    /* The program may have closed it, and opened another file. */
    struct stat file;
    if (handle->lent_fd >= 0 && fstat(handle->lent_fd, &file) == 0 &&
        file.st_ino == handle->lent_inode && file.st_dev == handle->lent_device)
        close(handle->lent_fd);
    handle->lent_fd = -1;
}

static void shut(struct handle *handle)
{
    fairlock_close(handle->lock);
    handle->lock = NULL;
    close_lent(handle);
}

struct handle *handle_adopt(const struct handle *opened)
{
    struct handle *handle = malloc(sizeof *handle);
    if (!handle)
        return NULL;
    memcpy(handle, opened, sizeof *handle);
    Py_XINCREF(handle->settings);
    Py_XINCREF(handle->keys);
    handle->epoch = epoch;
    handle->next = all_handles;
    pthread_mutex_lock(&mutex);
    all_handles = handle;
    pthread_mutex_unlock(&mutex);
    return handle;
}

void handle_close(struct handle *handle)
{
    struct handle **link = &all_handles;
    while (*link != handle)
        link = &(*link)->next;
    pthread_mutex_lock(&mutex);
    *link = handle->next;
    pthread_mutex_unlock(&mutex);
    Py_XDECREF(handle->settings);
    Py_XDECREF(handle->keys);
    PyThreadState *thread = PyEval_SaveThread();
    shut(handle);
    free(handle);
    PyEval_RestoreThread(thread);
}

static bool is_like(const struct handle *handle, const struct handle *wanted)
{
    return handle->name_hash == wanted->name_hash && handle->epoch == epoch &&
           PyObject_RichCompareBool(handle->settings, wanted->settings, Py_EQ) == 1;
}

static bool has_same_keys(const struct handle *handle, const struct handle *wanted)
{
    return handle->keys && wanted->keys
               ? PyObject_RichCompareBool(handle->keys, wanted->keys, Py_EQ) == 1
               : handle->keys == wanted->keys;
}

int handle_select(struct handle *handle, PyObject *keys)
{
    if (!keys && !handle->keys)
        return 0;
    fairlock_key each[FAIRLOCK_MAX_KEYS];
    uint32_t count = keys ? (uint32_t)PyTuple_Size(keys) : 0;
    for (uint32_t i = 0; i < count && i < FAIRLOCK_MAX_KEYS; i++) {
        PyObject *key = PyTuple_GetItem(keys, i);
        each[i] = (fairlock_key){PyBytes_AsString(key), (size_t)PyBytes_Size(key)};
    }
    PyObject *earlier = handle->keys;
    handle->keys = Py_XNewRef(keys);
    Py_XDECREF(earlier);
    return fairlock_select(handle->lock, each, count);
}

static struct handle *take_at(size_t index)
{
    struct handle *handle = idle[index];
    memmove(&idle[index], &idle[index + 1], (--idle_count - index) * sizeof(struct handle *));
    return handle;
}

struct handle *idle_take(const struct handle *wanted)
{
    for (size_t i = idle_count; i-- > 0;) {
        if (is_like(idle[i], wanted))
            return take_at(i);
    }
    return NULL;
}

void idle_keep(struct handle *handle)
{
    if (handle->lent_fd >= 0)
        fairlock_use_file(handle->lock, -1);
    close_lent(handle);
    size_t namesakes = 0;
    size_t transients = 0;
    size_t index = idle_count;
    bool is_full = false;
    while (index > 0 && !is_full) {
        namesakes += idle[--index]->name_hash == handle->name_hash;
        transients += idle[index]->is_transient && handle->is_transient;
        is_full = namesakes == MOST_IDLE_OF_A_LOCK || transients == most_idle_transients;
    }
    struct handle *oldest = is_full || idle_count == MOST_IDLE ? take_at(index) : NULL;
    idle[idle_count++] = handle;
    if (oldest)
        handle_close(oldest);
}

void idle_close(const void *object)
{
    for (size_t i = 0; i < idle_count;) {
        if (object && idle[i]->object != object) {
            i++;
            continue;
        }
        handle_close(take_at(i));
        i = 0; /* another thread may have moved the rest */
    }
}

static void *end_lingering(void *nothing)
{
    for (bool has_work = true; has_work;) {
        nap(JANITORS_PERIOD);
        has_work = false;
        pthread_mutex_lock(&mutex);
        uint64_t now = now_ns();
        for (struct handle *each = all_handles; each; each = each->next) {
            if (!each->lingers_until || !each->lock)
                continue;
            if (each->lingers_until <= now ||
                (each->gives_way && fairlock_await(each->lock, 0) != EINPROGRESS))
                shut(each);
            has_work |= each->lock != NULL;
        }
        has_janitor = has_work;
        pthread_mutex_unlock(&mutex);
    }
    return nothing;
}

static bool start_janitor(void)
{
    pthread_t thread;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&thread, NULL, end_lingering, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return !error && pthread_detach(thread) == 0;
}

void linger(struct handle *handle)
{
    /* Or requests that time out behind one that lingers could keep a free lock idle for ever. */
    handle->gives_way = !fairlock_is_busy(handle->lock);
    pthread_mutex_lock(&mutex);
    handle->lingers_until = now_ns() + LINGER_MS * MILLISECOND;
    has_janitor = has_janitor || start_janitor();
    if (!has_janitor)
        shut(handle);
    pthread_mutex_unlock(&mutex);
    lingering_count++;
}

static bool is_ours_or_in_the_way(const struct handle *each, const struct handle *wanted,
                                  bool is_try)
{
    return !wanted || !each->lock || each->epoch != epoch ||
           (each->name_hash == wanted->name_hash &&
            (each->owner == wanted->owner || (is_try && fairlock_ahead(each->lock) == 0)));
}

struct handle *take_up(const struct handle *wanted, bool is_try)
{
    while (lingering_count) {
        pthread_mutex_lock(&mutex);
        struct handle *each = all_handles;
        while (each && !(each->lingers_until && is_ours_or_in_the_way(each, wanted, is_try)))
            each = each->next;
        if (each)
            each->lingers_until = 0;
        pthread_mutex_unlock(&mutex);
        if (!each)
            break;
        lingering_count--;
        if (wanted && each->lock && each->owner == wanted->owner && is_like(each, wanted) &&
            has_same_keys(each, wanted) && (each->lent_fd < 0) == (wanted->lent_fd < 0))
            return each;
        handle_close(each);
    }
    return NULL;
}

void handles_after_fork(void)
{
    epoch++;
    mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    has_janitor = false;
    for (struct handle *each = all_handles; each; each = each->next) {
        /* The janitor may have been half way through closing it. */
        each->lock = each->lingers_until ? NULL : each->lock;
        close_lent(each);
    }
}

void handles_at_exit(uint64_t exiting_thread)
{
    int naps = 0;
    pthread_mutex_lock(&mutex);
    for (struct handle *each = all_handles; each; each = each->next) {
        if (each->epoch != epoch || (each->depth && each->thread && each->thread != exiting_thread))
            continue;
        for (; each->is_in_library && naps < NAPS_AT_EXIT; naps++) {
            fairlock_cancel(each->lock);
            nap(MILLISECOND);
        }
        if (!each->is_in_library)
            shut(each);
    }
    epoch++;
    pthread_mutex_unlock(&mutex);
}
