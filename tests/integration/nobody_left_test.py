"""Any part of a crowd is killed, or all of it. Then one newcomer comes, and nobody else."""

import itertools
import random

import pytest
from world import FILE, MS, until

IN = ("OK", "EOWNERDEAD")
NEWCOMERS = ["acquire", f"for {20000 * MS}", "try"]

# The lock's settings; what each of the crowd takes, 0 being a share; and what a newcomer may take.
CROWDS = {
    "bakery": ({}, [1, 1, 1, 1], [1]),
    "readers first": ({}, [0, 0, 1, 0], [0, 1]),
    "writer first": ({}, [1, 0, 0, 1], [0, 1]),
    "filter": ({"algorithm": "filter"}, [1, 1, 1, 1], [1]),
    "sliced": ({"algorithm": "sliced"}, [1, 1, 1, 1], [1]),
    "peterson": ({"algorithm": "peterson"}, [1, 1], [1]),
    "file": ({"flags": FILE}, [1, 0, 1, 1], [0, 1]),
    "file of readers": ({"flags": FILE}, [0, 0, 1, 0], [0, 1]),
    "permits": ({"permits": 2}, [1, 1, 1, 1], [1, 2]),
    "all behind all": ({"permits": 8}, [8, 8], [1, 2, 8]),
    "all behind some": ({"permits": 8}, [4, 1, 8, 2], [1, 2, 8]),
    "mixed": ({"permits": 7}, [5, 3, 1, 7], [1, 3, 7]),
}


def has_room(permits, held, take):
    if permits == 1:
        return not held or not any([*held, take])
    return sum(held) + take <= permits


def play(world, name, settings, takes, victims, newcomer, take, opens_early):
    def join(take):
        return world.actor(name, **settings, **({"take": take} if take > 1 else {}))

    def verb(word, take):
        return word if take else "shared_" + word

    permits = settings.get("permits", 1)
    lone = join(take) if opens_early and "peterson" not in settings.values() else None
    crowd, held = [join(each) for each in takes], {}
    for number, (actor, each) in enumerate(zip(crowd, takes)):
        if len(held) == number and has_room(permits, held.values(), each):
            held[actor.do(verb("acquire", each))] = each
        else:
            world.enqueue(actor, verb("acquire", each), name)
    # Stopped first, so that none of them tidies up after another.
    dead = [crowd[number] for number in victims]
    for actor in dead:
        actor.suspend()
    for actor in dead:
        actor.murder()
    is_torn = any(held.get(actor) for actor in dead)
    held = {actor: each for actor, each in held.items() if actor not in dead}
    waiting = [actor for actor in crowd if actor not in dead and actor not in held]
    while held and (waiting or not has_room(permits, held.values(), take)):
        held.popitem()[0].do("close")
    while waiting:
        actor = until(lambda: next((each for each in waiting if not each.is_silent()), None), 20)
        assert actor.answer() in IN
        waiting.remove(actor.do("close"))
    lone = lone or join(take)
    lone.begin(verb(newcomer, take))
    assert lone.line(patience=30).split()[0] == IN[is_torn]
    for actor in lone, *crowd:
        actor.checked or actor.end()
        actor.stdout.close()


@pytest.mark.parametrize("sample", [6, pytest.param(None, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("has_daemon", [False, True])
@pytest.mark.parametrize("crowd", CROWDS)
def test_a_lone_newcomer_gets_in(world, crowd, has_daemon, sample):
    if has_daemon:
        world.daemon()
    settings, takes, newcomers_takes = CROWDS[crowd]
    parts = [part for size in range(len(takes), 0, -1)
             for part in itertools.combinations(range(len(takes)), size)]
    scenes = list(itertools.product(parts, NEWCOMERS, newcomers_takes))
    chance = random.Random(crowd)
    # A sample has the first, in which all die and the newcomer blocks.
    for number, scene in enumerate(scenes[:1] + chance.sample(scenes[1:], sample) if sample
                                   else scenes):
        print(scene)
        play(world, f"L{number}", settings, takes, *scene, opens_early=chance.random() < 0.5)


@pytest.mark.parametrize("rounds", [8, pytest.param(200, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("has_daemon", [False, True])
def test_random_crowds_of_large_requests(world, has_daemon, rounds):
    if has_daemon:
        world.daemon()
    chance = random.Random(1)
    for number in range(rounds):
        permits = chance.randint(2, 12)
        takes = [chance.choice([1, chance.randint(1, permits), permits]) for _ in range(6)]
        scene = (takes, chance.sample(range(6), chance.randint(3, 6)), chance.choice(NEWCOMERS),
                 chance.randint(1, permits), chance.random() < 0.5)
        print(permits, scene)
        play(world, f"L{number}", {"permits": permits}, *scene)


@pytest.mark.parametrize("has_daemon", [False, True])
def test_a_command_gets_the_permits_that_a_killed_request_was_waiting_for(world, has_daemon):
    if has_daemon:
        world.daemon()
    for _ in range(5):
        world.hold("-j", "8")
    world.await_waiter(world.spawn("fairlock", "run", "--take", "all", "L", "true")).murder()
    newcomer = world.spawn("fairlock", "run", "--take", "2", "L", "echo", "in")
    assert newcomer.line(patience=30) == "in"


def test_the_daemon_clears_every_ticket_of_a_killed_request(world):
    world.daemon()
    world.actor(permits=8, take=8).do("acquire").murder()
    until(lambda: world.raised_flags() == 0, 20)
