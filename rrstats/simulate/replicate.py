"""One replicate of a simulation, under the same conditions wherever it runs."""

import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning
from threadpoolctl import ThreadpoolController

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing

COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]
NO_DATA = "generate raised "

# The warning filters and BLAS's thread count belong to the whole process, so threads take turns.
_turn = threading.RLock()


@dataclass
class Outcome:
    """What one estimator made of one data set.

    Attributes
    ----------
    values, present
        The wanted parameters by `COLUMNS`, and which of them the estimator named.
    others
        Some of its other names, if a wanted one was absent.
    failure
        Why the whole fit does not count.
    warned
        The first message of each category of warning.
    """

    values: Array
    present: Array
    others: list[Any] = field(default_factory=list)
    failure: str | None = None
    warned: dict[str, str] = field(default_factory=dict)


class _Unreadable(InputError):
    """An estimator returned the wrong kind of thing. That is a mistake, and not a failed fit."""


# Hashed by identity, because joblib's Dask back end puts its functions in a set.
@dataclass(frozen=True, eq=False)
class Experiment:
    """Called with a replicate's number, it returns each estimator's `Outcome`."""

    generate: Callable[[np.random.Generator], Any]
    estimators: dict[Any, Callable[[Any], Any]]
    parameters: list[Any]
    seed: np.random.SeedSequence

    def __call__(self, number: int) -> list[Outcome]:
        key = (*self.seed.spawn_key, number)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
        with _isolated() as caught:
            try:
                data = self.generate(rng)
            except Exception as error:
                return [self._failed(NO_DATA + _describe(error)) for _ in self.estimators]
            shared, outcomes = len(caught), []
            for name in self.estimators:
                outcomes.append(self._estimate(name, data, caught))
                for warning in caught:
                    outcomes[-1].warned.setdefault(warning.category.__name__, str(warning.message))
                del caught[shared:]
            return outcomes

    def _estimate(self, name: Any, data: Any, caught: list[warnings.WarningMessage]) -> Outcome:
        # An estimator that edits its data must not change what the next one sees.
        own = data.copy() if isinstance(data, pd.DataFrame | pd.Series | np.ndarray) else data
        try:
            returned = self.estimators[name](own)
            if reason := _not_converged(returned, caught):
                return self._failed(reason)
            names, values = _read(returned, name)
        except _Unreadable as error:
            raise InputError(str(error)) from None
        except Exception as error:
            return self._failed(_describe(error))
        position = {parameter: j for j, parameter in enumerate(names)}
        if len(position) < len(names):
            raise InputError(
                f"The estimator {name!r} returned a name twice, among {listing(names)}. Give each "
                "row its own."
            )
        at = np.array([position.get(parameter, -1) for parameter in self.parameters])
        wanted = np.vstack([values, np.full(len(COLUMNS), np.nan)])[at]
        return Outcome(wanted, at >= 0, names[:200] if (at < 0).any() else [])

    def _failed(self, reason: str) -> Outcome:
        count = len(self.parameters)
        return Outcome(np.full((count, len(COLUMNS)), np.nan), np.zeros(count, bool), [], reason)


@functools.lru_cache(1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools is slow, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def _isolated() -> Iterator[list[warnings.WarningMessage]]:
    """Use one core, and record every warning whatever the caller's settings."""
    from joblib import parallel_config

    with (
        _turn,
        _thread_pools(len(sys.modules)).limit(limits=1),
        parallel_config(backend="sequential"),
        np.errstate(all="warn", under="ignore"),
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        yield caught


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _not_converged(returned: Any, caught: list[warnings.WarningMessage]) -> str | None:
    """Results say whether they converged. A table cannot, so its fit's warnings decide."""
    converged = None
    if not isinstance(returned, pd.DataFrame | pd.Series):
        reported = getattr(returned, "mle_retvals", None) or {}
        converged = getattr(returned, "converged", reported.get("converged"))
    if converged:
        return None
    for warning in caught:
        if issubclass(warning.category, ConvergenceWarning | PerfectSeparationWarning):
            return f"{warning.category.__name__}: {warning.message}"
    return None if converged is None else "The fit did not converge."


def _read(returned: Any, estimator: Any) -> tuple[list[Any], Array]:
    """The parameters' names, and their `COLUMNS`."""
    if isinstance(returned, pd.DataFrame) and "estimate" in returned:
        if list(returned.columns) != COLUMNS:
            returned = returned.reindex(columns=COLUMNS)
        return returned.index.tolist(), returned.to_numpy(dtype=float, na_value=np.nan)
    if isinstance(returned, Mapping | pd.Series):
        pairs = list(returned.items())
        if all(np.ndim(value) == 0 for _, value in pairs):
            values = np.full((len(pairs), len(COLUMNS)), np.nan)
            values[:, 0] = [value for _, value in pairs]
            return [name for name, _ in pairs], values
    elif hasattr(returned, "conf_int") and np.ndim(getattr(returned, "params", 0)) == 1:
        values = np.column_stack([returned.params, returned.bse, returned.conf_int()])
        return pd.Series(returned.params).index.tolist(), values.astype(float)
    raise _Unreadable(
        f"The estimator {estimator!r} returned a {type(returned).__name__} that cannot be read. "
        "Return the results of fit(), a table with the column 'estimate', or a dict of numbers."
    )
