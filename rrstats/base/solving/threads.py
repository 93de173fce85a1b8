"""Keep BLAS's threads out of the kernels' way."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limiter: Any = None
_users = 0


@functools.cache
def _blas() -> ThreadpoolController:
    # Limiting an OpenMP build of BLAS would limit the kernels too, and it shares their pool anyway.
    libraries = ThreadpoolController().select(user_api="blas")
    own_pool = [
        lib["filepath"] for lib in libraries.info() if lib.get("threading_layer") != "openmp"
    ]
    return libraries.select(filepath=own_pool)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run BLAS on one thread.

    Its workers spin for a while after each call, which takes cores from the next kernel call, and
    their number changes the last digits. The limit is the whole process's, so the last Python
    thread to leave lifts it. From threadpoolctl 3.8, only the first thread that ever set a limit is
    heeded while it lives, so whoever starts threads should enter this first.
    """
    global _limiter, _users
    with _lock:
        if _users == 0:
            _limiter = _blas().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()


def _after_fork() -> None:
    """Another thread may have held the lock, and does not exist in the child to release it."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
