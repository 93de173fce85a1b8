"""Reach the neighbourhood of a large sample's maximum without paying for Newton's Hessians.

The outcome is only a starting point. Newton's method still has the last word, and where anything
here goes wrong it starts as if nothing had been tried.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from rrstats.base.arrays import Array
from rrstats.base.solving import newton

# A prime, so that a subsample does not fall in step with matched sets.
STRIDE = 13
_LEAST_ROWS = 10_000
_ROWS_PER_PARAMETER = 50
_MOST_STEPS = 25
# From this near, Newton's method cannot go astray.
_CLOSE = 1e-3
# A rough value may be too high by this share of itself.
_ROUGH = 1e-6


class LargeObjective(ABC):
    """An objective that is a sum over rows, in which a subsample resembles the whole."""

    @abstractmethod
    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]: ...

    @property
    @abstractmethod
    def rows(self) -> int: ...

    @property
    @abstractmethod
    def hessian_cost(self) -> float:
        """Roughly, the time of a pass with the Hessian over that of one without."""

    @abstractmethod
    def thinned(self) -> "LargeObjective":
        """A stand-in that reads one row in `STRIDE`, each standing for that many."""

    def rows_needed(self, parameters: int) -> int:
        """How many rows a subsample must have for its maximum to be worth finding."""
        return _ROWS_PER_PARAMETER * parameters

    def roughly(self, point: Array) -> tuple[float, Array, Array] | None:
        """A cheap value, gradient and Hessian, if there are any much closer than a subsample's."""
        return None


def subsample(objective: object, parameters: int) -> LargeObjective | None:
    """A thinned objective, if it would still have rows enough to resemble the whole."""
    enough = STRIDE * _ROWS_PER_PARAMETER * parameters
    return (
        objective.thinned()
        if isinstance(objective, LargeObjective) and objective.rows >= enough
        else None
    )


def warm_start(objective: LargeObjective, start: Array) -> tuple[Array, int]:
    """A point from which Newton's method has little left to do, and the steps taken to it."""
    if objective.rows < max(_LEAST_ROWS, 2 * STRIDE * len(start)):
        return start, 0
    small, point = objective.thinned(), start
    enough = small.rows_needed(len(start))
    if small.rows >= enough:
        if small.rows >= STRIDE * enough:
            point = warm_start(small, start)[0]
        rough = newton.maximize(small, point, 12, tolerance=0.1)
        # The subsample may be separated, or miss a rare level, where the whole is not.
        if not rough.settled:
            return start, 0
        point, information = rough.point, rough.information
    else:
        information = -small(start, 2)[2]
    return _refine(objective, small, point, information) or (start, 0)


def _refine(
    objective: LargeObjective, small: LargeObjective, point: Array, information: Array
) -> tuple[Array, int] | None:
    """Quasi-Newton steps, with an exact Hessian whenever that saves more passes than it costs."""
    rough = objective.roughly(point)
    exact = cheap = objective.hessian_cost < 2 and not rough
    value, score, hessian = rough or objective(point, 2 if exact else 1)
    value -= _ROUGH * abs(value) if rough else 0
    information, previous = -hessian if exact or rough else information, math.inf
    for steps in range(_MOST_STEPS):
        _, step, failed = lapack.dposv(information, score)
        size = float(np.abs(step).max())
        if failed or not 0 < size < math.inf:
            return None
        # Newton's steps shrink quadratically, and the others about as the last one did.
        rate = min(size, 0.1) if exact or not steps else min(size / previous, 0.9)
        if size * rate < (_CLOSE if cheap else newton.TOLERANCE / 2):
            return point + step, steps + 1
        far = size > 0.5 and objective.hessian_cost > 4
        passes_left = math.log(newton.TOLERANCE / size) / math.log(rate) - 1
        slow = steps > 0 and passes_left > objective.hessian_cost + 1
        exact = cheap or (slow and not far and not exact)
        point = point + step
        trial, next_score, hessian = objective(point, 2 if exact else 1)
        if not trial >= value - newton.rounding(value):
            return None
        if exact or far:
            information = -(hessian if exact else small(point, 2)[2])
        elif (change := score - next_score) @ step > 0:
            # The update of Broyden, Fletcher, Goldfarb and Shanno.
            information = information + np.outer(change, change / (change @ step))
            information -= np.outer(score, score / (score @ step))
        value, score, previous = trial, next_score, size
    return None
