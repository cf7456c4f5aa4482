/* Who may use the dashboard: the token, and the names that it answers to. */
#ifndef FAIRLOCK_CLIENT_DASHBOARD_GATE_H
#define FAIRLOCK_CLIENT_DASHBOARD_GATE_H

#include <stdbool.h>
#include <stddef.h>

enum {
    LONGEST_TOKEN = 256,
    MOST_HOSTS = 16,
    SECRET_SIZE = 33,
};

struct gate {
    char token[LONGEST_TOKEN + 1];
    bool loopback_only;
    const char *hosts[MOST_HOSTS];
    size_t host_count;
};

/* 128 random bits, in hexadecimal. */
void make_secret(char secret[SECRET_SIZE]);

/* Reads the token from the file, or makes one and saves it there. `path` may be NULL. */
void gate_load_token(struct gate *gate, const char *path);

/* A page elsewhere can point its own DNS name at us, but cannot change the name that it sends. */
bool gate_knows_host(const struct gate *gate, const char *host_header);

bool gate_accepts_token(const struct gate *gate, const char *authorization, const char *from_query);

/* `host` is a numeric address, without brackets. */
bool is_loopback(const char *host);

#endif
