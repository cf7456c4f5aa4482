#include "client/etcd/access.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "proto/memory/memory.h"
#include "proto/text/text.h"
#include "shm/os/clock.h"
#include "shm/segment/names.h"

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
    const char *scheme =
        access->needs_tls || access->authority || access->certificate ? "https://" : "http://";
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

static const char *wrong_variable(const char *name, const char *why)
{
    snprintf(fault, sizeof fault, "%s %s", name, why);
    return fault;
}

static const char *read_truth(const char *name, bool *truth)
{
    const char *value = variable(name);
    if (!value)
        return NULL;
    *truth = fl_is_word(value, "true") || fl_is_word(value, "t") || fl_is_word(value, "1");
    return *truth || fl_is_word(value, "false") || fl_is_word(value, "f") || fl_is_word(value, "0")
               ? NULL
               : wrong_variable(name, "must be true or false");
}

/* As Go writes it, such as 1m30s. It keeps the longer of that and what it has. */
static const char *read_time(const char *name, uint64_t *ns)
{
    static const struct {
        const char *name;
        double ns;
    } units[] = {{"ns", 1},  {"us", 1e3}, {"\u00b5s", 1e3}, {"ms", 1e6},
                 {"s", 1e9}, {"m", 6e10}, {"h", 36e11}};
    double sum = 0;
    for (const char *next = variable(name); next && *next && strcmp(next, "0") != 0;) {
        char *end;
        double count = strtod(next, &end);
        size_t unit = 0;
        while (unit < sizeof units / sizeof *units &&
               strncmp(end, units[unit].name, strlen(units[unit].name)) != 0)
            unit++;
        if (end == next || unit == sizeof units / sizeof *units || !(count >= 0 && count < 1e12))
            return wrong_variable(name, "must be a time with its unit, such as 5s or 1m30s");
        sum += count * units[unit].ns;
        next = end + strlen(units[unit].name);
    }
    *ns = fl_max(*ns, sum < 1e17 ? (uint64_t)sum : (uint64_t)1e17);
    return NULL;
}

/* Of the rest, DEBUG, HEX and WRITE_OUT are about what etcdctl prints, and DISCOVERY_SRV_NAME and
 * INSECURE_DISCOVERY mean nothing alone. */
static const char *refuse_unsupported(void)
{
    static const char *const of_version_2[] = {"ETCDCTL_CA_FILE", "ETCDCTL_CERT_FILE",
                                               "ETCDCTL_KEY_FILE", "ETCDCTL_USERNAME"};
    static const char *const limits[] = {"ETCDCTL_MAX_REQUEST_BYTES", "ETCDCTL_MAX_RECV_BYTES"};
    const char *api = variable("ETCDCTL_API");
    for (size_t i = 0;
         api && strcmp(api, "2") == 0 && i < sizeof of_version_2 / sizeof *of_version_2; i++) {
        if (variable(of_version_2[i]))
            return wrong_variable(of_version_2[i],
                                  "is for ETCDCTL_API=2, and we speak only version 3");
    }
    for (size_t i = 0; i < sizeof limits / sizeof *limits; i++) {
        if (variable(limits[i]) && strcmp(variable(limits[i]), "0") != 0)
            return wrong_variable(limits[i], "is not supported; unset it");
    }
    return variable("ETCDCTL_DISCOVERY_SRV")
               ? wrong_variable("ETCDCTL_DISCOVERY_SRV",
                                "is not supported; unset it, and list the endpoints")
               : NULL;
}

static const char *check_secrecy(const struct access *access)
{
    for (size_t i = 0; access->needs_tls && (access->user || access->token) && i < access->count;
         i++) {
        if (strncmp(access->endpoints[i], "https", strlen("https")) != 0)
            return wrong_variable(
                "ETCDCTL_INSECURE_TRANSPORT",
                "is false, but an http:// endpoint would get the password in the clear");
    }
    return NULL;
}

const char *access_read(struct access *access, const char *endpoints)
{
    bool may_be_plain = true;
    *access = (struct access){.token = variable("ETCDCTL_AUTH_JWT_TOKEN")};
    const char *wrong = refuse_unsupported();
    wrong = wrong ? wrong : read_truth("ETCDCTL_INSECURE_SKIP_TLS_VERIFY", &access->trusts_anybody);
    wrong = wrong ? wrong : read_truth("ETCDCTL_INSECURE_TRANSPORT", &may_be_plain);
    wrong = wrong ? wrong : read_time("ETCDCTL_DIAL_TIMEOUT", &access->patience_ns);
    wrong = wrong ? wrong : read_time("ETCDCTL_COMMAND_TIMEOUT", &access->patience_ns);
    wrong = wrong ? wrong : read_time("ETCDCTL_KEEPALIVE_TIME", &access->keepalive_ns);
    wrong = wrong ? wrong : read_time("ETCDCTL_KEEPALIVE_TIMEOUT", &access->keepalive_patience_ns);
    wrong = wrong ? wrong : read_file_name("ETCDCTL_CACERT", &access->authority);
    wrong = wrong ? wrong : read_file_name("ETCDCTL_CERT", &access->certificate);
    wrong = wrong ? wrong : read_file_name("ETCDCTL_KEY", &access->key);
    wrong = wrong ? wrong : read_login(access);
    access->needs_tls = !may_be_plain;
    wrong = wrong ? wrong : read_endpoints(access, endpoints);
    return wrong ? wrong : check_secrecy(access);
}
