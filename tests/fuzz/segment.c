/* The segment validator, and then what the daemon does with a segment that passed it. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/record/ledger.h"
#include "daemon/watch/registry.h"
#include "proto/messages/lock_message.h"
#include "shm/algorithms/table.h"
#include "shm/segment/header.h"

enum {
    LARGEST_TRIED = 130 /* capacities above this only take longer */
};

static void write_segment(const char *path, const struct fl_header *header, const uint8_t *body,
                          size_t size)
{
    int fd = open(path, O_RDWR | O_CREAT | O_EXCL, 0600);
    if (fd < 0 || write(fd, header, sizeof *header) < 0 || write(fd, body, size) < 0 ||
        ftruncate(fd, (off_t)fl_key_geometry_for(header->capacity).of_journal) != 0)
        abort();
    close(fd);
}

static void audit(const struct fl_header *header, const uint8_t *body, size_t size)
{
    struct ledger ledger = {0};
    struct listener listener = ledger_listener(&ledger);
    struct registry registry = {.watcher.token = 1, .listeners = {&listener, 1}};
    char path[FL_PATH_SIZE];
    char name[FL_MAX_NAME + 1] = "";
    memcpy(name, header->name, header->name_length);
    snprintf(registry.watcher.space.name, sizeof registry.watcher.space.name, "test-fuzz-%d",
             getpid());
    fl_segment_path(&registry.watcher.space, name, path);
    write_segment(path, header, body, size);
    registry_notice(&registry, path, 0);
    if (!registry.locks || !registry.locks->checker)
        abort();
    struct arena arena = {0};
    describe_lock(&arena, registry.locks->segment, 0);
    arena_free(&arena);
    registry_sweep(&registry, false);
    unlink(path);
    registry_refresh(&registry, path);
    registry_finish(&registry);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    struct fl_header header;
    if (size < sizeof header)
        return 0;
    memcpy(&header, bytes, sizeof header);
    fl_header_check(&header, size);
    /* No fuzzer would guess these two, and what lies behind them matters most. */
    header.size = fl_geometry_for(header.capacity).size;
    header.checksum = fl_header_checksum(&header);
    const struct fl_algorithm *algorithm;
    if (fl_header_check(&header, header.size) != 0 ||
        fl_header_algorithm(&header, fl_known_algorithms, &algorithm) != 0)
        return 0;
    if (header.capacity > FL_MAX_CAPACITY || header.permits > header.capacity ||
        header.name_length > FL_MAX_NAME || algorithm->number != header.algorithm)
        abort();
    if (header.capacity <= LARGEST_TRIED)
        audit(&header, bytes + sizeof header, size - sizeof header);
    return 0;
}
