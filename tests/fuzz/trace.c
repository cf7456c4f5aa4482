/* The trace reader, and the checker on whatever it lets through. */
#include <stdlib.h>

#include "daemon/check/check.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    FILE *file = fmemopen((void *)bytes, size, "r");
    if (!file)
        return 0;
    struct trace_file trace = trace_file_read(file);
    fclose(file);
    if (*trace.error.text && strncmp(trace.error.text, "line ", strlen("line ")) != 0)
        abort();
    for (struct traced_lock *lock = trace.locks; lock; lock = lock->hh.next) {
        struct arena arena = {0};
        size_t count = lock->intervals.count;
        struct checker_rules rules = {.permits = 1, .first_come_first_served = true};
        if (check_lock(&arena, lock, rules)->intervals != count)
            abort();
        arena_free(&arena);
    }
    trace_file_free(&trace);
    return 0;
}
