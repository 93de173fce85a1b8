"""A maximised likelihood, in whichever coordinates it was maximised."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import optimize, sparse

from rrstats.base.arrays import Array, Rows
from rrstats.base.fitting import newton, simplex
from rrstats.base.fitting.likelihood import Likelihood
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.reports import Reports
from rrstats.base.fitting.variance import Influence, Variance
from rrstats.base.reading.sample import Sample

_DENSE_ENTRIES = 100_000
_FURTHER_STARTS = 8


@dataclass
class Fit:
    """A maximum in working coordinates.

    `inverse` is the inverse information with the `flat` directions, which are orthonormal
    columns, held fixed.
    """

    point: Array
    loglike: float
    iterations: int
    converged: bool
    inverse: Array
    flat: Array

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

    def influence(self, gradients: Any) -> Influence:
        """Each person's influence on the functions with these gradients."""
        through = (gradients @ self.inverse).T
        return lambda rows, index: self.scores(rows, index) @ through

    def covariance_under(
        self, variance: Variance, gradients: Any, sample: Sample, reports: Reports
    ) -> Array:
        """As `covariance`, for any covariance type."""
        if variance.model_based:
            return self.covariance(gradients)
        return variance.of(self.influence(gradients), gradients.shape[0], sample, reports)

    def scores(self, rows: Rows, index: Array) -> Any:
        raise NotImplementedError

    @classmethod
    def at(cls, maximum: newton.Maximum, objective: newton.Objective, *more: Any) -> Self:
        """The fit at the end of a search. `more` fills a subclass's fields."""
        inverse, flat, peak = newton.invert_information(objective, maximum)
        return cls(maximum.point, maximum.value, maximum.iterations, peak, inverse, flat, *more)


@dataclass
class RegressionFit(Fit):
    likelihood: Likelihood

    def scores(self, rows: Rows, index: Array) -> Array:
        return self.likelihood.scores(self.point, rows, index)

    def with_information(self, information: Array) -> Self:
        """The same maximum, with its errors from another estimate of the information."""
        maximum = newton.Maximum(self.point, self.loglike, information, self.iterations, True)
        return self.at(maximum, self.likelihood, self.likelihood)


def fit_regression(
    likelihood: Likelihood,
    start: Array | None,
    default: Array,
    search: Search,
    people: int,
    further_starts: int = _FURTHER_STARTS,
) -> RegressionFit:
    """Search from `start`, or else `default`, and from other points if that ends on an edge."""
    first, steps, taken = search.approach(likelihood, default if start is None else start, people)
    climb = partial(
        newton.maximize,
        likelihood,
        maxiter=steps,
        disp=search.disp,
        reach=likelihood.covariates.reach,
    )
    best = climb(first)
    fit = RegressionFit.at(best, likelihood, likelihood)
    if steps >= Search.PATIENT and (fit.flat.size or not fit.converged):
        # The likelihood is not concave, and its edges can hold several maxima.
        rng = np.random.default_rng(0)
        for spread in [0] * (start is not None) + [1] * further_starts:
            other = climb(rng.normal(default, spread))
            if other.value + 1e-6 * other.settled > best.value + 2e-6 * best.settled:
                best = other
        if best.point is not fit.point:
            fit = RegressionFit.at(best, likelihood, likelihood)
    fit.iterations += taken
    return fit


class CellFit(Fit):
    """The states' probabilities, without covariates. They are the coordinates."""

    def __init__(
        self,
        reports: Reports,
        weight: Array,
        start: Array | None = None,
        maxiter: int = 100,
    ) -> None:
        self.report_counts = counts = reports.counts(weight)
        self.reports, self.counts = reports, counts[counts > 0]
        self.table: Any = reports.table if counts.all() else reports.table[counts > 0]
        if np.prod(self.table.shape) <= _DENSE_ENTRIES:
            self.table = self.table.toarray()
        if start is None:
            start = np.full(reports.states, 1 / reports.states)
        self.point, self.iterations, self.converged = simplex.maximize(
            self.table, self.counts, start, maxiter
        )
        self.loglike = float(simplex.loglike(self.table, self.counts, self.point))
        self.inverse, self.flat = self._invert(self.point > 0)
        if reports.channel is not None and not self.point.all():
            # A device's noise reaches an empty cell too. Holding it at zero would hide that.
            inverse, flat = self._invert(np.ones(reports.states, dtype=bool))
            if not flat.size:
                self.inverse = inverse

    def _invert(self, among: Array) -> tuple[Array, Array]:
        inverse, null = simplex.invert(
            simplex.information(self.table, self.counts, self.point, among)
        )
        if not among.all():
            part, inverse = inverse, np.zeros((len(among), len(among)))
            inverse[np.ix_(among, among)] = part
        # The cells sum to one, which takes that direction out of their covariance.
        along = inverse.sum(axis=1)
        for line, share in zip(inverse, along / along.sum(), strict=True):
            line -= share * along
        flat = np.zeros((len(among), null.shape[1]))
        flat[among] = null
        return inverse, flat

    def scores(self, rows: Rows, index: Array) -> sparse.csr_array:
        table = self.reports.table[index]
        chance = table @ self.point
        return sparse.csr_array(table * (1 / np.where(chance > 0, chance, np.inf))[:, None])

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
