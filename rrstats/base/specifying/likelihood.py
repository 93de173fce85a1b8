"""A likelihood that is a sum over rows, whether NumPy or a kernel works out each row's term."""

import copy
import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy import sparse

from rrstats._core import hidden_state
from rrstats.base.arrays import Array, Rows, indices, row_blocks
from rrstats.base.reading.reports import Reports, compressed
from rrstats.base.solving.newton import UNASKED
from rrstats.base.solving.steering import Solver, Steerable
from rrstats.base.solving.warm_start import STRIDE, LargeObjective
from rrstats.base.specifying.layout import Layout, SharedLayout
from rrstats.base.specifying.parameters import ParameterMap

# From here the nested link's gradient has a kernel of its own, and a search steers by it.
_MANY_STATES = 128


class Terms(NamedTuple):
    """Each row's log-likelihood, and its first two derivatives in the k predictors.

    They are rows, k by rows, and k by k by rows. With one predictor, rows alone will do.
    """

    loglike: Array
    slope: Array = UNASKED
    curvature: Array = UNASKED


class RowLikelihood(Protocol):
    """It knows nothing of covariates, weights or parameters, so one can wrap another."""

    def terms(self, eta: Array, outcome: Array, order: int) -> Terms:
        """`eta` is predictors by rows. Derivatives beyond `order` may be left out."""


class FusedLikelihood(ABC):
    """A row likelihood with a kernel that goes from the covariates to the sums in one pass."""

    @abstractmethod
    def terms(self, eta: Array, outcome: Array, order: int) -> Terms: ...

    @abstractmethod
    def fuses(self, layout: Layout) -> bool: ...

    @abstractmethod
    def sums(self, rows: "RowSum", coef: Array, order: int) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient in `coef`, and its Hessian in the parameters."""

    @abstractmethod
    def slopes(self, x: Array, coef: Array, outcome: Array) -> Array: ...


@dataclass(eq=False)
class RowSum(LargeObjective):
    """The weighted log-likelihood of some rows. `x` is their covariates by rows."""

    likelihood: RowLikelihood
    layout: Layout
    x: Array
    weight: Array
    outcome: Array

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        likelihood, coef = self.likelihood, self.layout.coefficients(point, len(self.x))
        if isinstance(likelihood, FusedLikelihood) and likelihood.fuses(self.layout):
            value, gradient, hessian = likelihood.sums(self, coef, order)
        else:
            value, gradient, hessian = self._sums(coef, order)
        return value, self.layout.gradient(gradient), hessian

    def _sums(self, coef: Array, order: int) -> tuple[float, Array, Array]:
        layout, k, size = self.layout, len(coef), self.layout.size
        value, gradient = 0.0, np.zeros_like(coef)
        hessian = np.zeros((size, size)) if order > 1 else UNASKED
        # A line search may try a point where a term overflows, and then steps back.
        with np.errstate(all="ignore"):
            for rows in row_blocks(self.rows, max(k * k, min(8 * (k * k + size), 1024))):
                x, weight = self.x[:, rows], self.weight[rows]
                terms = self.likelihood.terms(coef @ x, self.outcome[rows], order)
                value += float(np.ravel(terms.loglike) @ weight)
                if order > 0:
                    gradient += (np.reshape(terms.slope, (k, -1)) * weight) @ x.T
                if order > 1:
                    curvature = np.reshape(terms.curvature, (k, k, -1))
                    hessian += layout.summed_hessian(curvature * weight, x)
        return value, gradient, hessian

    def scores(self, point: Array, rows: Rows, outcome: Array | None = None) -> Array:
        x, own = self._rows(rows)
        likelihood, coef = self.likelihood, self.layout.coefficients(point, len(x))
        outcome = own if outcome is None else outcome
        if isinstance(likelihood, FusedLikelihood):
            return self.layout.row_gradients(likelihood.slopes(x, coef, outcome), x)
        with np.errstate(all="ignore"):
            slope = likelihood.terms(coef @ x, outcome, 1).slope
            return self.layout.row_gradients(np.reshape(slope, (len(coef), -1)), x)

    def _rows(self, rows: Rows) -> tuple[Array, Array]:
        return self.x[:, rows], self.outcome[rows]

    @property
    def rows(self) -> int:
        return len(self.weight)

    @property
    def hessian_cost(self) -> float:
        return self.layout.hessian_cost(len(self.x))

    def thinned(self) -> "RowSum":
        x, weight, outcome = self.x[:, ::STRIDE], self.weight[::STRIDE], self.outcome[::STRIDE]
        return RowSum(self.likelihood, self.layout, x.copy(), STRIDE * weight, outcome.copy())


class RowObjective(RowSum):
    """The objective of a sample. `outcome` is whatever `likelihood` needs of each fitted row."""

    def __init__(
        self, likelihood: RowLikelihood, parameters: ParameterMap, weight: Array, outcome: Array
    ) -> None:
        self.parameters, self._in_sample_order = parameters, outcome
        covariates = parameters.covariates
        stored = covariates.x, covariates.stored(weight), covariates.stored(outcome)
        super().__init__(likelihood, parameters.layout, *stored)

    def reweighted(self, weight: Array) -> Self:
        other = copy.copy(self)
        other.weight = self.parameters.covariates.stored(weight)
        return other

    def _rows(self, rows: Rows) -> tuple[Array, Array]:
        return self.parameters.covariates.rows(rows), self._in_sample_order[rows]


@dataclass(frozen=True, eq=False)
class HiddenState(FusedLikelihood):
    """A row's outcome is its line of `table`. `link` and `split` are as in `_core.links`."""

    link: str
    table: sparse.csr_array
    split: int = 0

    def terms(self, eta: Array, outcome: Array, order: int) -> Terms:
        eta, outcome = np.ascontiguousarray(eta, float), indices(outcome)
        data = self.link, self.split, eta, np.eye(len(eta)), self.table, outcome
        if order > 1:
            chance, slope, curvature = hidden_state.row_curvature(*data)
        else:
            (chance, _, slope), curvature = hidden_state.row_terms(*data), UNASKED
        with np.errstate(divide="ignore"):
            return Terms(np.log(chance), slope, curvature)

    @property
    def has_many_nested(self) -> bool:
        return self.link == "nested" and self.table.shape[1] >= _MANY_STATES

    def fuses(self, layout: Layout) -> bool:
        # The kernel holds a block of rows for each pair of covariates.
        wide = layout.width > 512 and layout.predictors <= 64
        return not wide and isinstance(layout, SharedLayout) == (self.link == "softmax")

    def sums(self, rows: RowSum, coef: Array, order: int) -> tuple[float, Array, Array]:
        layout, data = rows.layout, (rows.x, rows.weight, coef, self.table, rows.outcome)
        if order < 2 and self.has_many_nested:
            value, by_state, _ = hidden_state.nested_score(self.split, *data)
            return value, np.delete(by_state, [0, self.split], axis=0), UNASKED
        if order < 2:
            return *hidden_state.loglike_score(self.link, self.split, *data, order == 1), UNASKED
        if self.has_many_nested:
            # The kernel skips a group of states that a whole block of rows rules out.
            first = np.arange(self.table.shape[1]) < self.split
            side = np.sign(self.table @ first) - np.sign(self.table @ ~first)
            by = np.argsort(side[rows.outcome], kind="stable")
            data = rows.x.take(by, axis=1), rows.weight[by], coef, self.table, rows.outcome[by]
        at = layout.feature, layout.covariate
        if not isinstance(layout, SharedLayout):
            return hidden_state.loglike_hessian(self.link, self.split, *data, *at)
        value, gradient, *parts = hidden_state.softmax_hessian(*data, layout.by_feature, *at)
        return value, gradient, layout.hessian(parts[0]) + parts[1]

    def slopes(self, x: Array, coef: Array, outcome: Array) -> Array:
        return hidden_state.row_terms(self.link, self.split, x, coef, self.table, outcome)[2]


@functools.lru_cache(16)
def _event_table(event: bytes) -> Any:
    return compressed(np.frombuffer(event)[None])


class ReportObjective(RowObjective):
    """The objective of rows whose outcome is their line of some reports."""

    def __init__(
        self, likelihood: RowLikelihood, reports: Reports, parameters: ParameterMap, weight: Array
    ) -> None:
        super().__init__(likelihood, parameters, weight, reports.index)
        self.reports, self.covariates = reports, parameters.covariates
        if self.covariates.intercept_only:
            # Rows with the same report are then alike.
            self.weight = reports.counts(weight)
            self.x, self.outcome = np.ones((len(self.x), self.rows)), indices(range(self.rows))

    def reweighted(self, weight: Array) -> Self:
        other, alike = copy.copy(self), self.covariates.intercept_only
        other.weight = self.reports.counts(weight) if alike else self.covariates.stored(weight)
        return other

    def expected_information(self, point: Array, weight: Array) -> Array:
        """The mean square of the score, over the reports that each person could have given."""
        total, coef = np.zeros((len(point),) * 2), self.layout.coefficients(point, len(self.x))
        for rows, lines in self.reports.alternatives(len(point)):
            x = self.covariates.rows(rows)
            for line in lines:
                loglike, slope, _ = self.likelihood.terms(coef @ x, line, 1)
                scores = self.layout.row_gradients(slope, x)
                total += (scores.T * (weight[rows] * np.exp(loglike))) @ scores
        return total


class HiddenObjective(ReportObjective, Steerable):
    """The kernel's objective, and what else the states' probabilities give."""

    likelihood: HiddenState

    def __init__(
        self, link: str, reports: Reports, parameters: ParameterMap, weight: Array, split: int = 0
    ) -> None:
        super().__init__(HiddenState(link, reports.table, split), reports, parameters, weight)

    def steers(self) -> bool:
        return self.likelihood.has_many_nested and self.likelihood.fuses(self.layout)

    def rough_solver(self, point: Array) -> Solver:
        """It is much as EM's step: each state moves alone, and then its reference is put back."""
        layout, split, width = self.layout, self.likelihood.split, len(self.x)
        data = self.x, self.weight, layout.coefficients(point, width), self.likelihood.table
        blocks = hidden_state.nested_score(split, *data, self.outcome, True)[2]
        free = layout.coefficients(np.ones(len(point)), width)
        free = np.insert(free, [0, split - 1], free[0], axis=0)
        free = free[:, None] * free[:, :, None]
        inverses = np.linalg.inv(blocks * free + 1e-12 * self.weight.sum() * np.eye(width)) * free

        def solver(score: Array) -> Array:
            *groups, logit = np.split(layout.coefficients(score, width), [split - 1, -1])
            lines = [part for each in groups for part in (-each.sum(axis=0), each)]
            moves = np.einsum("sab,sb->sa", inverses, np.vstack([*lines, logit]))
            *groups, logit = np.split(moves, [split, -1])
            return layout.gradient(np.vstack([*(each[1:] - each[0] for each in groups), logit]))

        return solver

    def _terms(self, point: Array, x: Array, table: Any, index: Array) -> tuple[Array, ...]:
        link, split = self.likelihood.link, self.likelihood.split
        coef = self.layout.coefficients(point, len(x))
        return hidden_state.row_terms(link, split, x, coef, table, index)

    def _event_terms(self, point: Array, x: Array, event: Array) -> tuple[Array, ...]:
        """An event is a 0/1 vector over the states: its probability is a report's likelihood."""
        table = _event_table(np.asarray(event, dtype=float).tobytes())
        return self._terms(point, x, table, np.zeros(x.shape[1], np.intc))

    def state_probabilities(self, point: Array, x: Array) -> Array:
        """Rows by states."""
        return self._event_terms(point, x, np.ones(self.reports.states))[1].T

    def event_averages(self, point: Array, events: Array, share: Array) -> tuple[Array, Array]:
        """Events by fitted rows of probabilities, and the gradients of those times `share`."""
        chances = np.empty((len(events), len(share)))
        gradients = np.zeros((len(events), self.layout.predictors, len(self.covariates.x)))
        for rows in row_blocks(len(share), self.reports.states):
            x = self.covariates.rows(rows)
            for chance, gradient, event in zip(chances, gradients, events, strict=True):
                chance[rows], _, slope = self._event_terms(point, x, event)
                gradient += (slope * (chance[rows] * share[rows])) @ x.T
        return chances, np.array([self.layout.gradient(gradient) for gradient in gradients])

    def conditional(
        self, point: Array, part: sparse.csr_array, whole: sparse.csr_array, share: Array
    ) -> tuple[Array, Array]:
        """Each row's chance under one table of reports over another's, and its mean's gradient."""
        ratios = np.empty(len(share))
        gradient = np.zeros((self.layout.predictors, len(self.covariates.x)))
        for rows in row_blocks(len(share), self.reports.states):
            x, index = self.covariates.rows(rows), self.reports.index[rows]
            (top, _, rise), (bottom, _, fall) = (
                self._terms(point, x, table, index) for table in (part, whole)
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios[rows] = top / bottom
                gradient += np.where(top > 0, (rise - fall) * ratios[rows] * share[rows], 0) @ x.T
        return ratios, self.layout.gradient(gradient)
