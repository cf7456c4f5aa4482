"""How requests wait in an event loop. client/python/request.h has the other half."""

from __future__ import annotations

import asyncio
import math
import os
import threading
import weakref

from . import _core

# Each takes a descriptor, and one of the lock's process-IDs, which other processes need too.
MOST_QUEUED = 64


class Lobby:
    """Where a loop's further tasks wait, in order, while MOST_QUEUED are in one lock's queue."""

    def __init__(self) -> None:
        self._room = MOST_QUEUED
        self._waiting: dict[asyncio.Future[bool], None] = {}

    async def enter(self, deadline: float) -> bool:
        """False if the deadline comes first."""
        if self._room:
            self._room -= 1
            return True
        loop = asyncio.get_running_loop()
        admitted: asyncio.Future[bool] = loop.create_future()
        self._waiting[admitted] = None
        timer = None if deadline == math.inf else loop.call_at(deadline, _settle, admitted, False)
        try:
            return await admitted
        except BaseException:
            if admitted.done() and not admitted.cancelled() and admitted.result():
                self.leave()
            raise
        finally:
            del self._waiting[admitted]
            if timer:
                timer.cancel()

    def has_others(self) -> bool:
        return self._room < MOST_QUEUED - 1

    def leave(self) -> None:
        if not any(_settle(admitted, True) for admitted in self._waiting):
            self._room += 1


def _settle(future: asyncio.Future[bool], result: bool) -> bool:
    if future.done() or future.get_loop().is_closed():
        return False
    future.set_result(result)
    return True


class _Group:
    """Requests of one loop that share a watching thread, which ends with the last of them."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop = loop
        self.futures: dict[_core.Request, asyncio.Future[bool]] = {}
        self._pid = os.getpid()
        self._watch: _core.Watch | None = _core.Watch()
        loop.add_reader(self._watch.fileno(), self.wake_those_due)

    def has_room(self) -> bool:
        return self._watch is not None and len(self.futures) < _core.WATCH_ROOM

    def wake_those_due(self) -> None:
        if self._watch is None:
            return
        for request in self._watch.sift(list(self.futures)):
            _settle(self.futures.pop(request), True)
        if not self.futures and not self.loop.is_closed():
            self.loop.call_soon(self._end_if_idle)  # after the tasks that we have just woken

    def _end_if_idle(self) -> None:
        # A forked child shares its parent's selector.
        if self._watch and not self.futures and self._pid == os.getpid():
            self.loop.remove_reader(self._watch.fileno())
            self._watch = None


class _OfThread(threading.local):
    def __init__(self) -> None:
        self.groups: weakref.WeakSet[_Group] = weakref.WeakSet()
        self.lobbies: weakref.WeakValueDictionary[object, Lobby] = weakref.WeakValueDictionary()


_of_thread = _OfThread()


def lobby_of(lock: object) -> Lobby:
    return _of_thread.lobbies.setdefault((id(asyncio.get_running_loop()), lock), Lobby())


async def until_due(request: _core.Request) -> None:
    loop = asyncio.get_running_loop()
    group = next((each for each in _of_thread.groups if each.loop is loop and each.has_room()),
                 None) or _Group(loop)
    _of_thread.groups.add(group)
    over = group.futures[request] = loop.create_future()
    try:
        group.wake_those_due()
        await over
    finally:
        if group.futures.pop(request, None):
            group.wake_those_due()
