/* What the program can be started as. */
#ifndef FAIRLOCK_CLIENT_ETCD_COMMANDS_H
#define FAIRLOCK_CLIENT_ETCD_COMMANDS_H

/* With the descriptors of lease.h. */
int be_agent(void);

/* `name` may be NULL. `form` is "json", "names" or "table". */
int show_status(const char *endpoints, const char *form, const char *name);

#endif
