/* Where the cluster is and how we are let in, from --etcd and etcdctl's own variables. */
#ifndef FAIRLOCK_CLIENT_ETCD_ACCESS_H
#define FAIRLOCK_CLIENT_ETCD_ACCESS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MOST_ENDPOINTS = 32
};

struct access {
    char endpoints[MOST_ENDPOINTS][300]; /* such as https://host:2379 */
    size_t count;
    /* Each may be NULL. */
    const char *authority, *certificate, *key;
    const char *user, *password, *token;
    bool trusts_anybody;
    bool needs_tls;
    /* Each may be 0. The first is how long a newcomer goes on trying. */
    uint64_t patience_ns, keepalive_ns, keepalive_patience_ns;
};

/* Returns what is wrong, or NULL. That never quotes a secret. */
const char *access_read(struct access *access, const char *endpoints);

#endif
