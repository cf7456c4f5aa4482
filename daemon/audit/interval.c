#include "daemon/audit/interval.h"

#include <stdlib.h>
#include <string.h>

#include "proto/memory/memory.h"

void intervals_make_room(struct intervals *list, size_t count)
{
    list->items = grow(list->items, &list->capacity, count, sizeof *list->items);
}

static bool precedes(const struct interval *a, const struct interval *b)
{
    if (a->enter_ns != b->enter_ns)
        return a->enter_ns < b->enter_ns;
    if (a->exit_ns != b->exit_ns)
        return a->exit_ns < b->exit_ns;
    return a->id != b->id ? a->id < b->id : a->shared < b->shared;
}

static size_t run_end(const struct intervals *list, size_t start)
{
    size_t end = start < list->count ? start + 1 : start;
    while (end < list->count && !precedes(&list->items[end], &list->items[end - 1]))
        end++;
    return end;
}

static void merge(const struct interval *from, size_t start, size_t middle, size_t end,
                  struct interval *to)
{
    size_t left = start;
    size_t right = middle;
    for (to += start; left < middle && right < end; to++)
        *to = precedes(&from[right], &from[left]) ? from[right++] : from[left++];
    to = mempcpy(to, from + left, (middle - left) * sizeof *from);
    memcpy(to, from + right, (end - right) * sizeof *from);
}

void intervals_sort(struct intervals *list, struct intervals *scratch)
{
    for (size_t middle; (middle = run_end(list, 0)) < list->count;) {
        intervals_make_room(scratch, list->count);
        for (size_t start = 0; start < list->count; middle = run_end(list, start)) {
            size_t end = run_end(list, middle);
            merge(list->items, start, middle, end, scratch->items);
            start = end;
        }
        struct intervals merged = {scratch->items, list->count, scratch->capacity};
        *scratch = (struct intervals){list->items, 0, list->capacity};
        *list = merged;
    }
}

void intervals_push_by_exit(struct intervals *heap, const struct interval *interval)
{
    size_t at = heap->count;
    intervals_append(heap, interval);
    for (; at > 0 && heap->items[(at - 1) / 2].exit_ns > interval->exit_ns; at = (at - 1) / 2) {
        heap->items[at] = heap->items[(at - 1) / 2];
        heap->items[(at - 1) / 2] = *interval;
    }
}

uint64_t intervals_drop_exited(struct intervals *heap, uint64_t by_ns)
{
    struct interval *items = heap->items;
    uint64_t permits = 0;
    while (heap->count > 0 && items[0].exit_ns <= by_ns) {
        permits += permits_of(&items[0]);
        if (--heap->count == 0)
            break;
        const struct interval *last = &items[heap->count];
        size_t at = 0;
        for (size_t child; (child = 2 * at + 1) < heap->count; at = child) {
            if (child + 1 < heap->count && items[child + 1].exit_ns < items[child].exit_ns)
                child++;
            if (items[child].exit_ns >= last->exit_ns)
                break;
            items[at] = items[child];
        }
        items[at] = *last;
    }
    return permits;
}

void intervals_free(struct intervals *list)
{
    free(list->items);
    *list = (struct intervals){0};
}

void intervals_free_with_keys(struct intervals *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i].keys);
    intervals_free(list);
}
