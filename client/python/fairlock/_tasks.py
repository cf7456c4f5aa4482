"""The locks for asyncio. A hold belongs to a task, as it otherwise does to a thread."""

from __future__ import annotations

import asyncio
import functools
import threading
import weakref
from typing import (TYPE_CHECKING, Any, Awaitable, Callable, Coroutine, Generator, Generic,
                    NoReturn, ParamSpec, TypeVar)

from . import _core
from ._base import Base, Named, Settings
from ._files import OfFile
from ._waiting import Scheduler, number_of, queue

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Lock = TypeVar("_Lock", bound="Awaiting")


class _Asyncio(Scheduler):
    def event(self) -> Any:
        return asyncio.Event()

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        self.loop.call_later(seconds, action)

    async def until_set(self, event: Any, seconds: float | None) -> None:
        timer = None if seconds is None else self.loop.call_later(seconds, event.set)
        try:
            await event.wait()
        finally:
            event.clear()
            if timer:
                timer.cancel()

    async def until_readable(self, fd: int, seconds: float | None) -> None:
        event = asyncio.Event()
        self.loop.add_reader(fd, event.set)
        try:
            await self.until_set(event, seconds)
        finally:
            self.loop.remove_reader(fd)


def _caller() -> object:
    """The running task, or outside one the thread."""
    try:
        return asyncio.current_task() or threading.current_thread()
    except RuntimeError:
        return threading.current_thread()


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


async def _without_result(work: Awaitable[object]) -> None:
    await work


class _Hold:
    """It is the running task's. If that only ran another's call of acquire, as under wait_for, it
    then passes to that heir. It keeps neither them nor the lock alive."""

    def __init__(self, lock: Awaiting, runner: object, heir: object) -> None:
        self.owner = number_of(runner)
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
    _NOT_COPIED = (*Base._NOT_COPIED, "_holds")

    def _set_up(self, settings: Settings, timeout: float, blocking: bool) -> None:
        super()._set_up(settings._replace(thread_local=True), timeout, blocking)
        self._holds: dict[int, _Hold] = {}

    def _hold_of(self, caller: object) -> _Hold | None:
        return self._holds.get(number_of(caller)) or next(
            (hold for hold in list(self._holds.values())
             if hold.heir() is caller and hold.has_outlived_runner()), None)

    def _owner(self) -> int:
        hold = self._hold_of(_caller())
        return hold.owner if hold else number_of(_caller())

    def _let_go(self, hold: _Hold, whole_count: bool) -> None:
        if self._holds.get(hold.owner) is hold:
            self._give(hold.owner, whole_count)
            if not self._depth(hold.owner):
                self._holds.pop(hold.owner).end()

    async def _acquire_for(self: _Lock, heir: object, seconds: float,
                           *checking: Any) -> AsyncAcquireReturnProxy[_Lock]:
        owner = self._owner()
        # Something else may end the wait, such as wait_for, so to wait for oneself is no error.
        await queue(self, _core.Request(self, owner, bool(seconds)), owner, seconds,
                    _Asyncio(asyncio.get_running_loop()), *checking)
        if self._depth(owner) == 1:
            self._holds[owner] = _Hold(self, _caller(), heir)
        return AsyncAcquireReturnProxy(self, self._holds[owner])

    # Not `async def`, so that we see who calls it as well as who runs it.
    def acquire(self: _Lock, timeout: float | None = None, poll_interval: float | None = None, *,
                blocking: bool | None = None, cancel_check: Callable[[], bool] | None = None,
                ) -> Coroutine[Any, Any, AsyncAcquireReturnProxy[_Lock]]:
        """Waits its turn, or raises Timeout. A holder may acquire again, and that is counted."""
        return self._acquire_for(_caller(), self._patience(timeout, blocking), cancel_check,
                                 poll_interval)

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

    async def _begin_statement(self: _Lock, statement: _core.Statement | None,
                               is_plain: bool) -> _Lock:
        await self.acquire()
        self._note_entry(statement, self._owner())
        return self

    def _end_statement(self, owner: int,
                       exception: tuple[object, ...]) -> Coroutine[Any, Any, None]:
        """A generator or an exit stack may be finished by another task than began it."""
        owner = owner or self._whose_exit(
            lambda other: self._holds[other].has_outlived_runner() or GeneratorExit in exception)
        if owner == self._owner() and (self.is_locked or not self._holds):
            released = self.release()
            return released if isinstance(released, _Done) else _without_result(released)
        if owner in self._holds:
            self._let_go(self._holds[owner], False)
        return _Done()

    if TYPE_CHECKING:
        async def __aenter__(self: _Lock) -> _Lock: ...
        async def __aexit__(self, *exception: object) -> None: ...
    else:
        __aenter__ = _core.Core.__enter__
        __aexit__ = __exit__ = _core.Statement()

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
