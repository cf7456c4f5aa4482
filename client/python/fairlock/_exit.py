"""At exit, only work that is cut off inside counts as a death. Most of that is done in C."""

import atexit
import functools
import os
import sys

from . import _core
from ._waiting import numbers

# A pool ends its workers with a signal, and the queues that they have open stay in /dev/shm.
IDLE_IN_A_POOL = 3


@atexit.register
def _note_green_threads() -> None:
    for caller, number in list(numbers.items()):
        if not getattr(caller, "dead", True):
            _core.cut_off(number)


def _finish_worker() -> None:
    # Its threads may be at work under a hold of the main one. It would wait for them next.
    sys.modules["threading"]._shutdown()
    _note_green_threads()
    _core.finish()


@functools.cache
def _adapt_to_worker(pid: int) -> None:
    multiprocessing = sys.modules["multiprocessing"]
    _core.close_idle()  # those of the parent keep its queues' memory in use
    if multiprocessing.current_process().daemon:
        _core.keep_idle(IDLE_IN_A_POOL)
    # Unless it was spawned, it will leave by os._exit.
    if multiprocessing.get_start_method(allow_none=True) != "spawn":
        multiprocessing.util.Finalize(None, _finish_worker, exitpriority=-sys.maxsize)


def prepare() -> None:
    if "multiprocessing.util" in sys.modules and sys.modules["multiprocessing"].parent_process():
        _adapt_to_worker(os.getpid())
