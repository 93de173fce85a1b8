"""Tasks on whichever back end joblib has been given."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rrstats.base.errors import InputError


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
