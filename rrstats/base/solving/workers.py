"""Tasks on whichever back end joblib has been given."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rrstats._core import runtime
from rrstats.base.errors import InputError

_thread = threading.local()


def check_jobs(n_jobs: Any) -> None:
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise InputError(f"n_jobs is {n_jobs!r}. Give a number of workers, or -1 for every core.")


def in_order(tasks: Iterable[Any], n_jobs: int, prefer: str | None = None) -> Iterable[Any]:
    """The tasks' results, as they come if the back end allows that."""
    # Imported here because few users need it, and it would slow every import of the package.
    from joblib import Parallel

    try:
        parallel = Parallel(int(n_jobs), prefer=prefer, return_as="generator")
    except ValueError:
        # Some back ends return nothing until they have everything.
        parallel = Parallel(int(n_jobs), prefer=prefer)
    return parallel(tasks)


def on_threads(tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    """As `in_order`, in this process: each of the kernels' threads takes whole tasks instead."""
    if (threads := runtime.thread_count()) == 1:
        yield from (task() for task in tasks)
        return
    stop = threading.Event()
    with ThreadPoolExecutor(threads, initializer=_begin, initargs=(stop,)) as pool:
        running: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                running.append(pool.submit(task))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (each.result() for each in running)
        finally:
            stop.set()


def _begin(stop: threading.Event) -> None:
    _thread.stop = stop
    # An OpenMP limit holds for the thread that sets it.
    threadpool_limits(1, "openmp")


def check_stopped() -> None:
    """Ctrl-C reaches the main thread alone, so a task of `on_threads` must ask."""
    if hasattr(_thread, "stop") and _thread.stop.is_set():
        raise CancelledError
