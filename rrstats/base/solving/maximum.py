"""Search for a maximum, and hold it with its information."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from scipy import optimize, sparse
from statsmodels.base.model import LikelihoodModel

from rrstats.base.arrays import Array, Rows
from rrstats.base.errors import InputError, check_choice, reject_unknown
from rrstats.base.reading.reports import Reports
from rrstats.base.solving import newton, simplex
from rrstats.base.solving.newton import Differentiable
from rrstats.base.solving.steering import steer
from rrstats.base.solving.warm_start import LargeObjective, subsample, warm_start

_FIT_OPTIONS = ["start_params", "method", "maxiter", "disp", "cov_type", "cov_kwds", "penalty"]
_TUNING = {
    "newton": [],
    "bfgs": ["gtol", "norm", "epsilon"],
    "lbfgs": ["m", "pgtol", "factr", "maxfun"],
    "cg": ["gtol", "norm", "epsilon"],
    "ncg": ["avextol", "epsilon"],
    "nm": ["xtol", "ftol", "maxfun"],
    "powell": ["xtol", "ftol", "maxfun"],
    "basinhopping": ["niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed"],
    "minimize": ["min_method", "tol"],
}
_SAME_PEAK = 0.05
_NEARLY_AS_LIKELY = 25
_DENSE_ENTRIES = 100_000


@dataclass(frozen=True)
class Search:
    # A search with fewer steps than this was cut short on purpose, and is not started again.
    PATIENT: ClassVar[int] = 100

    method: str = "newton"
    maxiter: int = PATIENT
    disp: bool = False
    tuning: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("method", self.method, _TUNING)
        known = _FIT_OPTIONS + _TUNING[self.method]
        reject_unknown(self.tuning, known, f"fit(method={self.method!r})")
        if not isinstance(self.maxiter, int | np.integer) or self.maxiter < 0:
            raise InputError(f"maxiter is {self.maxiter!r}, but must be a whole number from 0.")

    def approach(
        self, objective: Differentiable, start: Array, people: int
    ) -> tuple[Array, int, int]:
        """Run a statsmodels optimiser, if one was named, or else take any warm start.

        Returns where Newton's method starts, the steps it may take, and those taken so far. It
        finishes a search that claims to have converged, because only it can tell a peak from a
        slope towards infinity. After a failed search it takes no step.
        """
        if self.method == "newton":
            taken = 0
            if self.maxiter >= self.PATIENT and (steered := steer(objective, start)):
                start, _, taken = steered
            elif self.maxiter >= self.PATIENT and isinstance(objective, LargeObjective):
                start, taken = warm_start(objective, start)
            return start, self.maxiter, taken
        # Line searches try wild points, where the log-likelihood is minus infinity.
        with np.errstate(invalid="ignore", over="ignore"):
            result = _Adapter(objective, people).fit(
                start,
                method=self.method,
                maxiter=self.maxiter,
                disp=self.disp,
                skip_hessian=True,
                warn_convergence=False,
                **self.tuning,
            )
        record = result.mle_retvals
        steps = self.PATIENT if record["converged"] else 0
        return np.atleast_1d(result.params), steps, int(record.get("iterations", 0))


class _Adapter(LikelihoodModel):
    """The mean log-likelihood on the standardised scale, as statsmodels' optimisers take it."""

    def __init__(self, objective: Differentiable, people: int) -> None:
        super().__init__(np.zeros(1))
        self._objective, self._people = objective, people

    def loglike(self, params: Array) -> float:
        return self._objective(np.atleast_1d(params), 0)[0] / self._people

    def score(self, params: Array) -> Array:
        return self._objective(params, 1)[1] / self._people

    def hessian(self, params: Array) -> Array:
        return self._objective(params, 2)[2] / self._people


class Objective(Protocol):
    """What a regression maximises, as a function of the standardised parameters."""

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        """The value, with its gradient from order 1 and its Hessian from order 2."""

    def scores(self, point: Array, rows: Rows, outcome: Array | None = None) -> Array:
        """One person's score in each of these rows, with their own outcome or with this one."""


@dataclass
class Maximum:
    """Where a search ended, in the coordinates that it used.

    `inverse` is the inverse information with the `flat` directions, which are orthonormal
    columns, held fixed.
    """

    point: Array
    loglike: float
    iterations: int
    converged: bool
    inverse: Array
    flat: Array
    information: str = field(default="observed information", kw_only=True)

    def undetermined(self, gradients: Any, size: Array | None = None) -> Array:
        """Which functions move along a flat direction, by more than a trace of `size`."""
        if not self.flat.size:
            return np.zeros(gradients.shape[0], dtype=bool)
        if size is None:
            size = np.sqrt((gradients * gradients).sum(axis=1))
        return np.linalg.norm(gradients @ self.flat, axis=1) > 1e-4 * size

    def covariance(self, gradients: Any) -> Array:
        """The model-based covariance of the functions with these gradients."""
        return gradients @ (gradients @ self.inverse).T

    def scores(self, rows: Rows, outcome: Array | None) -> Any:
        """As `Objective.scores`, at this point."""
        raise NotImplementedError


@dataclass
class RegressionMaximum(Maximum):
    """`rivals` are where other starts ended, if they fit nearly as well."""

    objective: Objective
    rivals: Sequence[Array] = field(default=(), kw_only=True)

    @classmethod
    def at(cls, ascent: newton.Ascent, objective: Objective, earlier_steps: int = 0) -> Self:
        inverse, flat, peak = newton.invert_information(objective, ascent)
        steps = earlier_steps + ascent.iterations
        return cls(ascent.point, ascent.value, steps, peak, inverse, flat, objective)

    def scores(self, rows: Rows, outcome: Array | None) -> Array:
        return self.objective.scores(self.point, rows, outcome)


def maximize(
    objective: Objective,
    start: Array | None,
    default: Array,
    search: Search,
    people: int,
    reach: float,
    further_starts: int = 8,
    rugged: bool = False,
) -> RegressionMaximum:
    """Search from `start`, or else `default`, and others if `rugged` or it ends on an edge."""
    first, steps, taken = search.approach(objective, default if start is None else start, people)
    climb = partial(newton.maximize, objective, maxiter=steps, disp=search.disp, reach=reach)
    best = climb(first)
    found = RegressionMaximum.at(best, objective, taken)
    if steps >= Search.PATIENT and (rugged or found.flat.size or not found.converged):
        # The likelihood is not concave, and its edges can hold several maxima.
        rng, ends = np.random.default_rng(0), [(best.value, best.point)]
        small, reached = subsample(objective, len(default)) if rugged else None, list[Array]()
        for spread in (
            [0] * (start is not None) + [1] * min(further_starts, 8) + [2] * (further_starts - 8)
        ):
            point = rng.normal(default, spread)
            if steered := steer(objective, point, rival := best.value if best.settled else -np.inf):
                point, value, _ = steered
                if value < rival + 1e-6:
                    ends.append((value, point))
                    continue
            elif small is not None:
                rough = newton.maximize(small, point, 40, tolerance=0.01, reach=reach)
                if rough.settled and np.abs(rough.point).max() < 20:
                    if any(np.abs(rough.point - each).max() < _SAME_PEAK for each in reached):
                        continue
                    reached.append(point := rough.point)
            other = climb(point)
            ends.append((other.value, other.point))
            if other.value + 1e-6 * other.settled > best.value + 2e-6 * best.settled:
                best = other
        if best.point is not found.point:
            found = RegressionMaximum.at(best, objective, taken)
        found.rivals = [point for value, point in ends if value > best.value - _NEARLY_AS_LIKELY]
    return found


class CellMaximum(Maximum):
    """The states' probabilities, without covariates. They are the coordinates."""

    def __init__(
        self,
        reports: Reports,
        weight: Array,
        start: Array | None = None,
        maxiter: int = 100,
    ) -> None:
        self._weight = weight
        self.report_counts = counts = reports.counts(weight)
        if not counts.sum() > 0:
            raise InputError("Nobody in these rows has any weight. Check the weights.")
        self.reports, self.counts = reports, counts[counts > 0]
        self.table: Any = reports.table if (counts > 0).all() else reports.table[counts > 0]
        if np.prod(self.table.shape) <= _DENSE_ENTRIES:
            self.table = self.table.toarray()
        if start is None:
            start = np.full(reports.states, 1 / reports.states)
        self.point, self.iterations, self.converged = simplex.maximize(
            self.table, self.counts, start, maxiter
        )
        if (counts < 0).any():
            self.point, self.converged = simplex.with_negative(reports.table, counts, self.point)
        self.loglike = float(simplex.loglike(self.table, self.counts, self.point))
        self.inverse, self.flat = self._invert(self.point > 0)
        if reports.arm is not None and not self.point.all():
            # A device's noise reaches an empty cell too. Holding it at zero would hide that.
            inverse, flat = self._invert(np.ones(reports.states, dtype=bool))
            if not flat.size:
                self.inverse = inverse

    def _invert(self, among: Array) -> tuple[Array, Array]:
        inverse, null = simplex.invert(
            simplex.information(self.table, self.counts, self.point, among)
        )
        # The cells sum to one, which takes that direction out of their covariance.
        along = inverse.sum(axis=1)
        for line, share in zip(inverse, along / along.sum(), strict=True):
            line -= share * along
        if not among.all():
            part, inverse = inverse, np.zeros((len(among), len(among)))
            inverse[np.ix_(among, among)] = part
        flat = np.zeros((len(among), null.shape[1]))
        flat[among] = null
        return inverse, flat

    def scores(self, rows: Rows, outcome: Array | None) -> sparse.csr_array:
        table = self.reports.table[self.reports.index[rows] if outcome is None else outcome]
        chance = table @ self.point
        counted = (chance > 0) & (self._weight[rows] > 0)
        return sparse.csr_array(table * (1 / np.where(counted, chance, np.inf))[:, None])

    @cached_property
    def _ties(self) -> Array:
        """Directions to equally likely cells, counting empty ones that cost nothing to fill."""
        tight = (self.point > 0) | (simplex.excess(self.table, self.counts, self.point) > -1e-8)
        return self.flat if (tight == (self.point > 0)).all() else self._invert(tight)[1]

    def equally_likely(self, event: Array) -> tuple[float, float]:
        """The range of an event's probability over all the maxima."""
        value, pull = float(event @ self.point), event @ self._ties
        if not self.converged or np.abs(pull).max(initial=0) < 1e-9:
            return value, value
        moving = np.abs(self._ties).max(axis=1) > 1e-9
        limits = {"A_ub": -self._ties[moving], "b_ub": self.point[moving], "bounds": (-2, 2)}
        low, high = (optimize.linprog(side * pull, **limits).fun for side in (1, -1))
        return max(value + low, 0), min(value - high, 1)
