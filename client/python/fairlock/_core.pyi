"""The part in C. An owner is a task's number, or 0 for the calling thread."""

from types import TracebackType
from typing import TypeVar

_Self = TypeVar("_Self")

VERSION: str
WATCH_ROOM: int


class Request:
    def advance(self) -> bool:
        """Resumes it if it is due. True once it has no more to wait for."""

    def finish(self) -> None:
        """Makes its owner a holder, or raises."""

    def abandon(self) -> None:
        """Leaves the queue, or releases. Does nothing after finish()."""


class Watch:
    def fileno(self) -> int:
        """Readable when any request is due."""

    def sift(self, requests: list[Request]) -> list[Request]:
        """Returns those that are due, and watches the rest."""


class Core:
    _timeout: float
    _prepares_each_turn: bool
    blocking: bool

    def _configure(self, *settings: bytes | int) -> None: ...
    def __enter__(self: _Self) -> _Self: ...

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None,
                 traceback: TracebackType | None) -> None: ...

    def _take(self, seconds: float) -> None: ...
    def _give(self, owner: int, whole_count: bool) -> None: ...

    def _request(self, owner: int, seconds: float) -> Request:
        """Begins to acquire."""

    def _reenter(self, owner: int) -> bool: ...
    def _depth(self, owner: int) -> int: ...
    def _found_death(self, owner: int) -> bool: ...
    def _repair(self, owner: int) -> None: ...
    def _permit_numbers(self, owner: int) -> bytes: ...


def close_idle() -> None: ...
