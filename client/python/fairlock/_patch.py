"""Makes the installed filelock wait in our queue.

filelock opens the file, tries flock(2), closes it and sleeps, again and again. We replace only its
flock and its sleep: the first takes a place in the queue, and the second waits there. So all else
is still filelock's own work, and the descriptor that it keeps is the one that is locked.
"""

from __future__ import annotations

import contextvars
import errno
import fcntl
import functools
import os
import time
import warnings
import weakref
from typing import Any, Callable

from . import _core, _green
from ._base import Timeout
from ._threads import FileLock
from ._waiting import AN_INSTANT, advance_until, eighth_of_descriptors, run

OLDEST, FIRST_UNKNOWN = (3, 4), (5, 0)


class _Turn:
    """From one call of filelock's acquire, until the release."""

    def __init__(self, path: str, is_try: bool) -> None:
        self.path = path
        self.is_try = is_try
        self.caller, self.scheduler = _green.current()
        self.lock: FileLock | None = None
        self.request: _core.Request | None = None
        self.has_won = False
        self.fd = -1
        _turns.add(self)

    def try_flock(self, fd: int) -> bool:
        if not self.request:
            self.lock = FileLock(self.path)
            self.request = _core.Request(self.lock, self.caller, 0 if self.is_try else 1, fd)
        assert self.lock
        if not self.has_won and not self.request.advance(0) and (
                self.is_try or not self.request.advance(AN_INSTANT)):
            return False
        locked = self.lock._locked_descriptor(self.caller)
        if not os.path.sameopenfile(locked, fd):
            raise OSError(errno.ESTALE, "the file was replaced", self.path)
        self.fd = os.dup2(locked, fd, inheritable=False)
        _holds[fd] = self
        return True

    def end(self) -> None:
        if _holds.get(self.fd) is self:
            del _holds[self.fd]
        if self.request and self.lock:
            self.request.withdraw()
            self.lock._give(self.caller, True)
        self.request, self.has_won, self.fd = None, False, -1


_turn: contextvars.ContextVar[_Turn | None] = contextvars.ContextVar("turn", default=None)
_turns: weakref.WeakSet[_Turn] = weakref.WeakSet()
_holds: dict[int, _Turn] = {}


class _Fcntl:
    def __getattr__(self, name: str) -> object:
        return getattr(fcntl, name)

    def flock(self, fd: int, operation: int) -> None:
        if operation == fcntl.LOCK_UN and fd in _holds:
            _holds[fd].end()
        turn = _turn.get() if operation == fcntl.LOCK_EX | fcntl.LOCK_NB else None
        if turn and turn.fd < 0:
            try:
                if turn.try_flock(fd):
                    return
            except OSError as error:
                if not error.filename:  # a signal handler's, and not ours
                    raise
                turn.end()
                # Where no queue can be had, flock(2) itself has the last word.
                if error.errno != errno.ESTALE or turn.is_try:
                    return fcntl.flock(fd, operation)
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        fcntl.flock(fd, operation)


class _Time:
    def __getattr__(self, name: str) -> object:
        return getattr(time, name)

    def sleep(self, seconds: float) -> None:
        turn = _turn.get()
        if turn and (turn.has_won or turn.fd >= 0):
            turn.end()  # filelock has not taken what we won, or has thrown it away
        if not turn or not turn.request or turn.is_try:
            return time.sleep(seconds)
        try:
            deadline = time.monotonic() + seconds
            turn.has_won = run(advance_until(turn.request, deadline, turn.scheduler))
        except OSError as error:
            if not error.filename:
                raise
            turn.end()


def _queueing(acquire: Callable[..., object], native: Any) -> Callable[..., object]:
    @functools.wraps(acquire)
    def queueing_acquire(self: Any, *arguments: Any, **keywords: Any) -> object:
        timeout = arguments[0] if arguments else keywords.get("timeout")
        blocking = keywords.get("blocking")
        is_try = (self.timeout if timeout is None else timeout) == 0 or (
            getattr(self, "blocking", True) if blocking is None else blocking) is False
        # A turn takes descriptors that the program has not allowed for.
        is_ours = (type(self)._release is native._release and not self.is_locked
                   and len(_turns) < eighth_of_descriptors())
        turn = _Turn(self.lock_file, is_try) if is_ours else None
        token = _turn.set(turn)
        try:
            return acquire(self, *arguments, **keywords)
        except TimeoutError:
            if turn and turn.request and not turn.has_won:
                try:
                    turn.request.time_out()
                except Timeout:
                    pass
            raise
        finally:
            _turn.reset(token)
            if turn and (turn.fd < 0 or not self.is_locked):
                turn.end()
    return queueing_acquire


def patch_filelock() -> bool:
    """From now on, filelock's FileLock waits in our queue. If that cannot be done, it warns,
    changes nothing and returns False."""
    try:
        filelock: Any = __import__("filelock")
    except ImportError:
        warnings.warn("filelock is not installed, so there is nothing to patch", stacklevel=2)
        return False
    api, unix = getattr(filelock, "_api", None), getattr(filelock, "_unix", None)
    if isinstance(getattr(unix, "fcntl", None), _Fcntl):
        return True
    version = str(getattr(filelock, "__version__", "of unknown version"))
    numbers = tuple(int(each) if each.isdecimal() else -1 for each in version.split(".")[:2])
    if not (OLDEST <= numbers < FIRST_UNKNOWN and api and unix
            and getattr(api, "time", None) is time and getattr(unix, "fcntl", None) is fcntl):
        warnings.warn(f"fairlock does not recognise filelock {version}, and has left it as it is",
                      stacklevel=2)
        return False
    api.BaseFileLock.acquire = _queueing(api.BaseFileLock.acquire, unix.UnixFileLock)
    api.time, unix.fcntl = _Time(), _Fcntl()
    return True
