/* A job for campaign_test: appends "CLIENT PID TOKEN NANOSECONDS" to the file `stamps` for as long
 * as it works. The work is done by a child that ignores SIGTERM. It lasts a few milliseconds,
 * unless this job is the one to claim the file `linger`; then it lasts until that claim is removed.
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static int work(const char *client)
{
    char claim[64];
    const char *token = getenv("FAIRLOCK_TOKEN");
    int stamps = open("stamps", O_WRONLY | O_APPEND | O_CREAT, 0600);
    snprintf(claim, sizeof claim, "claim-%s", client);
    signal(SIGTERM, SIG_IGN);
    int lingers = rename("linger", claim) == 0;
    for (int step = 0; step < 3 || (lingers && access(claim, F_OK) == 0); step++) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        if (dprintf(stamps, "%s %d %s %lld\n", client, getpid(), token ? token : "0",
                    now.tv_sec * 1000000000LL + now.tv_nsec) < 0)
            return 1;
        usleep(lingers ? 5000 : 500);
    }
    return 0;
}

int main(int count, char **words)
{
    int status = 0;
    if (count != 2)
        return 2;
    if (fork() == 0)
        return work(words[1]);
    wait(&status);
    return status != 0;
}
