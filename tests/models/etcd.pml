/* Two hosts' turns at a lock in etcd, client/etcd/agent.c, over an ideal etcd.
 *
 * Times count down together. A renewal may take any time on its way there and back, and may be
 * answered by a deposed leader, to no effect. With REVOKES a lease may also end early, and its holder
 * need never hear of that. To keep the search small, host 1's renewals take no time.
 * A keeper acts before time goes on: no host is frozen. */

#define TTL 4
#define MARGIN 1
#ifdef FAULT_SHORT_EXPIRY
#define EXPIRY (TTL - 1)
#else
#define EXPIRY TTL
#endif
#ifndef REVOKES
#define REVOKES 0
#endif

#define me _pid
#define other (1 - _pid)
#define MUST_ACT(id) (working[id] && sure[id] <= MARGIN)
#define COUNT_DOWN(time) time = (time > 0 -> time - 1 : 0)

mtype = { IDLE, QUEUED, MARKED, SENT, SERVED, SERVED_BY_DEPOSED };

/* In etcd. */
byte lease[2]; /* time left; its key goes with it */
bool is_first[2];
bool mark[2];
byte expiry[2]; /* time left to an orphan's mark, or 0 if it has no lease */
bool died;

/* On the hosts. */
byte sure[2];    /* how long the lease is known to last */
byte since[2];   /* TTL, less the age of the renewal under way */
bool working[2];
byte revokes;

bool unfinished; /* only the properties depend on this */
hidden byte i, overlaps, death_missed;

inline drop_key(id) {
    lease[id] = 0;
    is_first[id] = false;
    is_first[1 - id] = lease[1 - id] > 0
}

inline drop_mark(id) {
    mark[id] = false;
    expiry[id] = 0
}

active [2] proctype host() {
    mtype at = IDLE, renewal = IDLE;
    bool sees_orphan, is_told;

    do
    :: d_step { at == IDLE && !lease[me] && !mark[me] ->
            lease[me] = TTL; sure[me] = TTL; is_first[me] = !lease[other];
            renewal = IDLE; at = QUEUED }
    :: d_step { me == 1 && at != IDLE && lease[me] -> lease[me] = TTL; sure[me] = TTL }
    :: d_step { me == 0 && at != IDLE && renewal == IDLE -> since[me] = TTL; renewal = SENT }
    :: d_step { renewal == SENT && lease[me] -> lease[me] = TTL; renewal = SERVED }
    :: d_step { renewal == SENT -> renewal = SERVED_BY_DEPOSED }
#ifdef FAULT_TRUSTS_ANY_LEADER
    :: d_step { renewal == SERVED_BY_DEPOSED && lease[me] -> renewal = SERVED }
#endif
    :: d_step { renewal == SERVED && lease[me] ->
#ifdef FAULT_COUNTS_FROM_ANSWER
            since[me] = TTL;
#endif
            sure[me] = since[me]; since[me] = 0; renewal = IDLE }
    :: d_step { renewal != IDLE -> since[me] = 0; renewal = IDLE }
    :: d_step { at == QUEUED && is_first[me] ->
            mark[me] = true; sees_orphan = mark[other]; is_told = died; at = MARKED }
    :: d_step { at == MARKED && sees_orphan && mark[other] && !lease[other] && !expiry[other] ->
            expiry[other] = EXPIRY; died = true }
    :: d_step { at == MARKED && sees_orphan && lease[me] && !mark[other] ->
            is_told = died; sees_orphan = false }
    :: d_step { at == MARKED && !working[me] && !sees_orphan && sure[me] > MARGIN ->
            overlaps = working[other];
            assert(!overlaps);
            death_missed = unfinished && !is_told;
            assert(!death_missed);
            working[me] = true }
    :: d_step { working[me] && !MUST_ACT(me) ->
            working[me] = false; unfinished = false; died = died && !mark[me]; drop_mark(me);
            drop_key(me); at = IDLE }
    /* The keeper ends the job, or the host dies; and the agent may get to say so. */
    :: d_step { working[me] -> working[me] = false; unfinished = true; died = true; drop_mark(me);
            drop_key(me); at = IDLE }
    :: d_step { working[me] -> working[me] = false; unfinished = true; at = IDLE }
    :: d_step { at != IDLE && !working[me] && !lease[me] -> drop_mark(me); at = IDLE }
    :: d_step { lease[me] && revokes < REVOKES -> revokes++; drop_key(me) }
    od
}

active proctype clock() {
    do
    :: d_step { !MUST_ACT(0) && !MUST_ACT(1) ->
            for (i : 0 .. 1) {
                if
                /* etcdctl would enter now. */
                :: lease[i] == 1 -> overlaps = working[i]; assert(!overlaps); drop_key(i)
                :: lease[i] > 1 -> lease[i]--
                :: else
                fi;
                if
                :: expiry[i] == 1 -> drop_mark(i)
                :: else -> COUNT_DOWN(expiry[i])
                fi;
                COUNT_DOWN(sure[i]);
                COUNT_DOWN(since[i])
            }
            i = 0 }
    od
}
