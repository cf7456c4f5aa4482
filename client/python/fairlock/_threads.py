"""The locks for threads."""

from __future__ import annotations

import functools
from typing import Any, Callable, Generic, ParamSpec, TypeVar

from ._base import Base, Named, OfFile

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")
_Lock = TypeVar("_Lock", bound="Blocking")


class AcquireReturnProxy(Generic[_Lock]):
    """Lets `with lock.acquire(timeout=1):` release without acquiring again."""

    __slots__ = ("lock",)

    def __init__(self, lock: _Lock) -> None:
        self.lock = lock

    def __enter__(self) -> _Lock:
        return self.lock

    def __exit__(self, *exception: object) -> None:
        self.lock.release()


class Blocking(Base):
    def __init_subclass__(cls, **keywords: Any) -> None:
        """`with` goes straight to C, unless that would skip a subclass's own methods."""
        super().__init_subclass__(**keywords)
        if cls.acquire is not Blocking.acquire and cls.__enter__ is Blocking.__enter__:
            setattr(cls, "__enter__", lambda self: (self.acquire(), self)[1])
        if cls.release is not Blocking.release and cls.__exit__ is Blocking.__exit__:
            setattr(cls, "__exit__", lambda self, *exception: self.release())

    def acquire(self: _Lock, timeout: float | None = None, poll_interval: float | None = None, *,
                poll_intervall: float | None = None,
                blocking: bool | None = None) -> AcquireReturnProxy[_Lock]:
        """Waits its turn, or raises Timeout. A holder may acquire again, and that is counted."""
        proxy = AcquireReturnProxy(self)
        self._take(self._patience(timeout, blocking))
        return proxy

    def release(self, force: bool = False) -> None:
        """Undoes one acquire, or with `force` all. Does nothing unless this thread holds it."""
        self._give(0, force)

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


class Lock(Named, Blocking):
    """A named lock: the same one as in C and in `fairlock run`."""


class FileLock(OfFile, Blocking):
    """A lock on a file, in arrival order. It excludes filelock and flock(1) too."""
