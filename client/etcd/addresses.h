/* The addresses of the endpoints. Names are looked up in threads of their own, and the last answer
 * is used meanwhile, so that a slow name server holds up no renewal. */
#ifndef FAIRLOCK_CLIENT_ETCD_ADDRESSES_H
#define FAIRLOCK_CLIENT_ETCD_ADDRESSES_H

#include <stdint.h>

#include "client/etcd/access.h"

struct addresses {
    char text[1024];     /* as CURLOPT_RESOLVE takes them; empty if none is known */
    const char *problem; /* why the last look-up failed, or NULL */
    bool is_awaited;     /* the first look-up has yet to end */
};

/* Starts a look-up for each endpoint whose last one ended longer ago than that. */
void addresses_refresh(const struct access *access, uint64_t age_ns);

struct addresses addresses_of(size_t endpoint);

#endif
