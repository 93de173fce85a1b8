"""The profile interval of one coefficient, with the objective maximised over all the others."""

import numpy as np
from scipy import linalg, optimize

from rrstats.base.arrays import Array
from rrstats.base.solving import newton
from rrstats.base.solving.newton import Differentiable

# On the standardised scale. A limit beyond this is taken never to be reached.
_FURTHEST = 2000
_FAR = 10
# How far to look for another ridge, as multiples of the held value.
_SHIFTS = [0.15, 0.4, 1, 2]


class CoefficientProfile:
    """`line` takes the standardised parameters to the coefficient. `point` is their maximum."""

    def __init__(self, objective: Differentiable, point: Array, line: Array, reach: float) -> None:
        self._objective, self._reach = objective, reach
        self._size = float(np.linalg.norm(line))
        self._along, self._others = line / self._size, linalg.null_space(line[None])
        self._start, self._top = (
            (float(self._along @ point), point @ self._others),
            objective(point, 0)[0],
        )

    def limits(self, drop: float, std_err: float) -> tuple[float, float]:
        step = np.sqrt(2 * drop) * std_err / self._size
        step = step if 0 < step < 2 else 2
        return self._size * self._limit(drop, -step), self._size * self._limit(drop, step)

    def _best(self, held: float, *starts: Array) -> tuple[float, Array]:
        """The fall from the top with the coefficient held, and where the others then are."""
        others = self._others

        def restricted(free: Array, order: int) -> tuple[float, Array, Array]:
            value, score, hessian = self._objective(held * self._along + others @ free, order)
            hessian = others.T @ hessian @ others if order > 1 else hessian
            return value, score @ others if order else score, hessian

        def fall(free: Array) -> float:
            return float(
                np.clip(np.nan_to_num(self._top - restricted(free, 0)[0], nan=1e6), 0, 1e6)
            )

        free = min(starts, key=fall) if len(starts) > 1 else starts[0]
        if free.size:
            free = newton.maximize(restricted, free, 100, tolerance=1e-4, reach=self._reach).point
        return fall(free), free

    def _follow(self, held: float, known: float, free: Array) -> tuple[float, Array]:
        """Along the ridge through a known point. Far out, that is a ray from the origin."""
        return self._best(held, free, free * (held / known if abs(known) > 1 else 1))

    def _limit(self, drop: float, step: float) -> float:
        (inside, free), fall, side = self._start, 0.0, np.sign(step)
        furthest, wald = max(side * inside, 0) + _FURTHEST, (inside + step, step)
        while side * inside < furthest:
            # From where a separated search stopped, the way back is taken in halves.
            if side * inside < -_FAR:
                step = side * min(abs(step), abs(inside) / 2)
            trial = inside + step
            found = self._follow(trial, inside, free)
            if found[0] > drop:
                trial, found = self._crossing(drop, {inside: (fall, free), trial: found})
                found = self._highest(trial, found, abs(trial - wald[0]) < 0.05 * abs(wald[1]))
                if found[0] > drop - 1e-3:
                    return trial
            inside, (fall, free), step = trial, found, 2 * step
        return float(side * np.inf)

    def _crossing(
        self, drop: float, known: dict[float, tuple[float, Array]]
    ) -> tuple[float, tuple[float, Array]]:
        """Where the fall is `drop` between two points, on the ridge through the first."""
        inner, outer = known

        def from_inside(held: float) -> tuple[float, Array]:
            near = min((at for at in known if known[at][0] <= drop), key=lambda at: abs(at - held))
            return self._follow(held, near, known[near][1])

        def gap(held: float) -> float:
            if held not in known:
                known[held] = from_inside(held)
            return float(np.sqrt(known[held][0] / drop) - 1)

        held = optimize.brentq(gap, inner, outer, xtol=1e-7 * abs(outer - inner))
        return held, from_inside(held)

    def _highest(
        self, held: float, found: tuple[float, Array], quadratic: bool
    ) -> tuple[float, Array]:
        """The likelihood need not be concave, and another ridge may lie higher than one found."""
        free, rng = found[1], np.random.default_rng(0)
        starts = [0 * free]
        for size in [] if quadratic or not free.size else _SHIFTS:
            shift = rng.normal(size=len(free))
            shift *= size * max(abs(held), 2) / np.linalg.norm(shift)
            starts += [free + shift, free - shift]
        return min(
            [found, *(self._best(held, start) for start in starts)], key=lambda each: each[0]
        )
