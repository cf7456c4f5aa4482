"""The part in C. A caller is the number of a thread, green thread or task; 0 is this thread."""

from typing import TypeVar

_Self = TypeVar("_Self")

VERSION: str
LINGER_MS: int


class Core:
    _timeout: float
    _prepares_each_turn: bool
    blocking: bool

    def _configure(self, *settings: bytes | int | tuple[bytes, ...]) -> bool: ...
    def __enter__(self: _Self) -> _Self: ...
    def _take(self, seconds: float) -> None: ...
    def _give(self, caller: int, whole_count: bool) -> None: ...
    def _depth(self, caller: int) -> int: ...
    def _found_death(self, caller: int) -> bool: ...
    def _damaged_keys(self, caller: int) -> int: ...  # a bit for each index
    def _locked_descriptor(self, caller: int) -> int: ...
    def _repair(self, caller: int) -> None: ...
    def _permit_numbers(self, caller: int) -> bytes: ...


class Request:
    def __init__(self, lock: Core, caller: int, seconds: float, lent_fd: int = ...) -> None:
        """0 seconds is a try. If they are negative, waiting for oneself is an error."""

    def advance(self, seconds: float) -> bool:
        """True once the caller holds the lock. It blocks the thread for up to that long."""

    def descriptor(self) -> int:
        """Readable when advance(0) is due; or -1."""

    def time_out(self) -> None:
        """Raises Timeout. The place is kept for LINGER_MS, for the caller's next request."""

    def withdraw(self) -> None:
        """Does nothing unless it is waiting."""


class Statement:
    caller: int

    def __call__(self, *exception: object) -> None: ...


def introduce(acquire: object, release: object, number_of_job: object) -> None: ...
def number(is_of_thread: bool) -> int: ...
def keep_idle(most_transients: int) -> None: ...
def close_idle() -> None: ...


def cut_off(caller: int) -> None:
    """At exit, its holds will count as deaths."""


def finish() -> None:
    """Does now what is otherwise done at exit."""
