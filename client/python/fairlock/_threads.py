"""The locks for threads."""

from __future__ import annotations

import contextvars
import functools
from sys import modules
from typing import TYPE_CHECKING, Callable, Generic, ParamSpec, TypeVar

from . import _core, _green
from ._base import Base, Named
from ._files import OfFile
from ._waiting import queue, run

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Lock = TypeVar("_Lock", bound="Blocking")

_job = contextvars.ContextVar("job", default=0)


def _number_of_job() -> int:
    """asyncio.to_thread, and the pools of web frameworks, give each job a context of its own."""
    if not _job.get():
        _job.set(_core.number(False))
    return _job.get()


class AcquireReturnProxy(Generic[_Lock]):
    """Lets `with lock.acquire(timeout=1):` release without acquiring again."""

    __slots__ = ("lock", "_caller")

    def __init__(self, lock: _Lock) -> None:
        self.lock = lock

    def __enter__(self) -> _Lock:
        self._caller = self.lock._owner()
        return self.lock

    def __exit__(self, *exception: object) -> None:
        self.lock._end_statement(getattr(self, "_caller", 0), exception)


class Blocking(Base):
    if TYPE_CHECKING:
        def __exit__(self, *exception: object) -> None: ...
    else:
        __exit__ = _core.Statement()

    def _begin_statement(self: _Lock, statement: _core.Statement | None,
                         is_plain: bool) -> _Lock | None:
        """Called from C, which does the work itself if we return None."""
        caller, scheduler = _green.current()
        if is_plain and not scheduler:
            return None
        self.acquire()
        self._note_entry(statement, caller)
        return self

    def _end_statement(self, caller: int, exception: object) -> None:
        caller, own = caller or self._whose_exit(lambda _: True), self._owner()
        is_own = caller == own or not self._settings.thread_local
        try:
            # For another's hold it does nothing, but a subclass or a mock expects the call.
            if is_own or not self._depth(own):
                self.release()
        finally:
            if not is_own:
                self._give(caller, False)

    def acquire(self: _Lock, timeout: float | None = None, poll_interval: float | None = None, *,
                poll_intervall: float | None = None, blocking: bool | None = None,
                cancel_check: Callable[[], bool] | None = None) -> AcquireReturnProxy[_Lock]:
        """Waits its turn, or raises Timeout. A holder may acquire again, and that is counted."""
        proxy = AcquireReturnProxy(self)
        is_usual = timeout is None and blocking is None and self.blocking
        seconds = self._timeout if is_usual else self._patience(timeout, blocking)
        if cancel_check or "greenlet" in modules:
            caller, scheduler = _green.current()
            if cancel_check or scheduler:
                request = _core.Request(self, caller, bool(seconds) if cancel_check else seconds)
                run(queue(self, request, caller, seconds, scheduler, cancel_check, poll_interval))
                return proxy
        self._take(seconds)
        return proxy

    def release(self, force: bool = False) -> None:
        """Undoes one acquire, or with `force` all. Does nothing unless this thread holds it."""
        self._give(self._owner() if "greenlet" in modules else 0, force)

    def is_thread_local(self) -> bool:
        return self._settings.thread_local

    def __call__(self, function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
        """As a decorator, holds the lock for each call."""
        import inspect  # slow to load, and seldom needed
        if inspect.iscoroutinefunction(function):
            raise TypeError("a coroutine needs AsyncLock or AsyncFileLock")
        if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
            raise TypeError("a generator runs after the call has returned; use `with` inside it")

        @functools.wraps(function)
        def locked(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
            with self:
                return function(*arguments, **keywords)
        return locked


_core.introduce(Blocking.acquire, Blocking.release, _number_of_job)


class Lock(Named, Blocking):
    """A named lock: the same one as in C and in `fairlock run`."""


class FileLock(OfFile, Blocking):
    """A lock on a file, in arrival order. It excludes filelock and flock(1) too."""
