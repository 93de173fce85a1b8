"""Profile-likelihood intervals.

Each is the range of a quantity over the region where the log-likelihood is within `drop` of its
maximum. The region can reach the edge, and the range can then be one-sided or infinite.
"""

import contextlib
import functools
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from rrstats.base.arrays import Array
from rrstats.base.errors import check_alpha, rows_removed
from rrstats.base.inference.measures import Measure
from rrstats.base.solving import newton, simplex
from rrstats.base.solving.maximum import CellMaximum, RegressionMaximum

Smooth = Callable[[Array], tuple[float, Array]]
_DIRECTIONS = 600
_PATIENCE = 8
_OFF_THE_EDGE = 1e-40
# From this share of the way to a limit, a straight line leaves an error of about its square.
_NEAR_LIMIT = 3e-5
# The levels at which an interval is saved, if it cannot be found again without the rows.
ALPHAS = (0.1, 0.05, 0.01)


def drop_for(alpha: float) -> float:
    check_alpha(alpha)
    return float(special.chdtri(1, alpha) / 2)


class EventProfile:
    """The best fits with an event's probability pushed away from its estimate.

    Adding imaginary people who are known to have the event, or known not to, is the method of
    Lagrange for this constraint, and leaves a problem of the same concave form.
    """

    def __init__(self, fit: CellMaximum, event: Array, upwards: bool) -> None:
        self._fit, self._event, self._cells = fit, event, fit.point
        self._favoured = event if upwards else 1 - event
        self._end = float(event @ self._favoured > 0)
        stack = sparse.vstack if sparse.issparse(fit.table) else np.vstack
        self._table = stack([fit.table, self._favoured[None]])
        if sparse.issparse(self._table):
            self._table = sparse.csr_array(self._table)

    def pushed(self, people: float) -> tuple[float, float]:
        """The event's probability and the fall in log-likelihood, with this many people added."""
        fit, start = self._fit, self._cells
        if self._favoured @ start == 0:
            start = (start + self._favoured / self._favoured.sum()) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            cells, _, converged = simplex.maximize(
                self._table, np.append(fit.counts, people), start, 100
            )
        fall = fit.loglike - simplex.loglike(fit.table, fit.counts, cells)
        if not np.isfinite(fall):
            # So many people have rounded a cell that somebody needs to zero.
            return self._end, np.inf
        self._cells = cells
        return float(self._event @ cells) if converged else np.nan, max(fall, 0)

    def limit(self, drop: float) -> float:
        fit, end = self._fit, self._end
        pushed = functools.cache(lambda log_people: self.pushed(np.exp(log_people)))

        def gap(log_people: float) -> float:
            left = float(np.sqrt(pushed(log_people)[1] / drop) - 1)
            return 0.0 if abs(left) < _NEAR_LIMIT else min(left, 100)

        share, variance = self._favoured @ fit.point, fit.covariance(self._event[None])[0, 0]
        at = np.log(max(share * np.sqrt(2 * drop / variance), drop) if variance > 1e-25 else drop)
        step = -1.2 * np.clip(gap(at), -0.1, 0.1)
        while gap(at) * gap(at + step) > 0:
            at, step = at + step, 2 * step
            if step > 0 and (abs(pushed(at)[0] - end) < 1e-12 or step > 20):
                return end
        at = optimize.brentq(gap, at, at + step, xtol=1e-8)
        chance, fall = pushed(at)
        if gap(at):
            return chance
        # The fall grows by the people added, times the rise in the log of the favoured share.
        favoured = chance if end else 1 - chance
        return float(chance + (2 * end - 1) * favoured * (drop - fall) * np.exp(-at))


def event_limits(fit: CellMaximum, event: Array, drop: float) -> tuple[float, float]:
    def limit(upwards: bool) -> float:
        cells = _tangent(fit, event if upwards else -event, drop)
        if cells is None:
            return EventProfile(fit, event, upwards).limit(drop)
        return float(event @ cells)

    return limit(False), limit(True)


def _tangent(fit: CellMaximum, slope: Array, drop: float) -> Array | None:
    """The cells in the region with the largest `slope @ cells`, or None if this shortcut fails.

    It is Newton's method on Lagrange's conditions, from the Wald limit, with the fit's empty cells
    kept empty. The region is convex, so a point that meets the conditions is the answer.
    """
    filled = fit.point > 0
    if sparse.issparse(fit.table) or fit.flat.size or filled.sum() > 64:
        return None
    table, counts, size = fit.table[:, filled], fit.counts, int(filled.sum())
    along = fit.inverse @ slope
    if not slope @ along > 1e-25:
        return None
    pull = np.sqrt(2 * drop / (slope @ along))
    cells, level = (fit.point + pull * along)[filled], counts.sum() + pull * slope @ fit.point
    system = np.zeros((size + 2, size + 2))
    system[:size, size], system[:size, -1], system[size, :size] = slope[filled], -1, 1
    for _ in range(8):
        if not (cells.min() > 0 and pull > 0):
            return None
        chance = table @ cells
        system[-1, :size] = score = counts / chance @ table
        system[:size, :size] = -(table.T * (counts / chance**2)) @ table
        gaps = [cells.sum() - 1, counts @ np.log(chance) - fit.loglike + drop]
        try:
            step = np.linalg.solve(system, np.append(score + pull * slope[filled] - level, gaps))
        except np.linalg.LinAlgError:
            return None
        cells, pull, level = cells - step[:size], pull - step[size], level - step[-1]
        if (np.abs(step[:size]) < 1e-7 * cells).all():
            gain = counts / (table @ cells) @ fit.table + pull * slope - level
            if pull <= 0 or (gain[~filled] > 0).any():
                return None
            whole = np.zeros(len(filled))
            whole[filled] = cells
            return whole
    return None


class Pushed(NamedTuple):
    """The best angle within the region, or NaN; its point; the last; and whether that is a peak."""

    angle: float
    point: Array
    last: Array
    settled: bool


def push(angle: Smooth, slack: Smooth, start: Array, gain: float, bounds: Any) -> Pushed:
    """Search for where `gain` times the angle is largest and `slack` is not negative."""
    recent = functools.lru_cache(1)(lambda key: slack(np.frombuffer(key)))
    best, at = np.nan, start
    latest: deque[float] = deque(maxlen=_PATIENCE)

    def cost(point: Array) -> tuple[float, Array]:
        nonlocal best, at
        value, gradient = angle(point)
        if recent(point.tobytes())[0] > -1e-8:
            if not gain * value <= best:
                best, at = gain * value, point.copy()
            # Rounding can keep SLSQP circling a point that it has found, for a thousand calls.
            latest.append(gain * value)
            if len(latest) == _PATIENCE and best - min(latest) < 1e-8:
                raise StopIteration
        return -gain * value, -gain * gradient

    inside = {
        "type": "ineq",
        "fun": lambda point: recent(point.tobytes())[0],
        "jac": lambda point: recent(point.tobytes())[1],
    }
    options = {"ftol": 1e-11, "maxiter": 150}
    with warnings.catch_warnings(), contextlib.suppress(StopIteration):
        # SLSQP can overstep a bound by rounding, and says so as it steps back.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        ended = optimize.minimize(
            cost,
            start,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=inside,
            options=options,
        )
        return Pushed(best / gain, at, ended.x, ended.success and abs(ended.fun + best) < 1e-7)
    return Pushed(best / gain, at, at, False)


def _rim(fit: CellMaximum, drop: float) -> Array:
    """Points spread over the rim of the region, as columns, some of them deep in its corners."""
    floor, size = fit.loglike - drop, len(fit.point)
    inward = 0.5 ** np.arange(1, 60) * (1 / size - fit.point[:, None]) + fit.point[:, None]
    centre = inward[
        :, [np.argmax(simplex.loglike(fit.table, fit.counts, inward) > floor + drop / 2)]
    ]
    rays = np.random.default_rng(0).normal(size=(size, _DIRECTIONS))
    rays[:, ::2] *= np.sqrt(centre)
    rays -= centre * rays.sum(axis=0)
    rays /= (-rays / centre).max(axis=0)

    def points(reach: Array) -> Array:
        # A cell that would turn negative fades instead, so a ray can follow a face.
        cells = np.logaddexp(0, (centre + rays * np.expm1(reach)) / (0.01 * centre)) * centre
        cells = np.maximum(cells / cells.sum(axis=0), _OFF_THE_EDGE)
        return cells

    low, high = np.zeros(_DIRECTIONS), np.full(_DIRECTIONS, 2.0)
    for _ in range(20):
        middle = (low + high) / 2
        inside = simplex.loglike(fit.table, fit.counts, points(middle)) > floor
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return points(low)


def cell_limits(fit: CellMaximum, measures: Sequence[Measure], drop: float) -> Array:
    """Limits for functions of a few cells.

    A function may have several local extremes on the rim, so each search starts from the best
    of many points on it. It runs on the cells' square roots, which reach zero with no bound.
    """
    rim = _rim(fit, drop)
    width = np.ptp(np.sqrt(rim), axis=1)

    def through_roots(function: Smooth) -> Smooth:
        def scaled(point: Array) -> tuple[float, Array]:
            roots = point * width
            total = roots @ roots
            cells = np.maximum(roots**2 / total, _OFF_THE_EDGE)
            value, gradient = function(cells)
            return value, (gradient - gradient @ cells) * (2 / total) * roots * width

        return scaled

    @through_roots
    def slack(cells: Array) -> tuple[float, Array]:
        value = simplex.loglike(fit.table, fit.counts, cells) - fit.loglike + drop
        return value, (fit.counts / (fit.table @ cells)) @ fit.table

    def limit(measure: Measure, side: int) -> float:
        angles = np.arctan(measure(rim))
        best = int(np.argmax(side * angles))
        if measure.from_angle(angles[best]) == (
            measure.scale.high if side > 0 else measure.scale.low
        ):
            return measure.from_angle(angles[best])
        start = np.maximum(np.sqrt(rim[:, best]) / width, 1e-3)
        gain = side / (np.ptp(angles) + 1e-9)
        found = push(through_roots(measure.angle), slack, start, gain, None).angle
        known = [found, angles[best], np.arctan(measure(fit.point))]
        return measure.from_angle(side * np.nanmax(side * np.array(known)))

    return np.array([[limit(measure, side) for side in (-1, 1)] for measure in measures])


def inner_limit(fit: RegressionMaximum, parameter: int, drop: float) -> float:
    """The finite limit, if there is one, of a parameter that has run to infinity."""
    free = np.arange(len(fit.point)) != parameter
    point, side = fit.point.copy(), np.sign(fit.point[parameter])

    def gap(value: float) -> float:
        point[parameter] = value
        best = newton.maximize(newton.holding(fit.objective, point, free), fit.point[free], 100)
        return best.value - fit.loglike + drop

    outer = fit.point[parameter]
    for inner in side * np.array([8, 4, 2, 0, -2, -4, -8, -16]):
        if gap(inner) < 0:
            return (
                float(optimize.brentq(gap, inner, outer, xtol=1e-7)) if gap(outer) > 0 else np.nan
            )
        outer = inner
    return -side * np.inf


class Profiler(ABC):
    """`preferred` says that its intervals are the default even away from the edge."""

    converged: bool
    preferred = False

    @abstractmethod
    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        """The limits of some measures of the estimates, or else of each estimate."""

    def saved_limits(self) -> list[tuple[float, Array]]:
        """Each of `ALPHAS` with the limits that a default table would ask for, if it would."""
        return []


class CellProfiler(Profiler):
    """The probabilities of `events`, as lines over the states, from the counts of reports alone."""

    preferred = True

    def __init__(self, maximum: CellMaximum, events: Any) -> None:
        self.maximum, self.events, self.converged = maximum, events, maximum.converged

    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        if measures is not None and all(each.among for each in measures):
            sums = (self.events[each.among].sum(axis=0) for each in measures)
            return np.array([event_limits(self.maximum, event, drop) for event in sums])
        if measures is not None and len(self.events) > 2:
            return cell_limits(self.maximum, measures, drop)
        events = self.events if measures is None else self.events[1:]
        return np.array([event_limits(self.maximum, event, drop) for event in events])


@dataclass
class SavedProfiler(Profiler):
    """What is left of a profiler that needed the rows."""

    converged: bool
    saved: list[tuple[float, Array]]
    preferred: bool = False

    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        for alpha, limits in self.saved:
            if abs(drop_for(alpha) - drop) < 1e-10:
                return limits.copy()
        raise rows_removed(
            "This profile interval needs the rows. Where it is the "
            "default, those at alpha=0.1, 0.05 and 0.01 were kept."
        )

    def saved_limits(self) -> list[tuple[float, Array]]:
        return self.saved
