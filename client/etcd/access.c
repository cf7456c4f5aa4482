#include "client/etcd/access.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proto/memory/memory.h"
#include "proto/text/text.h"

static char fault[512];

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value && *value ? value : NULL;
}

static const char *read_file_name(const char *name, const char **path)
{
    *path = variable(name);
    if (!*path || access(*path, R_OK) == 0)
        return NULL;
    /* Not the value, which by mistake may be the key itself. */
    snprintf(fault, sizeof fault, "cannot read the file that %s names: %s", name, strerror(errno));
    return fault;
}

static bool has_only_host_and_port(const char *text, const char *scheme, char *endpoint,
                                   size_t size)
{
    char *parts[4] = {0};
    char whole[400];
    snprintf(whole, sizeof whole, "%s%s", strstr(text, "://") ? "" : scheme, text);
    CURLU *url = must(curl_url());
    bool is_sound = !curl_url_set(url, CURLUPART_URL, whole, 0) &&
                    !curl_url_get(url, CURLUPART_SCHEME, &parts[0], 0) &&
                    !curl_url_get(url, CURLUPART_HOST, &parts[1], 0) &&
                    !curl_url_get(url, CURLUPART_PATH, &parts[2], 0) &&
                    strncmp(parts[0], "http", 4) == 0 && strcmp(parts[2], "/") == 0;
    curl_url_get(url, CURLUPART_PORT, &parts[3], 0);
    is_sound = is_sound && (size_t)snprintf(endpoint, size, "%s://%s:%s", parts[0], parts[1],
                                            parts[3] ? parts[3] : "2379") < size;
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        curl_free(parts[i]);
    curl_url_cleanup(url);
    return is_sound;
}

static const char *read_endpoints(struct access *access, const char *endpoints)
{
    const char *scheme = access->authority || access->certificate ? "https://" : "http://";
    char list[4096];
    snprintf(list, sizeof list, "%s", endpoints);
    if (strchr(list, '@'))
        return "an endpoint may not have a user or a password; set ETCDCTL_USER and "
               "ETCDCTL_PASSWORD";
    for (char *rest = list, *each; (each = strtok_r(rest, ", \t\r\n", &rest)); access->count++) {
        if (access->count == MOST_ENDPOINTS)
            return "there may be at most 32 endpoints";
        if (has_only_host_and_port(each, scheme, access->endpoints[access->count],
                                   sizeof *access->endpoints))
            continue;
        snprintf(fault, sizeof fault, "'%.300s' is not an endpoint such as http://host:2379",
                 printable(each).text);
        return fault;
    }
    return access->count ? NULL : "the list of endpoints is empty";
}

static const char *read_login(struct access *access)
{
    static char user[1024];
    if (!variable("ETCDCTL_USER"))
        return NULL;
    snprintf(user, sizeof user, "%s", variable("ETCDCTL_USER"));
    access->user = user;
    access->password = variable("ETCDCTL_PASSWORD");
    char *colon = strchr(user, ':');
    if (colon && !access->password) {
        *colon = '\0';
        access->password = colon + 1;
    }
    return access->password
               ? NULL
               : "ETCDCTL_USER needs a password: after a colon, or in ETCDCTL_PASSWORD";
}

const char *access_read(struct access *access, const char *endpoints)
{
    const char *trust = variable("ETCDCTL_INSECURE_SKIP_TLS_VERIFY");
    *access = (struct access){.trusts_anybody = trust && strchr("1tT", *trust)};
    const char *wrong = read_file_name("ETCDCTL_CACERT", &access->authority);
    wrong = wrong ? wrong : read_file_name("ETCDCTL_CERT", &access->certificate);
    wrong = wrong ? wrong : read_file_name("ETCDCTL_KEY", &access->key);
    wrong = wrong ? wrong : read_login(access);
    return wrong ? wrong : read_endpoints(access, endpoints);
}
