"""A wait in steps, written once for asyncio, gevent, eventlet and plain threads."""

from __future__ import annotations

import errno
import itertools
import math
import resource
import time
import weakref
from collections import OrderedDict
from typing import TYPE_CHECKING, Any, Callable, Coroutine, TypeVar

from . import _core

if TYPE_CHECKING:
    from ._base import Base

_Result = TypeVar("_Result")

# Each takes descriptors, and one of the lock's process-IDs, which other processes need too.
MOST_QUEUED = 64
AN_INSTANT = 1e-9
POLL_PERIOD = 0.05

numbers: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
_watched: set[_core.Request] = set()


def number_of(caller: object) -> int:
    return numbers.get(caller) or numbers.setdefault(caller, _core.number(False))


def eighth_of_descriptors() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 8


class Scheduler:
    """What runs others while one waits. For seconds, None is for ever."""

    def __init__(self, loop: Any) -> None:
        self.loop = loop

    def event(self) -> Any:
        raise NotImplementedError

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        raise NotImplementedError

    async def until_readable(self, fd: int, seconds: float | None) -> None:
        raise NotImplementedError

    async def until_set(self, event: Any, seconds: float | None) -> None:
        event.wait(seconds)


def run(steps: Coroutine[Any, Any, _Result]) -> _Result:
    """Without asyncio, nothing suspends a coroutine."""
    try:
        steps.send(None)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]
    raise AssertionError


def _left_until(deadline: float, most: float = math.inf) -> float | None:
    seconds = max(0, min(deadline - time.monotonic(), most))
    return seconds if seconds < 1e9 else None


async def advance_until(request: _core.Request, deadline: float,
                        scheduler: Scheduler | None) -> bool:
    """True once the request holds the lock."""
    if not scheduler:
        return request.advance(max(deadline - time.monotonic(), AN_INSTANT))
    # A descriptor only saves time, so most of them are left for what cannot do without.
    may_watch = len(_watched) < eighth_of_descriptors()
    try:
        while time.monotonic() < deadline:
            if may_watch and (fd := request.descriptor()) >= 0:
                _watched.add(request)
                await scheduler.until_readable(fd, _left_until(deadline))
            else:
                await scheduler.until_set(scheduler.event(), _left_until(deadline, POLL_PERIOD))
            if request.advance(0):
                return True
    finally:
        _watched.discard(request)
    return request.advance(AN_INSTANT)


class _Place:
    event: Any = None  # while it waits for room in the queue
    is_vacant = False


class _Lobby(OrderedDict[int, _Place]):
    """One loop's callers of one lock, in order. Only the first MOST_QUEUED are in its queue."""

    def enter(self, caller: int, scheduler: Scheduler | None) -> _Place:
        place, earlier = _Place(), self.get(caller)
        self[caller] = place
        if earlier:
            place.event = earlier.event
        elif scheduler and len(self) > MOST_QUEUED:
            place.event = scheduler.event()
        return place

    def leave(self, caller: int, place: _Place) -> None:
        if self.get(caller) is not place:
            return
        del self[caller]
        while len(self) >= MOST_QUEUED:
            caller, last = next(itertools.islice(self.items(), MOST_QUEUED - 1, None))
            event, last.event = last.event, None
            if not event:
                return
            if not last.is_vacant:
                event.set()
                return
            del self[caller]


_lobbies: weakref.WeakValueDictionary[object, _Lobby] = weakref.WeakValueDictionary()


async def _go_on(request: _core.Request, until: float, place: _Place, lobby: _Lobby,
                 scheduler: Scheduler | None) -> bool:
    if scheduler and place.event:
        await scheduler.until_set(place.event, _left_until(until))
    while not place.event:
        try:
            return request.advance(0) or await advance_until(request, until, scheduler)
        except OSError as error:
            # Our others will give theirs back.
            if error.errno not in (errno.EUSERS, errno.EMFILE) or len(lobby) < 2 or not scheduler:
                raise
        if time.monotonic() >= until:
            break
        await scheduler.until_set(scheduler.event(), _left_until(until, 0.2))
    return False


async def queue(lock: Base, request: _core.Request, caller: int, seconds: float,
                scheduler: Scheduler | None, cancel_check: Callable[[], bool] | None,
                period: float | None) -> None:
    """Returns once the caller holds the lock. `cancel_check` is asked once each `period`."""
    if lock._depth(caller) and request.advance(0):
        return
    period = period or POLL_PERIOD if cancel_check else math.inf
    deadline = math.inf if seconds < 0 else time.monotonic() + seconds
    key = id(scheduler.loop) if scheduler else caller, lock._settings.namespace, lock._settings.name
    lobby = _lobbies.setdefault(key, _Lobby())
    place = lobby.enter(caller, scheduler)
    try:
        while not await _go_on(request, min(deadline, time.monotonic() + period), place, lobby,
                               scheduler):
            if time.monotonic() >= deadline:
                place.is_vacant = seconds > 0 and len(lobby) > MOST_QUEUED
                if not place.event:
                    request.time_out()
                raise lock._timeout_error()
            if cancel_check and cancel_check():
                raise lock._timeout_error("the wait was cancelled")
    finally:
        request.withdraw()
        if scheduler and place.is_vacant:
            scheduler.later(_core.LINGER_MS / 1000, lambda: lobby.leave(caller, place))
        else:
            lobby.leave(caller, place)
