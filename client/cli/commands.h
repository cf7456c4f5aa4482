/* Each takes the words from its own name on, and returns the exit status. */
#ifndef FAIRLOCK_CLIENT_CLI_COMMANDS_H
#define FAIRLOCK_CLIENT_CLI_COMMANDS_H

int command_run(int count, char **words);
int command_flock(int count, char **words);
int command_create(int count, char **words);
int command_remove(int count, char **words);
int command_prune(int count, char **words);
int command_status(int count, char **words);
int command_trace(int count, char **words);
int command_algorithms(int count, char **words);
int command_stress(int count, char **words);

/* `top`, `dashboard` and `history`. */
int command_view(int count, char **words);

#endif
