"""Fair, crash-safe, audited locks between Linux processes.

    with fairlock.FileLock("data.lock", timeout=10):    # as filelock's
        ...
    with fairlock.Lock("gpu", permits=4) as gpu:        # as `fairlock run -j 4 gpu`
        train(device=gpu.permit)

AsyncLock and AsyncFileLock are the same for asyncio.
"""

import sys
from typing import TYPE_CHECKING

# Such a Python would load the C module, and crash in it.
if "t" in sys.abiflags:
    raise ImportError("fairlock does not support free-threaded Python; use one that has the GIL")

from . import _core
from ._base import Timeout
from ._patch import patch_filelock
from ._threads import AcquireReturnProxy, FileLock, Lock

if TYPE_CHECKING:
    from ._tasks import AsyncAcquireReturnProxy, AsyncFileLock, AsyncLock
else:
    def __getattr__(name: str) -> object:
        """To import asyncio takes longer than all the rest, so it waits until it is needed."""
        if name not in __all__:
            raise AttributeError(f"module 'fairlock' has no attribute {name!r}")
        from . import _tasks
        return getattr(_tasks, name)

__version__ = _core.VERSION
__all__ = ["AcquireReturnProxy", "AsyncAcquireReturnProxy", "AsyncFileLock", "AsyncLock",
           "BaseFileLock", "FileLock", "Lock", "Timeout", "UnixFileLock", "__version__",
           "patch_filelock"]

# filelock's other names for it.
BaseFileLock = FileLock
UnixFileLock = FileLock
