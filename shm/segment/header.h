/* The part of a segment that says what it is. */
#ifndef FAIRLOCK_SHM_SEGMENT_HEADER_H
#define FAIRLOCK_SHM_SEGMENT_HEADER_H

#include <sys/stat.h>

#include "shm/segment/algorithm.h"

/* What lies at the start of a segment. */
struct fl_front {
    struct fl_header header;
    struct fl_common common;
};

/* False unless it is sound. */
bool fl_front_read(int fd, const struct stat *file, struct fl_front *front);

uint64_t fl_header_checksum(const struct fl_header *header);

/* EPROTO unless some release could have written this header for a file of that size. */
int fl_header_check(const struct fl_header *header, uint64_t file_size);

/* What to call the lock: its name, or the path of its file. The header must be sound. */
void fl_header_title(const struct fl_header *header, char title[FL_MAX_NAME + 1]);

/* Finds the header's algorithm in a list that ends with NULL, or fails with EPROTO. */
int fl_header_algorithm(const struct fl_header *header, const struct fl_algorithm *const *known,
                        const struct fl_algorithm **algorithm);

#endif
