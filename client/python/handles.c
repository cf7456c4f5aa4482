#include "client/python/handles.h"

#include "client/python/python.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_IDLE = 64,
    MOST_IDLE_OF_A_LOCK = 4, /* each keeps one of its process-IDs from other processes */
};

unsigned fork_count;

static struct handle *idle[MOST_IDLE]; /* the oldest first */
static size_t idle_count;

void handle_close(struct handle *handle)
{
    PyThreadState *thread = PyEval_SaveThread();
    fairlock_close(handle->lock);
    free(handle);
    PyEval_RestoreThread(thread);
}

static struct handle *take_at(size_t index)
{
    struct handle *handle = idle[index];
    memmove(&idle[index], &idle[index + 1], (--idle_count - index) * sizeof *idle);
    return handle;
}

struct handle *idle_take(const void *object)
{
    for (size_t i = idle_count; i-- > 0;) {
        if (idle[i]->object == object && !handle_is_inherited(idle[i]))
            return take_at(i);
    }
    return NULL;
}

void idle_keep(struct handle *handle)
{
    size_t namesakes = 0;
    size_t index = idle_count;
    while (index > 0 && namesakes < MOST_IDLE_OF_A_LOCK)
        namesakes += idle[--index]->name_hash == handle->name_hash;
    struct handle *oldest =
        namesakes == MOST_IDLE_OF_A_LOCK || idle_count == MOST_IDLE ? take_at(index) : NULL;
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
