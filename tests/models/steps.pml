/* The steps that are the same for every lock: options of the loop in a model's process. */

:: d_step { at == IDLE -> at = STOPPED }
/* All end together, so an invalid end state is one in which somebody waits for ever. */
:: at == STOPPED && timeout -> break

/* The hold, or the place in the queue, counts until the last moment. */
:: d_step { at == LEAVE ->
        if
        :: !cleaning -> depart(); forget()
        :: else
        fi;
        DROP(flags, slot);
        lowered();
        tidy() }

/* passing.c. Exclusion may not depend on the judgement, so here anybody is passed at any moment. */
#if PASSES
:: d_step { passes_left && PASSABLE(me) -> passes_left--; pass(me) }
#if BELLS
/* The chance of being passed must not hide a deadlock. */
:: d_step { passes_left && asleep[me] != NONE -> passes_left = 0 }
#endif
#endif
#if STOPS
/* A waiter may stop for ever wherever it can be passed, and a parked one then passes it. */
:: d_step { stops_left && PASSABLE(me) && HAS(asking, me) && HAS(owned, me) ->
        stops_left--;
        ADD(frozen, me);
        scan[me] = 0;
        unpark(FROZEN);
        depart();
        forget();
        tidy() }
#ifndef FAULT_NOBODY_PASSES
#define CAN_PASS(id) (at == PARK && !HAS(RELEASED, me) && HAS(frozen, id) && PASSABLE(id))
:: d_step { CAN_PASS(0) -> pass(0); unpark(LOOK) }
:: d_step { CAN_PASS(1) -> pass(1); unpark(LOOK) }
#if N > 2
:: d_step { CAN_PASS(2) -> pass(2); unpark(LOOK) }
#endif
#define MUST_PASS (CAN_PASS(0) || CAN_PASS(1) || CAN_PASS(N - 1))
#endif
#endif
#ifndef MUST_PASS
#define MUST_PASS false
#endif

/* parking.c */
#if QUITTERS
:: d_step { at == PARK && HAS(QUITTERS, me) -> again = false; unpark(WITHDRAW) }
#endif
#if BELLS
:: d_step { at == PARK && token[me] != bell ->
        ADD(announced, bell);
        token[me] = bell;
#ifdef FAULT_NO_SECOND_LOOK
        skip
#else
        look_after_announcing()
#endif
    }
:: d_step { at == PARK && token[me] == bell -> asleep[me] = bell; token[me] = NONE; unpark(LOOK) }
#ifndef LIVENESS
/* A spin, and a sleep cut short. Neither can rescue a process that chose the sleep above. */
:: d_step { at == PARK -> unpark(LOOK) }
:: d_step { at == PARK && token[me] == bell -> token[me] = NONE; unpark(LOOK) }
#endif
#elif defined(LIVENESS) && !defined(FAULT_NO_PROBE)
:: d_step { at == PARK && !(suspects & ~owned) && !MUST_PASS -> unpark(LOOK) }
#else
:: d_step { at == PARK -> unpark(LOOK) }
#endif

#if BELLS
/* bell.c. The two loads of fl_bell_ring are one: the second only narrows a race. */
:: d_step { at == RING_LOAD || at == RING_ALWAYS ->
        if
        :: HAS(announced, ringing) -> expected[me] = ringing; at = RING_EXCHANGE
        :: !HAS(announced, ringing) && at == RING_ALWAYS -> at = RING_WAKE
        :: else -> rung()
        fi }
:: d_step { at == RING_EXCHANGE ->
        if
        :: expected[me] == ringing ->
            DROP(announced, ringing);
            EACH(i) {
#ifndef FAULT_TOKEN_STAYS_CURRENT
                token[i] = (token[i] == ringing -> NONE : token[i]);
#endif
                expected[i] = (expected[i] == ringing -> NONE : expected[i])
            }
        :: else
        fi;
        at = RING_WAKE }
:: d_step { at == RING_WAKE ->
        EACH(i) { asleep[i] = (asleep[i] == ringing -> NONE : asleep[i]) }
        rung() }
#endif

#if DEATHS
:: d_step { deaths_left && at != IDLE && at != STOPPED && at != DEAD && at != FROZEN ->
        deaths_left--;
        DROP(owned, me);
        reading[me] = NONE;
        expected[me] = NONE;
        asleep[me] = NONE;
        scan[me] = 0;
        slot = me;
        cleaning = false;
        again = false;
        rung();
        unpark(DEAD);
        depart();
        forget();
        tidy() }
#if BELLS
/* The chance of a death must not hide a deadlock. */
:: d_step { deaths_left && asleep[me] != NONE -> deaths_left = 0 }
/* The timer runs only until the dead are reaped: after that, the bells must be enough. */
:: d_step { asleep[me] != NONE && (named & ~owned) -> asleep[me] = NONE }
#endif

/* slots.c. A quitter past its deadline may probe more than the usual suspects. */
#define CAN_REAP(id) (at == PARK && !HAS(owned, id) && (HAS(suspects, id) || HAS(QUITTERS, me)))
#ifndef FAULT_NO_PROBE
:: d_step { CAN_REAP(0) -> reap(0) }
:: d_step { CAN_REAP(1) -> reap(1) }
#if N > 2
:: d_step { CAN_REAP(2) -> reap(2) }
#endif
#endif
:: d_step { at == READ_PID ->
        if
        :: !HAS(named, slot) -> at = CLEANED
#ifdef FAULT_REAPER_TRUSTS_BELL
        :: else -> at = CLEAR_PID
#else
        :: else -> ring(RING_ALWAYS, slot, (BELLS && USES_DOOR -> RING_DOOR_ALWAYS : CLEAR_PID))
#endif
        fi }
:: d_step { at == RING_DOOR_ALWAYS -> ring(RING_ALWAYS, DOOR, CLEAR_PID) }
:: d_step { at == CLEAR_PID -> DROP(named, slot); at = CLEANED }
:: d_step { at == CLEANED ->
        if
        :: slot == me && HAS(owned, me) -> ADD(named, me); at = IDLE
        :: slot == me && !HAS(owned, me) -> at = TAKE_SLOT
        :: slot != me && (suspects & ~owned) -> at = PARK
        :: else -> unpark(LOOK)
        fi;
        reading[me] = NONE;
        slot = me;
        cleaning = false }

:: d_step { at == DEAD -> at = STOPPED }
#ifdef REUSE
/* A newcomer reaps the slot if it looks owned, locks it, and cleans it again. */
:: d_step { at == DEAD && HAS(named, me) -> reap(me) }
:: d_step { (at == TAKE_SLOT || at == DEAD && !HAS(named, me)) &&
            reading[0] != me && reading[1] != me && reading[N - 1] != me ->
        ADD(owned, me);
        cleaning = true;
        at = WITHDRAW }
#endif
#endif
