"""The settings of a lock on a file, which are filelock's."""

from __future__ import annotations

import contextlib
import os
import stat
import warnings
import weakref
from typing import Any, TypeVar

from ._base import FILE, Base, Settings, label_or_default, namespace_or_default

_Lock = TypeVar("_Lock", bound="OfFile")

# They say what to do if a release fails, and ours cannot.
_POLICIES = {"context_error_policy": ("chain", "group"),
             "close_error_policy": ("default", "raise", "suppress")}
_singletons: weakref.WeakValueDictionary[object, Any] = weakref.WeakValueDictionary()


def _check_newer_keyword(name: str, value: object) -> None:
    if name in _POLICIES:
        if value not in _POLICIES[name]:
            raise ValueError(f"{name} must be one of {_POLICIES[name]}, not {value!r}")
    elif name == "lifetime":
        if value is not None:
            warnings.warn("lifetime is ignored: nothing takes a lock from a live process, and a "
                          "dead one holds none", stacklevel=3)
    elif name == "on_acquired":
        if value is not None:
            raise ValueError("on_acquired is not supported, since the file is opened only for "
                             "reading; use filelock with fairlock.patch_filelock()")
    elif name not in ("fallback_to_soft", "preserve_lock_file"):
        raise TypeError(f"a file lock got an unexpected keyword argument {name!r}")


class OfFile(Base):
    # As with filelock's native locks, or nearly: a marker file could outlast a crash.
    lifetime = on_acquired = None
    fallback_to_soft = False
    preserve_lock_file = True
    context_error_policy = "chain"
    close_error_policy = "default"

    def __new__(cls: type[_Lock], *arguments: Any, **keywords: Any) -> _Lock:
        lock = Base.__new__(cls)
        if not keywords.get("is_singleton"):
            return lock
        path = os.path.realpath(os.fsdecode(arguments[0] if arguments else keywords["lock_file"]))
        return _singletons.setdefault((cls, path), lock)  # type: ignore[no-any-return]

    def __init__(self, lock_file: str | os.PathLike[str], timeout: float = -1,
                 mode: int | None = None, thread_local: bool = True, *, blocking: bool = True,
                 is_singleton: bool = False, poll_interval: float = 0.05, shared: bool = False,
                 label: str | None = None, namespace: str | None = None, **newer: object) -> None:
        """The first acquire makes the file and its folders. Each gives the file `mode`."""
        if self._ignored_hook:
            raise TypeError(f"{type(self).__name__}.{self._ignored_hook} would never be called, "
                            "since the lock is not polled for. Override acquire and release, or "
                            "use filelock with fairlock.patch_filelock()")
        for name, value in newer.items():
            _check_newer_keyword(name, value)
            if name in _POLICIES:
                setattr(self, name, value)
        if is_singleton and self._exists_already(dict(
                timeout=timeout, mode=mode, thread_local=thread_local, blocking=blocking,
                poll_interval=poll_interval, shared=shared, namespace=namespace)):
            return
        self._shown = os.fsdecode(lock_file)
        self.mode = None if mode == -1 else mode
        self.poll_interval = poll_interval
        path = os.fsencode(self._shown)
        if path and not path.startswith(b"/"):
            path = os.getcwdb().rstrip(b"/") + b"/" + path
        self._set_up(Settings(path, namespace_or_default(namespace), label_or_default(label), b"",
                              FILE, 0, 0, 0, 0, 0, 0, 0, shared, thread_local), timeout, blocking)

    def _exists_already(self, choices: dict[str, object]) -> bool:
        earlier = self._choices = self._choices or choices
        if different := [f"{name} is {earlier[name]!r}, not {value!r}"
                         for name, value in choices.items() if value != earlier[name]]:
            raise ValueError("Singleton lock instances cannot be initialized with differing "
                             "arguments: " + "; ".join(different))
        return hasattr(self, "_settings")

    @property
    def lock_file(self) -> str:
        return self._shown

    @property
    def is_singleton(self) -> bool:
        return self._choices is not None

    @property
    def has_explicit_mode(self) -> bool:
        return self.mode is not None

    def _set_up(self, settings: Settings, timeout: float, blocking: bool) -> None:
        super()._set_up(settings, timeout, blocking)
        # Or the library would make a deleted file again, with the default mode.
        self._prepares_each_turn |= self.mode is not None

    def _make_folders(self) -> None:
        """Called from C if the file cannot be made for want of them."""
        os.makedirs(os.fsdecode(os.path.dirname(self._settings.name)), exist_ok=True)

    def _prepare(self) -> None:
        super()._prepare()
        path = self._settings.name
        if self.mode is None or not path:
            return
        try:
            found = os.lstat(path).st_mode
            if not stat.S_ISREG(found) or stat.S_IMODE(found) == self.mode:
                return
        except FileNotFoundError:
            self._make_folders()
        # As in filelock, another user's file keeps its mode.
        with contextlib.suppress(PermissionError):
            fd = os.open(path, os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, self.mode)
            try:
                os.fchmod(fd, self.mode)
            finally:
                os.close(fd)
