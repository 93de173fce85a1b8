"""The profile interval of one coefficient, with the objective maximised over all the others."""

import numpy as np
from scipy import linalg, optimize

from rrstats.base.arrays import Array
from rrstats.base.solving import newton
from rrstats.base.solving.newton import Differentiable

# On the standardised scale. A limit beyond this is taken never to be reached.
_FURTHEST = 2000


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

    def _best(self, held: float, start: Array) -> tuple[float, Array]:
        """The fall from the top with the coefficient held, and where the others then are."""
        others = self._others

        def restricted(free: Array, order: int) -> tuple[float, Array, Array]:
            value, score, hessian = self._objective(held * self._along + others @ free, order)
            hessian = others.T @ hessian @ others if order > 1 else hessian
            return value, score @ others if order else score, hessian

        if start.size:
            found = newton.maximize(restricted, start, 100, tolerance=1e-4, reach=self._reach)
            start = found.point
        return float(
            np.clip(np.nan_to_num(self._top - restricted(start, 0)[0], nan=1e6), 0, 1e6)
        ), start

    def _limit(self, drop: float, step: float) -> float:
        (inside, free), fall = self._start, 0.0
        while abs(inside - self._start[0]) < _FURTHEST:
            trial = inside + step
            # Far out, the ridge is a ray from the origin.
            found = self._best(trial, free * (trial / inside if abs(inside) > 10 else 1))
            if found[0] > drop:
                trial, found = self._crossing(drop, {inside: (fall, free), trial: found})
                if found[0] > drop - 1e-3:
                    return trial
            inside, (fall, free), step = trial, found, 2 * step
        return float(np.copysign(np.inf, step))

    def _crossing(
        self, drop: float, known: dict[float, tuple[float, Array]]
    ) -> tuple[float, tuple[float, Array]]:
        """Where the fall is `drop` between two points, and the best that any start finds there."""
        inner, outer = known

        def gap(held: float) -> float:
            if held not in known:
                inside = [at for at in known if known[at][0] <= drop]
                known[held] = self._best(held, known[min(inside, key=lambda at: abs(at - held))][1])
            return float(np.sqrt(known[held][0] / drop) - 1)

        held = optimize.brentq(gap, inner, outer, xtol=1e-7 * abs(outer - inner))
        gap(held)
        # The likelihood need not be concave, and another ridge may lie higher.
        free = known[held][1]
        shift = np.random.default_rng(0).normal(0, 2, len(free))
        tried = [self._best(held, start) for start in (0 * free, free + shift, free - shift)]
        return held, min([known[held], *tried], key=lambda each: each[0])
