"""The locks for asyncio. A hold belongs to a task, as it otherwise does to a thread."""

from __future__ import annotations

import asyncio
import errno
import functools
import itertools
import math
import sys
import threading
import weakref
from typing import (TYPE_CHECKING, Any, Awaitable, Callable, Coroutine, Generator, Generic,
                    NoReturn, ParamSpec, TypeVar)

from . import _core
from ._base import Base, Named, OfFile, Settings
from ._waiting import Lobby, lobby_of, until_due

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Lock = TypeVar("_Lock", bound="Awaiting")

NOBODY = 2 ** 32 - 1  # above the numbers of threads, and below those of tasks
_numbers: weakref.WeakKeyDictionary[object, int] = weakref.WeakKeyDictionary()
_unused_numbers = itertools.count(NOBODY + 1)


def _caller() -> object:
    """The running task, or outside one the thread."""
    try:
        return asyncio.current_task() or threading.current_thread()
    except RuntimeError:
        return threading.current_thread()


def _number_of(caller: object) -> int:
    return _numbers.get(caller) or _numbers.setdefault(caller, next(_unused_numbers))


def _statement() -> object:
    """Tells apart the runs of the `async with` that called our caller."""
    frame = sys._getframe(2)
    return id(frame), frame.f_code


class _Done(Coroutine[Any, Any, None]):
    """A coroutine that has nothing to do, and does not mind if it is never awaited."""

    def send(self, value: object) -> NoReturn:
        raise StopIteration

    def throw(self, error: Any, *more: Any) -> NoReturn:
        raise error

    def close(self) -> None:
        pass

    def __await__(self) -> Generator[None, None, None]:
        yield from ()


class _Hold:
    """It is the running task's. If that only ran another's call of acquire, as under wait_for, it
    then passes to that heir. It keeps neither them nor the lock alive."""

    def __init__(self, lock: Awaiting, runner: object, heir: object) -> None:
        self.owner = _number_of(runner)
        self.heir = weakref.ref(heir)
        self.has_heir = heir is not runner
        self._lock = weakref.ref(lock)
        self._runner = weakref.ref(runner)
        for task in self._tasks():
            task.add_done_callback(self._release_if_cancelled)

    def _tasks(self) -> set[asyncio.Future[Any]]:
        return {each for each in (self._runner(), self.heir()) if isinstance(each, asyncio.Future)}

    def has_outlived_runner(self) -> bool:
        runner = self._runner()
        return not isinstance(runner, asyncio.Future) or runner.done()

    def _release_if_cancelled(self, _: object) -> None:
        lock = self._lock()
        if lock and self.has_outlived_runner() and any(each.cancelled() for each in self._tasks()):
            lock._let_go(self, True)

    def end(self) -> None:
        for task in self._tasks():
            task.remove_done_callback(self._release_if_cancelled)


class AsyncAcquireReturnProxy(Generic[_Lock]):
    """Lets `async with await lock.acquire(timeout=1):` release without acquiring again."""

    def __init__(self, lock: _Lock, hold: _Hold) -> None:
        self.lock = lock
        self._hold = hold

    async def __aenter__(self) -> _Lock:
        return self.lock

    async def __aexit__(self, *exception: object) -> None:
        self.lock._let_go(self._hold, False)


class Awaiting(Base):
    _NOT_COPIED = ("_holds", "_statements")

    def _set_up(self, settings: Settings, timeout: float, blocking: bool) -> None:
        super()._set_up(settings, timeout, blocking)
        self._prepares_each_turn = True
        self._holds: dict[int, _Hold] = {}
        self._statements: list[tuple[object, _Hold]] = []

    def _hold_of(self, caller: object) -> _Hold | None:
        return self._holds.get(_number_of(caller)) or next(
            (hold for hold in list(self._holds.values())
             if hold.heir() is caller and hold.has_outlived_runner()), None)

    def _owner(self) -> int:
        hold = self._hold_of(_caller())
        return hold.owner if hold else NOBODY

    def _let_go(self, hold: _Hold, whole_count: bool) -> None:
        if self._holds.get(hold.owner) is hold:
            self._give(hold.owner, whole_count)
            if not self._depth(hold.owner):
                self._holds.pop(hold.owner).end()

    async def _ask(self, owner: int, deadline: float, lobby: Lobby) -> _core.Request:
        loop = asyncio.get_running_loop()
        while True:
            try:
                return self._request(owner, max(0, deadline - loop.time()))
            except OSError as error:
                # Our other tasks will give theirs back.
                if error.errno not in (errno.EUSERS, errno.EMFILE) or not lobby.has_others():
                    raise
            if loop.time() >= deadline:
                raise self._timeout_error()
            await asyncio.sleep(min(0.2, deadline - loop.time()))

    async def _queue(self, owner: int, seconds: float) -> None:
        deadline = math.inf if seconds < 0 else asyncio.get_running_loop().time() + seconds
        lobby = lobby_of((self._settings.namespace, self._settings.name))
        if not await lobby.enter(deadline):
            raise self._timeout_error()
        request = None
        try:
            request = await self._ask(owner, deadline, lobby)
            while not request.advance():
                await until_due(request)
            request.finish()
        finally:
            if request:
                request.abandon()
            lobby.leave()

    async def _acquire_for(self: _Lock, heir: object,
                           seconds: float) -> AsyncAcquireReturnProxy[_Lock]:
        runner = _caller()
        hold = self._hold_of(runner)
        if not hold or not self._reenter(hold.owner):
            await self._queue(_number_of(runner), seconds)
            hold = self._holds[_number_of(runner)] = _Hold(self, runner, heir)
        return AsyncAcquireReturnProxy(self, hold)

    # Not `async def`, so that we see who calls it as well as who runs it.
    def acquire(self: _Lock, timeout: float | None = None, poll_interval: float | None = None, *,
                blocking: bool | None = None,
                ) -> Coroutine[Any, Any, AsyncAcquireReturnProxy[_Lock]]:
        """Waits its turn, or raises Timeout. A holder may acquire again, and that is counted."""
        return self._acquire_for(_caller(), self._patience(timeout, blocking))

    def release(self, force: bool = False) -> Coroutine[Any, Any, None]:
        """Undoes one acquire, or with `force` all. It is done at once, awaited or not."""
        hold = self._hold_of(_caller())
        left = [] if hold else [each for each in list(self._holds.values())
                                if each.has_outlived_runner() and not each.has_heir]
        if left and not force:
            raise RuntimeError("the task that acquired this lock has ended, and we cannot tell for "
                               "whom it did so; use `async with`, or release(force=True)")
        for each in [hold] if hold else left:
            self._let_go(each, force)
        return _Done()

    async def _enter(self: _Lock, statement: object) -> _Lock:
        hold = (await self.acquire())._hold
        self._statements.append((statement, hold))
        return self

    def __aenter__(self: _Lock) -> Coroutine[Any, Any, _Lock]:
        return self._enter(_statement())

    def __aexit__(self, *exception: object) -> Coroutine[Any, Any, None]:
        """A generator or an exit stack may be finished by another task than began it."""
        statement, own = _statement(), self._hold_of(_caller())
        entries = ([each for each in self._statements if each[0] == statement]
                   or [each for each in self._statements if each[1] is own] or self._statements)
        if len({hold for _, hold in entries}) != 1:
            raise RuntimeError("cannot tell which hold this ends; give each job its own object")
        self._let_go(entries[-1][1], False)
        self._statements.remove(entries[-1])
        return _Done()

    def __enter__(self) -> NoReturn:
        raise TypeError(f"use `async with` for {type(self).__name__}")

    def __call__(self, function: Callable[_Parameters, Awaitable[_Result]],
                 ) -> Callable[_Parameters, Coroutine[Any, Any, _Result]]:
        """As a decorator, holds the lock for each call."""
        @functools.wraps(function)
        async def locked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
            async with self:
                return await function(*arguments, **keywords)
        return locked


class AsyncLock(Named, Awaiting):
    """A named lock: the same one as in C and in `fairlock run`."""


class AsyncFileLock(OfFile, Awaiting):
    """A lock on a file, in arrival order. It excludes filelock and flock(1) too."""

    if not TYPE_CHECKING:
        def __init__(self, *arguments, loop=None, run_in_executor=None, executor=None, **keywords):
            """filelock takes those three, and we need none of them."""
            super().__init__(*arguments, **keywords)
