/* --etcd, which `run` and `status` share. Its value may be left to the environment. */
#ifndef FAIRLOCK_CLIENT_CLI_ETCD_OPTION_H
#define FAIRLOCK_CLIENT_CLI_ETCD_OPTION_H

#include "client/cli/companion.h"
#include "proto/text/arguments.h"

/* The endpoints. Takes the next word if that looks like one. */
const char *etcd_option(const struct command_line *line);

/* Refuses a name whose keys would be taken for another lock's. */
void check_etcd_name(const char *name);

struct companion find_etcd_program(void);

#endif
