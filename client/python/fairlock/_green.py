"""The green threads of gevent and eventlet. Any other greenlet counts as its thread."""

from __future__ import annotations

import contextlib
import sys
from sys import modules
from typing import Any, Callable

from . import _core
from ._waiting import Scheduler, number_of


class _TimeIsUp(Exception):
    pass


class Gevent(Scheduler):
    def event(self) -> Any:
        return __import__("gevent.event").event.Event()

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        modules["gevent"].spawn_later(seconds, action)

    async def until_readable(self, fd: int, seconds: float | None) -> None:
        with contextlib.suppress(_TimeIsUp):
            __import__("gevent.socket").socket.wait_read(fd, seconds, _TimeIsUp())


class Eventlet(Scheduler):
    def event(self) -> Any:
        # Not its threading.Event: on Python 3.13, to import that in a green thread fails.
        event = modules["eventlet.event"].Event()
        event.set = event.send
        return event

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        modules["eventlet"].spawn_after(seconds, action)

    async def until_readable(self, fd: int, seconds: float | None) -> None:
        with contextlib.suppress(_TimeIsUp):
            modules["eventlet.hubs"].trampoline(fd, read=True, timeout=seconds,
                                                timeout_exc=_TimeIsUp)


def _hubs() -> list[Scheduler]:
    """Those that this thread has already. To ask in the public way would make one."""
    gevent = getattr(modules.get("gevent._hub_local"), "get_hub_if_exists", lambda: None)()
    eventlet = getattr(getattr(modules.get("eventlet.hubs"), "_threadlocal", None), "hub", None)
    return ([] if gevent is None else [Gevent(gevent)]) + (
        [] if eventlet is None else [Eventlet(eventlet.greenlet)])


def current() -> tuple[int, Scheduler | None]:
    """The caller's number, and what lets others run while it waits."""
    hubs = _hubs() if "greenlet" in modules and not sys.is_finalizing() else []
    greenlet = modules["greenlet"].getcurrent() if hubs else None
    while greenlet is not None:
        for hub in hubs:
            if greenlet is hub.loop:
                return _core.number(True), None
            if greenlet.parent is hub.loop:
                return number_of(greenlet), hub
        greenlet = greenlet.parent
    return _core.number(True), hubs[0] if hubs else None
