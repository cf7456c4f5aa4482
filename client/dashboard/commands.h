#ifndef FAIRLOCK_CLIENT_DASHBOARD_COMMANDS_H
#define FAIRLOCK_CLIENT_DASHBOARD_COMMANDS_H

int command_history(int count, char **words);
int command_top(int count, char **words);
int command_dashboard(int count, char **words);

#endif
