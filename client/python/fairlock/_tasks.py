"""The locks for asyncio. A hold belongs to a task, as it otherwise does to a thread."""

from __future__ import annotations

import asyncio
import functools
import itertools
import math
import weakref
from typing import (Any, Awaitable, Callable, Coroutine, Generator, Generic, NoReturn, ParamSpec,
                    TypeVar)

from ._base import Base, Named, OfFile, Settings
from ._waiting import lobby_of, until_over

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Lock = TypeVar("_Lock", bound="Awaiting")

_numbers: weakref.WeakKeyDictionary[asyncio.Task[Any], int] = weakref.WeakKeyDictionary()
_unused_numbers = itertools.count(2 ** 32)  # above those of threads


def _current_task() -> asyncio.Task[Any] | None:
    try:
        return asyncio.current_task()
    except RuntimeError:
        return None


def _number_of(task: asyncio.Task[Any] | None) -> int:
    if task is None:
        return 0
    return _numbers.get(task) or _numbers.setdefault(task, next(_unused_numbers))


class _Done:
    def __await__(self) -> Generator[None, None, None]:
        yield from ()


class _Hold:
    """Releases the hold of a task that is cancelled. It keeps neither task nor lock alive."""

    def __init__(self, lock: Awaiting, task: asyncio.Task[Any]) -> None:
        self.lock = weakref.ref(lock)
        self.task = weakref.ref(task)
        task.add_done_callback(self)

    def __call__(self, task: asyncio.Future[Any]) -> None:
        lock = self.lock()
        if lock is not None and task.cancelled():
            lock._let_go(_number_of(self.task()), True)

    def is_left_behind(self) -> bool:
        task = self.task()
        return task is None or task.done() and not task.cancelled()

    def end(self) -> None:
        if task := self.task():
            task.remove_done_callback(self)


class AsyncAcquireReturnProxy(Generic[_Lock]):
    """Lets `async with await lock.acquire(timeout=1):` release without acquiring again."""

    def __init__(self, lock: _Lock, owner: int) -> None:
        self.lock = lock
        self._owner = owner

    async def __aenter__(self) -> _Lock:
        return self.lock

    async def __aexit__(self, *exception: object) -> None:
        self.lock._let_go(self._owner, False)


class Awaiting(Base):
    _NOT_COPIED = ("_holds", "_refused")

    def _set_up(self, settings: Settings, timeout: float, blocking: bool) -> None:
        super()._set_up(settings, timeout, blocking)
        self._holds: dict[int, _Hold] = {}
        self._refused: weakref.WeakSet[asyncio.Task[Any]] = weakref.WeakSet()

    def _owner(self) -> int:
        """A task that has returned with the lock leaves it to the others, but not to one that was
        refused: `finally: release()` would then end somebody else's hold."""
        task = _current_task()
        own = _number_of(task)
        if self._depth(own) or task in self._refused:
            return own
        return next((number for number, hold in list(self._holds.items())
                     if hold.is_left_behind()), own)

    def _let_go(self, owner: int, whole_count: bool) -> None:
        self._give(owner, whole_count)
        if not self._depth(owner) and (hold := self._holds.pop(owner, None)):
            hold.end()

    async def _queue(self, owner: int, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        deadline = math.inf if seconds < 0 else loop.time() + seconds
        lobby = lobby_of((self._settings.namespace, self._settings.name))
        if not await lobby.enter(deadline):
            raise self._timeout_error()
        request = None
        try:
            while not (request := self._request(owner, max(0, deadline - loop.time()))):
                if loop.time() >= deadline:
                    raise self._timeout_error()
                await asyncio.sleep(min(1, deadline - loop.time()))
            await until_over(request)
            request.finish()
        finally:
            if request:
                request.abandon()
            lobby.leave()

    async def _acquire_for(self: _Lock, task: asyncio.Task[Any] | None,
                           seconds: float) -> AsyncAcquireReturnProxy[_Lock]:
        owner = _number_of(task)
        if not self._reenter(owner):
            if task:
                self._refused.add(task)
            await self._queue(owner, seconds)
            if task:
                self._refused.discard(task)
                self._holds[owner] = _Hold(self, task)
        return AsyncAcquireReturnProxy(self, owner)

    # Not `async def`: under wait_for that would run in another task, and make it the holder.
    def acquire(self: _Lock, timeout: float | None = None, poll_interval: float | None = None, *,
                blocking: bool | None = None,
                ) -> Coroutine[Any, Any, AsyncAcquireReturnProxy[_Lock]]:
        """Waits its turn, or raises Timeout. A holder may acquire again, and that is counted."""
        return self._acquire_for(_current_task(), self._patience(timeout, blocking))

    def release(self, force: bool = False) -> Awaitable[None]:
        """Undoes one acquire, or with `force` all. It is done at once, awaited or not."""
        self._let_go(self._owner(), force)
        return _Done()

    async def __aenter__(self: _Lock) -> _Lock:
        await self.acquire()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.release()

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
