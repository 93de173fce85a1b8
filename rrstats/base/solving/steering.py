"""Reach a maximum by gradients alone, where one Hessian costs as much as dozens of them.

It is limited-memory BFGS, around a rough inverse of the information that the objective supplies.
As with a warm start, Newton's method has the last word.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.solving import newton

Solver: TypeAlias = Callable[[Array], Array]

_MEMORY = 30
_MOST_STEPS = 400
_LONGEST_STEP = 5.0
# Towards an infinite maximum only the gains vanish. So many that are lost in rounding end a search.
_MOST_IDLE = 40
# A rival is out of reach at so many times the gain of the last few steps.
_HOPELESS, _LATELY = 10, 15


class Steerable(ABC):
    @abstractmethod
    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]: ...

    @abstractmethod
    def steers(self) -> bool:
        """Whether this is the quicker way."""

    @abstractmethod
    def rough_solver(self, point: Array) -> Solver:
        """From a gradient to something like Newton's step."""


def steer(objective: Any, point: Array, rival: float = -np.inf) -> tuple[Array, float, int] | None:
    """The highest point found, its value, and the steps taken; if the objective steers.

    The search is given up when it has slowed too much to pass the value `rival`.
    """
    if not (isinstance(objective, Steerable) and objective.steers()):
        return None
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    (value, score, _), idle, values = objective(point, 1), 0, list[float]()
    for steps in range(_MOST_STEPS if np.isfinite(value) else 0):
        values.append(value)
        if steps >= _LATELY and rival - value > _HOPELESS * (value - values[steps - _LATELY]):
            return point, value, steps
        # The solver is renewed often at first, when the point moves most.
        if steps.bit_count() <= 1 or steps % 32 == 0:
            solver = objective.rough_solver(point)
        step = _direction(solver, history, score)
        # In a weak direction the step understates the way left.
        if not (size := np.abs(step).max()) > newton.TOLERANCE / 10 or idle == _MOST_IDLE:
            return point, value, steps
        step, noise = step * min(1, _LONGEST_STEP / size), newton.rounding(value)
        while not (trial := objective(point + step, 1))[0] >= value - noise:
            if not (step := step / 3) @ score > noise:
                return point, value, steps
        if (curvature := step @ (change := score - trial[1])) > 0:
            history.append((step / np.sqrt(curvature), change / np.sqrt(curvature)))
        idle += trial[0] - value < noise
        point, (value, score, _) = point + step, trial
    return point, value, _MOST_STEPS * bool(np.isfinite(value))


def _direction(solver: Solver, history: Sequence[tuple[Array, Array]], score: Array) -> Array:
    """Each of `history` is a step and the gradient's fall over it, scaled to a product of one."""
    pull, along = score.copy(), []
    for step, change in reversed(history):
        along.append(step @ pull)
        pull -= along[-1] * change
    found = solver(pull)
    if history:
        found /= history[-1][1] @ solver(history[-1][1])
    for step, change in history:
        found += step * (along.pop() - change @ found)
    return found
