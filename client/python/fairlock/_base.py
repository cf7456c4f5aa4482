"""What all four kinds of lock share: their settings, pickling, and the holder's view."""

from __future__ import annotations

import copyreg
import errno
import functools
import grp
import math
import os
import sys
from collections import deque
from typing import Any, Callable, Iterable, Literal, NamedTuple

from . import _core, _exit, _green

# As in fairlock.h.
SET_GROUP, TRANSIENT, FILE = 1, 2, 4
TAKE_ALL = 2 ** 32 - 1
MAX_KEYS, MAX_KEY_SIZE = 16, 1024
AUDITS = {None: 0, "off": 1, "on": 2, "strict": 3}


class Timeout(TimeoutError):
    """The lock was not acquired in time. `lock_file` is its path or name."""

    def __init__(self, lock_file: str) -> None:
        super().__init__(errno.ETIMEDOUT, "timed out waiting for the lock", lock_file)
        self.lock_file = lock_file

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.lock_file,)


class Settings(NamedTuple):
    """In the order that Core._configure takes them."""

    name: bytes
    namespace: bytes
    label: bytes
    algorithm: bytes = b""
    flags: int = 0
    capacity: int = 0
    permits: int = 0
    take: int = 0
    mode: int = 0
    group: int = 0
    audit: int = 0
    long_hold_ms: int = 0
    shared: bool = False
    thread_local: bool = True
    keys: tuple[bytes, ...] = ()


def invalid(explanation: str) -> OSError:
    return OSError(errno.EINVAL, explanation)


def number(name: str, value: int | None, least: int = 1) -> int:
    if not isinstance(value, (int, type(None))):
        raise TypeError(f"{name} must be an int, not {type(value).__name__}")
    if value is not None and not least <= value < TAKE_ALL:
        raise invalid(f"{name} cannot be {value}")
    return value or 0


def group_number(group: int | str | None) -> int:
    if not isinstance(group, str):
        return number("group", group, least=0)
    try:
        return grp.getgrnam(group).gr_gid
    except KeyError:
        raise invalid(f"there is no group {group!r}") from None


def encoded_key(key: object) -> bytes:
    if not isinstance(key, (str, bytes)):
        raise TypeError(f"a key is str or bytes, not {type(key).__name__}")
    encoded = key.encode("utf-8", "surrogateescape") if isinstance(key, str) else bytes(key)
    if not encoded:
        raise invalid("a key cannot be empty")
    if len(encoded) > MAX_KEY_SIZE:
        raise OSError(errno.ENAMETOOLONG, f"a key of {len(encoded)} bytes is too long: "
                                          f"the most is {MAX_KEY_SIZE}")
    return encoded


def namespace_or_default(namespace: str | None) -> bytes:
    """Fixed now, so that a copy in another process means the same lock."""
    return os.fsencode(namespace or os.environ.get("FAIRLOCK_NAMESPACE") or f"u{os.geteuid()}")


@functools.lru_cache(1)
def _label_of_script(path: str) -> bytes:
    script = os.path.basename(path)
    return os.fsencode(script if script[:1].isalnum() else "python")


def label_or_default(label: str | None) -> bytes:
    return os.fsencode(label) if label else _label_of_script((getattr(sys, "argv", []) or [""])[0])


def seconds_of(timeout: float | str) -> float:
    seconds = float(timeout)
    if math.isnan(seconds):
        raise ValueError("the timeout is not a number")
    return seconds


class Base(_core.Core):
    _settings: Settings
    _shown: str
    _ignored_hook = ""
    _choices: dict[str, object] | None = None  # of a singleton
    _NOT_COPIED: tuple[str, ...] = ("_entered_by_hand", "_choices")

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        members = [each for base in cls.__mro__ for each in vars(base).items()]
        for hook in "_acquire", "_release":
            # Unless it is only a name that the subclass uses itself.
            if hasattr(cls, hook) and not any(
                    hook in getattr(getattr(member, "__code__", None), "co_names", ())
                    for name, member in members if name != hook):
                cls._ignored_hook = hook

    def _set_up(self, settings: Settings, timeout: float, blocking: bool) -> None:
        self._timeout = -1 if timeout is None or timeout == -1 else seconds_of(timeout)
        self.blocking = bool(blocking)
        # Two threads may make a singleton at once.
        if not self._configure(*settings) and not self._choices:
            raise RuntimeError("a lock is initialised only once")
        self._settings = settings

    def _owner(self) -> int:
        return _green.current()[0]

    def _prepare(self) -> None:
        """Called from C before a handle is opened."""
        _exit.prepare()

    def _note_entry(self, statement: _core.Statement | None, caller: int) -> None:
        if statement:
            statement.caller = caller
        else:
            vars(self).setdefault("_entered_by_hand", deque(maxlen=4096)).append(caller)

    def _whose_exit(self, may_end: Callable[[int], bool]) -> int:
        """For an __exit__ that was called by hand, as a wrapper class does."""
        entered, caller = vars(self).get("_entered_by_hand", []), self._owner()
        others = {each for each in entered if self._depth(each)}
        if others and caller not in entered and not self._depth(caller):
            caller = others.pop()
            if others or not may_end(caller):
                raise RuntimeError("cannot tell which hold this ends; give each job its own object")
        if caller in entered:
            entered.remove(caller)
        return caller

    def _timeout_error(self, explanation: str = "") -> Timeout:
        error = Timeout(self._shown)
        error.strerror = explanation or error.strerror
        return error

    def _patience(self, timeout: float | None, blocking: bool | None) -> float:
        if not (self.blocking if blocking is None else blocking):
            return 0
        return self._timeout if timeout is None else seconds_of(timeout)

    @property
    def timeout(self) -> float:
        """Seconds to wait, unless acquire says otherwise. Negative is for ever."""
        return self._timeout

    @timeout.setter
    def timeout(self, value: float) -> None:
        self._timeout = -1 if value is None else seconds_of(value)

    @property
    def is_locked(self) -> bool:
        """Whether the calling thread, or task, holds it through this object."""
        return self.lock_counter > 0

    @property
    def lock_counter(self) -> int:
        """How many releases it is from letting go."""
        return self._depth(self._owner())

    @property
    def owner_died(self) -> bool:
        """For a holder: an earlier one died inside, so the data may need repair."""
        return self._found_death(self._owner())

    def mark_consistent(self) -> None:
        """For a holder: the data is repaired, so later ones need not be told."""
        self._repair(self._owner())

    @property
    def permit(self) -> int | None:
        """An exclusive holder's number, from 0, which no other has. Otherwise None."""
        return min(self.permit_numbers, default=None)

    @property
    def permit_numbers(self) -> tuple[int, ...]:
        """All of them, for a holder that took several."""
        return tuple(memoryview(self._permit_numbers(self._owner())).cast("I"))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._shown!r}, {'' if self.is_locked else 'not '}held>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is the same lock, but does not share our hold."""
        kept = {key: value for key, value in vars(self).items() if key not in self._NOT_COPIED}
        state = kept, self.timeout, self.blocking
        return copyreg.__newobj__, (type(self),), state  # type: ignore[attr-defined]

    def __setstate__(self, state: tuple[dict[str, Any], float, bool]) -> None:
        self.__dict__.update(state[0])
        self._set_up(self._settings, state[1], state[2])


class Named(Base):
    _keys: tuple[str | bytes, ...] = ()

    def __init__(self, name: str | bytes, timeout: float = -1, *, blocking: bool = True,
                 shared: bool = False, permits: int | None = None, take: int | Literal["all"] = 1,
                 algorithm: str | None = None, transient: bool = False, label: str | None = None,
                 namespace: str | None = None, capacity: int | None = None,
                 mode: int | None = None, group: int | str | None = None,
                 audit: Literal["off", "on", "strict"] | None = None,
                 long_hold: float | None = None, thread_local: bool = True,
                 keys: str | bytes | Iterable[str | bytes] | None = None) -> None:
        """The settings are those of `fairlock run`. The lock is opened by the first acquire."""
        if not isinstance(name, (str, bytes)):
            raise TypeError("a lock's name is str or bytes; to lock a file, use FileLock")
        if audit not in AUDITS:
            raise invalid("audit must be off, on or strict")
        if isinstance(long_hold, str):
            raise TypeError("long_hold must be a number of seconds")
        if keys is not None:
            self._keys = (keys,) if isinstance(keys, (str, bytes)) else tuple(keys)
            if len(self._keys) > MAX_KEYS:
                raise OSError(errno.E2BIG, f"{len(self._keys)} keys are too many: a lock takes at "
                                           f"most {MAX_KEYS}, or else every key")
            if (permits or 1) != 1 or take != 1 or (algorithm or "keyed").lower() != "keyed":
                raise invalid("keys need the algorithm keyed, which has no permits")
            algorithm = "keyed"
        self._shown = os.fsdecode(name)
        self._set_up(Settings(
            os.fsencode(name), namespace_or_default(namespace), label_or_default(label),
            algorithm=os.fsencode(algorithm or ""),
            flags=TRANSIENT * bool(transient) | SET_GROUP * (group is not None),
            capacity=number("capacity", capacity), permits=number("permits", permits),
            take=TAKE_ALL if take == "all" else number("take", take), mode=number("mode", mode),
            group=group_number(group), audit=AUDITS[audit],
            long_hold_ms=number("long_hold in ms", math.ceil(1000 * (long_hold or 0)), least=0),
            shared=shared, thread_local=thread_local,
            keys=tuple(map(encoded_key, self._keys))), timeout, blocking)

    @property
    def name(self) -> str:
        return self._shown

    @property
    def damaged_keys(self) -> list[str | bytes]:
        """For a holder whose owner_died is true: those of its keys that need repair."""
        indexes = self._damaged_keys(self._owner())
        return list(dict.fromkeys(key for i, key in enumerate(self._keys) if indexes >> i & 1))
