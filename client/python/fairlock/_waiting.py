"""A wait in steps, written once for asyncio, gevent, eventlet and plain threads."""

from __future__ import annotations

import errno
import functools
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
MOST_QUEUED_OVER_ALL_KEYS = 256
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
    is_vacant = False  # its caller has timed out, and may ask again


class _Lobby(dict[int, _Place]):
    """One loop's callers of one lock, or of the same keys. Those beyond `room` wait here.

    They go on one at a time, each waking the next, since a loop may run woken callers in any order.
    """

    def __init__(self, room: int) -> None:
        super().__init__()
        self.room = room
        self.waiting: OrderedDict[int, Any] = OrderedDict()  # the event of each, while it sleeps

    def enter(self, caller: int) -> _Place:
        if caller not in self:
            self.waiting[caller] = None
        self[caller] = _Place()
        return self[caller]

    async def wait(self, caller: int, scheduler: Scheduler | None, until: float) -> bool:
        if scheduler and caller in self.waiting and caller != self._next():
            event = self.waiting[caller] = self.waiting[caller] or scheduler.event()
            await scheduler.until_set(event, _left_until(until))
        if caller == self._next():
            del self.waiting[caller]
            self._wake_next()
        return caller not in self.waiting

    def leave(self, caller: int, place: _Place) -> None:
        if self.get(caller) is place:
            self._forget(caller)
            self._wake_next()

    def _next(self) -> int | None:
        return next(iter(self.waiting), None) if len(self) - len(self.waiting) < self.room else None

    def _forget(self, caller: int) -> None:
        del self[caller]
        if event := self.waiting.pop(caller, None):
            event.set()

    def _wake_next(self) -> None:
        while (caller := self._next()) is not None and self[caller].is_vacant:
            self._forget(caller)
        if caller is not None and (event := self.waiting[caller]):
            self.waiting[caller] = None
            event.set()


_lobbies: weakref.WeakValueDictionary[object, _Lobby] = weakref.WeakValueDictionary()


class _Way:
    """One caller's way through its lobbies, one after the other, and then into the queue."""

    def __init__(self, lock: Base, caller: int, scheduler: Scheduler | None) -> None:
        self.caller, self.scheduler = caller, scheduler
        settings = lock._settings
        key = id(scheduler.loop) if scheduler else caller, settings.namespace, settings.name
        self.lobbies = [_lobbies.setdefault((key, settings.keys), _Lobby(MOST_QUEUED))]
        if settings.keys:
            self.lobbies.append(_lobbies.setdefault(key, _Lobby(MOST_QUEUED_OVER_ALL_KEYS)))
        self.places: list[_Place] = []

    async def pass_lobbies(self, until: float) -> bool:
        for index, lobby in enumerate(self.lobbies):
            if index == len(self.places):
                self.places.append(lobby.enter(self.caller))
            if not await lobby.wait(self.caller, self.scheduler, until):
                return False
        return True

    def leave(self, may_come_back: bool) -> None:
        for lobby, place in zip(self.lobbies, self.places):
            place.is_vacant = may_come_back and bool(lobby.waiting)
            if self.scheduler and place.is_vacant:
                self.scheduler.later(_core.LINGER_MS / 1000,
                                     functools.partial(lobby.leave, self.caller, place))
            else:
                lobby.leave(self.caller, place)


async def _go_on(request: _core.Request, until: float, way: _Way) -> bool:
    scheduler = way.scheduler
    while await way.pass_lobbies(until):
        try:
            return request.advance(0) or await advance_until(request, until, scheduler)
        except OSError as error:
            # Our others will give theirs back.
            is_alone = len(way.lobbies[-1]) < 2
            if error.errno not in (errno.EUSERS, errno.EMFILE) or is_alone or not scheduler:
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
    way = _Way(lock, caller, scheduler)
    has_timed_out = False
    try:
        while not await _go_on(request, min(deadline, time.monotonic() + period), way):
            if time.monotonic() >= deadline:
                has_timed_out = True
                if not any(caller in lobby.waiting for lobby in way.lobbies):
                    request.time_out()
                raise lock._timeout_error()
            if cancel_check and cancel_check():
                raise lock._timeout_error("the wait was cancelled")
    finally:
        request.withdraw()
        way.leave(has_timed_out and seconds > 0)
