#include "client/cli/etcd_option.h"

#include <stdlib.h>
#include <string.h>

#include "client/etcd/lease.h"

static bool looks_like_endpoints(const char *word)
{
    const char *colon = strrchr(word, ':');
    return strstr(word, "://") ||
           (*word != '-' && colon && colon[1] && !colon[1 + strspn(colon + 1, "0123456789")]);
}

const char *etcd_option(const struct command_line *line)
{
    const char *endpoints = optarg;
    if (!endpoints && optind < line->count && looks_like_endpoints(line->words[optind]))
        endpoints = line->words[optind++];
    if (!endpoints)
        endpoints = getenv("FAIRLOCK_ETCD");
    if (!endpoints || !*endpoints)
        endpoints = getenv("ETCDCTL_ENDPOINTS");
    if (!endpoints || !*endpoints)
        usage_error("--etcd needs a URL such as http://host:2379, after it or in FAIRLOCK_ETCD");
    if (strlen(endpoints) >= sizeof(struct lease){0}.endpoints)
        usage_error("the list of endpoints is longer than 4,095 bytes");
    return endpoints;
}

void check_etcd_name(const char *name)
{
    if (strstr(name, "#held"))
        usage_error("in etcd, a lock's name may not have #held in it");
}

struct companion find_etcd_program(void)
{
    return find_companion("../libexec/fairlock/fairlock-etcd");
}
