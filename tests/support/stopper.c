/* Usage: stopper PROCESS CALL COMMAND...
 * Runs the command, and sends SIGSTOP to one of its processes at that one's CALL-th system call.
 * Process 0 is the command, and N is its Nth child. The first line on standard error is the PID
 * that was stopped, or 0 if it ended first. The exit status is the command's. */
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    AT_A_CALL = SIGTRAP | 0x80,
    FOLLOW = PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE,
};

static pid_t command;
static int commands_status = -1;

/* Runs it up to its next system call or new child, passing signals on. False once it has ended. */
static bool advance(pid_t pid, enum __ptrace_request how)
{
    for (long pending = 0;;) {
        int status;
        ptrace(how, pid, 0L, pending);
        if (waitpid(pid, &status, __WALL) != pid)
            return false;
        if (!WIFSTOPPED(status)) {
            commands_status = pid == command ? status : commands_status;
            return false;
        }
        pending = WSTOPSIG(status);
        if (pending == AT_A_CALL || status >> 16)
            return true;
    }
}

static pid_t await_child(long number)
{
    unsigned long child = 0;
    ptrace(PTRACE_SETOPTIONS, command, 0L, (long)FOLLOW);
    while (number-- > 0) {
        if (!advance(command, PTRACE_CONT))
            return 0;
        ptrace(PTRACE_GETEVENTMSG, command, 0L, &child);
        waitpid((pid_t)child, NULL, __WALL);
        if (number)
            ptrace(PTRACE_DETACH, (pid_t)child, 0L, 0L);
    }
    return (pid_t)child;
}

static pid_t stop_at(pid_t pid, long call)
{
    ptrace(PTRACE_SETOPTIONS, pid, 0L, (long)PTRACE_O_TRACESYSGOOD);
    /* It halts on the way into each call and on the way out. */
    for (long halts = 2 * call; halts > 0; halts--) {
        if (!advance(pid, PTRACE_SYSCALL))
            return 0;
        /* Only now, or it could end its child before that has made a call. */
        if (pid != command && halts == 2 * call - 1)
            ptrace(PTRACE_DETACH, command, 0L, 0L);
    }
    kill(pid, SIGSTOP);
    /* If it has just been killed, its parent cannot reap it until we have. */
    if (ptrace(PTRACE_DETACH, pid, 0L, 0L) != 0)
        waitpid(pid, NULL, __WALL);
    return pid;
}

int main(int count, char **words)
{
    if (count < 4)
        abort();
    command = fork();
    if (command == 0) {
        ptrace(PTRACE_TRACEME, 0, 0L, 0L);
        dup2(STDOUT_FILENO, STDERR_FILENO);
        execvp(words[3], words + 3);
        abort();
    }
    waitpid(command, NULL, 0);
    long process = strtol(words[1], NULL, 10);
    pid_t victim = process ? await_child(process) : command;
    fprintf(stderr, "%d\n", victim ? stop_at(victim, strtol(words[2], NULL, 10)) : 0);
    if (commands_status < 0)
        waitpid(command, &commands_status, 0);
    return WIFEXITED(commands_status) ? WEXITSTATUS(commands_status)
                                      : 128 + WTERMSIG(commands_status);
}
