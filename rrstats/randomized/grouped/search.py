"""Find the maximum with a random intercept, which may lie at a deviation of zero or infinity."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from rrstats.base.arrays import Array
from rrstats.base.hidden.edges import FAR, held_at
from rrstats.base.solving import newton
from rrstats.base.solving.maximum import RegressionMaximum, Search, maximize
from rrstats.base.solving.newton import TOLERANCE, Ascent, Differentiable
from rrstats.base.specifying.likelihood import HiddenObjective
from rrstats.randomized.grouped.quadrature import (
    GroupedObjective,
    Quadrature,
    in_logarithm,
    with_deviation,
)

# The variance of the latent error that gives each link.
RESIDUAL = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
# A deviation beyond this, an intraclass correlation over 0.99, is taken to be without end.
LARGEST = 20.0
_PROBE = 5.0
# Fewer points than this give a Hessian at fixed nodes that is unfit to steer by.
_STEERING = 11


@dataclass(frozen=True, eq=False)
class GroupedSearch:
    """`plain` is the objective without the intercept, and `start` its own."""

    objective: GroupedObjective
    plain: HiddenObjective
    start: Array

    @cached_property
    def null(self) -> RegressionMaximum:
        return maximize(self.plain, None, self.start, Search(), 1, self._reach)

    @property
    def _reach(self) -> float:
        return self.plain.covariates.reach

    @property
    def accurate(self) -> Quadrature:
        return replace(self.objective.quadrature, points=None)

    def _along_ridge(self, point: Array, sd: float) -> Array:
        """Another deviation, with coefficients that give about the same marginal probabilities."""
        residual = RESIDUAL[self.plain.likelihood.link]
        return np.append(point[:-1] * np.sqrt((residual + sd**2) / (residual + point[-1] ** 2)), sd)

    def _climb(
        self,
        objective: Differentiable,
        point: Array,
        steps: int,
        disp: bool = False,
        tolerance: float = TOLERANCE,
    ) -> Ascent:
        """Every few steps, it sees whether the deviation has run away."""
        taken = 0
        while True:
            best = newton.maximize(
                objective, point, min(steps - taken, 6), disp, tolerance, self._reach
            )
            point, taken = best.point, taken + best.iterations
            if best.settled or best.iterations < 6 or taken >= steps or abs(point[-1]) > LARGEST:
                sides = np.append(np.ones(len(point) - 1), np.copysign(1, point[-1]))
                information = best.information * np.outer(sides, sides)
                return Ascent(point * sides, best.value, information, taken, best.settled)

    def _from(self, point: Array, steps: int, disp: bool = False) -> Ascent:
        """An exact Hessian can cost many gradients, so cheaper ones take the search to its end."""
        own = self.objective.quadrature
        few = (own.points or 0) < _STEERING
        steering = replace(own, points=_STEERING if few else own.points, exact=False)
        near = self._climb(steering, point, min(steps, 18), disp, 0.1 if few else 1e-4)
        taken, held, following = near.iterations, -near.information, replace(own, modes={})

        def chord(point: Array, order: int) -> tuple[float, Array, Array]:
            return *following(point, min(order, 1))[:2], held

        if few and near.point[-1] < _PROBE:
            near = self._climb(chord, near.point, min(steps - taken, 12), disp, 1e-8)
            taken += near.iterations
        best = self._climb(own, near.point, steps - taken, disp, 1e-7)
        return replace(best, iterations=taken + best.iterations)

    def maximize(self, start: Array | None, search: Search, people: int) -> RegressionMaximum:
        default = self._along_ridge(np.append(self.null.point, 0), 1)
        if start is None or (search.maxiter >= Search.PATIENT and search.method == "newton"):
            # A deviation of zero or of infinity is level, and no place to start.
            start = np.append(default[:-1], 0) if start is None else start
            start = np.append(start[:-1], np.clip(start[-1], -2, 2))
        start, steps, taken = search.approach(self.objective, start, people)
        best = self._from(with_deviation(start), steps, search.disp)
        if steps >= Search.PATIENT:
            best = self._or_further(best)
        if best.settled and best.value < self.null.loglike + 1e-6:
            return held_at(
                self.objective, np.append(self.null.point, -FAR), taken + best.iterations
            )
        sd, level = max(best.point[-1], np.exp(-FAR)), np.zeros(len(default))
        hessian = in_logarithm(sd, best.value, level, best.information)[2]
        ascent = replace(best, point=np.append(best.point[:-1], np.log(sd)), information=hessian)
        return RegressionMaximum.at(ascent, self.objective, taken)

    def _or_further(self, best: Ascent) -> Ascent:
        """Quadrature grows coarse with the deviation, and can then show a false peak."""
        accurate, sd = self.accurate, best.point[-1]
        probe = self._along_ridge(best.point, min(max(sd, _PROBE), LARGEST / 2))
        if sd < _PROBE and replace(accurate, spacing=1)(probe, 0)[0] < best.value - 4:
            return best
        far = self._climb(replace(accurate, spacing=0.6), probe, Search.PATIENT)
        gain = np.inf if sd > LARGEST else far.value - accurate(best.point, 0)[0]
        if far.point[-1] > LARGEST and gain > -1e-6:
            return replace(far, settled=False, iterations=best.iterations + far.iterations)
        if (gain > 0.01 or not best.settled) and far.point[-1] <= LARGEST:
            other = self._from(far.point, Search.PATIENT)
            if other.point[-1] > LARGEST:
                return replace(far, settled=False) if sd > LARGEST else best
            if far.settled and not other.settled and abs(other.value - far.value) < 1e-3:
                # Where two modes of a group trade places, the quadrature jumps by its error.
                other = far
            return max(best, other, key=lambda each: (each.settled, each.value))
        return best

    def upper_limit(self, best: RegressionMaximum, drop: float) -> float:
        """The deviation at which the profile likelihood has fallen by `drop`, from one of zero."""
        own, free = self.objective.quadrature, np.arange(len(best.point)) < len(best.point) - 1
        near = own if (own.points or 0) < _STEERING else replace(own, exact=False)

        @cache
        def gap(sd: float) -> float:
            point = self._along_ridge(with_deviation(best.point), sd)
            held = newton.holding(
                near if sd <= 2 else replace(self.accurate, spacing=0.6), point, free
            )
            found = newton.maximize(held, point[free], 30, tolerance=1e-4, reach=self._reach)
            return float(np.sqrt(max(best.loglike - found.value, 0) / drop) - 1)

        inner, outer = 0.0, 0.5
        while gap(outer) < 0:
            if outer > LARGEST / 2:
                return np.inf
            inner, outer = outer, 2 * outer
        return float(optimize.brentq(gap, inner, outer, xtol=1e-6))
