#include "client/dashboard/gate.h"

#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sysexits.h>
#include <unistd.h>

#include "proto/text/text.h"

#define SPACE " \t\r\n"

void make_secret(char secret[SECRET_SIZE])
{
    uint8_t bytes[SECRET_SIZE / 2];
    if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes)
        err(EX_OSERR, "cannot get random bytes");
    for (size_t i = 0; i < sizeof bytes; i++)
        sprintf(secret + 2 * i, "%02x", bytes[i]);
}

static void save_token(const char *token, const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0 || dprintf(fd, "%s\n", token) < 0 || close(fd) != 0)
        err(EX_CANTCREAT, "cannot create %s", printable(path).text);
}

/* Editors add a byte-order mark and line endings, which are no part of the token. */
static bool take_token(struct gate *gate, const char *text, size_t size)
{
    const char *start = text + (strncmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0);
    start += strspn(start, SPACE);
    size_t length = 0;
    while (start[length] > ' ' && start[length] <= '~')
        length++;
    if (length == 0 || length > LONGEST_TOKEN ||
        start + length + strspn(start + length, SPACE) != text + size)
        return false;
    snprintf(gate->token, sizeof gate->token, "%.*s", (int)length, start);
    return true;
}

void gate_load_token(struct gate *gate, const char *path)
{
    make_secret(gate->token);
    FILE *file = path ? fopen(path, "re") : NULL;
    if (!file && path && errno == ENOENT)
        save_token(gate->token, path);
    else if (!file && path)
        err(EX_NOINPUT, "cannot read %s", printable(path).text);
    if (!file)
        return;
    char text[2 * LONGEST_TOKEN] = "";
    size_t size = fread(text, 1, sizeof text - 1, file);
    fclose(file);
    if (!take_token(gate, text, size))
        errx(EX_DATAERR, "%s must hold one token, of 1 to %d ASCII characters with no space",
             printable(path).text, LONGEST_TOKEN);
}

bool is_loopback(const char *host)
{
    struct in_addr four;
    struct in6_addr six;
    return (inet_pton(AF_INET, host, &four) == 1 && ntohl(four.s_addr) >> 24 == IN_LOOPBACKNET) ||
           (inet_pton(AF_INET6, host, &six) == 1 && IN6_IS_ADDR_LOOPBACK(&six));
}

static bool is_numeric(const char *host)
{
    struct in6_addr address;
    return inet_pton(AF_INET, host, &address) == 1 || inet_pton(AF_INET6, host, &address) == 1;
}

bool gate_knows_host(const struct gate *gate, const char *host_header)
{
    char host[256];
    if (!host_header || strlen(host_header) >= sizeof host)
        return false;
    /* Any port will do, since a tunnel may change it. */
    const char *start = host_header + (*host_header == '[');
    size_t length = strcspn(start, start == host_header ? ":" : "]");
    const char *port = start + length + (start[length] == ']');
    if (*port && (*port != ':' || port[1 + strspn(port + 1, "0123456789")]))
        return false;
    snprintf(host, sizeof host, "%.*s", (int)length, start);
    for (size_t i = 0; i < gate->host_count; i++) {
        if (strcasecmp(host, gate->hosts[i]) == 0)
            return true;
    }
    return strcasecmp(host, "localhost") == 0 ||
           (gate->loopback_only ? is_loopback(host) : is_numeric(host));
}

/* In a time that does not depend on where they differ. */
static bool is_token(const struct gate *gate, const char *offered)
{
    size_t length = strlen(gate->token);
    if (strlen(offered) != length)
        return false;
    volatile int difference = 0;
    for (size_t i = 0; i < length; i++)
        difference = difference | (offered[i] ^ gate->token[i]);
    return difference == 0;
}

bool gate_accepts_token(const struct gate *gate, const char *authorization, const char *from_query)
{
    static const char scheme[] = "Bearer ";
    if (authorization && strncasecmp(authorization, scheme, strlen(scheme)) == 0)
        return is_token(gate, authorization + strlen(scheme));
    return from_query && is_token(gate, from_query);
}
