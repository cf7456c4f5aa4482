#include "daemon/serve/askers.h"

enum {
    MOST_SPELLS = 100
};

static void send_answer(Fairlock__History *history, void *context)
{
    struct connection *connection = context;
    Fairlock__Reply reply = FAIRLOCK__REPLY__INIT;
    reply.body_case = FAIRLOCK__REPLY__BODY_HISTORY;
    reply.history = history;
    connection_send(connection, &reply);
    if (connection->inquiry)
        connection_resume(connection);
    connection->inquiry = NULL;
}

/* So that the answer has the jobs that have just ended. */
static void look_at_locks(struct registry *registry)
{
    registry_read_changes(registry, true);
    for (int spell = 0; spell < MOST_SPELLS && !registry_catch_up(registry); spell++) {
    }
    registry_sweep(registry, false);
}

void asker_ask(const struct sources *sources, struct connection *connection,
               const Fairlock__Question *question)
{
    if (!sources->store_thread) {
        Fairlock__History none = FAIRLOCK__HISTORY__INIT;
        none.problem = "fairlockd was started with --no-history";
        send_answer(&none, connection);
        return;
    }
    if (!question->before_row)
        look_at_locks(sources->registry);
    struct inquiry *inquiry = connection->inquiry
                                  ? NULL
                                  : store_thread_ask(sources->store_thread, question,
                                                     &connection->peer, send_answer, connection);
    if (!inquiry) {
        connection_refuse(connection, "the table must be turns, minutes or findings");
        return;
    }
    connection->inquiry = inquiry;
    connection->paused = true;
}

void asker_depart(struct connection *connection)
{
    if (connection->inquiry)
        inquiry_abandon(connection->inquiry);
}
