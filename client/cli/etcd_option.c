#include "client/cli/etcd_option.h"

#include <stdlib.h>
#include <string.h>

#include "client/etcd/lease.h"
#include "proto/text/text.h"

static const char *default_endpoints(void)
{
    const char *ours = getenv("FAIRLOCK_ETCD");
    const char *endpoints = ours && *ours ? ours : getenv("ETCDCTL_ENDPOINTS");
    return endpoints && *endpoints ? endpoints : NULL;
}

/* Of the word after --etcd, which may instead be the lock's name. A wrong guess would take the
 * wrong lock, or send a password to the wrong host. */
static bool is_list_of_endpoints(const char *word)
{
    const char *colon = strrchr(word, ':');
    if (*word == '-' || !colon)
        return false;
    if (word[strlen(word) - 1] == ',')
        usage_error("the endpoints after --etcd end in a comma; list them without spaces");
    if (strstr(word, "://") || strcmp(colon, ":2379") == 0)
        return true;
    bool has_port = colon[1] && !colon[1 + strspn(colon + 1, "0123456789")];
    if (has_port && default_endpoints())
        usage_error("'%s' could be an endpoint or the lock's name; put http:// or https:// before "
                    "an endpoint, or -- before a name",
                    printable(word).text);
    return has_port;
}

const char *etcd_option(const struct command_line *line)
{
    const char *endpoints = optarg;
    if (!endpoints && optind < line->count && is_list_of_endpoints(line->words[optind]))
        endpoints = line->words[optind++];
    if (!endpoints || !*endpoints)
        endpoints = default_endpoints();
    if (!endpoints)
        usage_error("--etcd needs a URL such as http://host:2379, after it or in FAIRLOCK_ETCD%s",
                    getenv("ETCDCTL_DISCOVERY_SRV") ? "; ETCDCTL_DISCOVERY_SRV is not supported"
                                                    : "");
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
