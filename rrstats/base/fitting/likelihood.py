"""The hidden-state likelihood as a function of working parameters, on the compiled kernels."""

import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rrstats._core import hidden_state
from rrstats.base.arrays import Array, Rows, indices, row_blocks
from rrstats.base.fitting.head_start import STRIDE, LargeObjective
from rrstats.base.fitting.newton import UNASKED
from rrstats.base.fitting.reports import Reports, compressed
from rrstats.base.fitting.scaling import Covariates


class Layout(Protocol):
    """How the parameters make the coefficients of a link's predictors. See `SeparatePredictors`."""

    @property
    def link(self) -> str: ...
    @property
    def split(self) -> int: ...
    @property
    def predictors(self) -> int: ...
    def coefficients(self, point: Array, width: int) -> Array: ...
    def gradient(self, by_coefficient: Array, /) -> Array: ...
    def row_gradients(self, slope: Array, x: Array) -> Array: ...
    def derivatives(self, *data: Array) -> tuple[float, Array, Array]: ...
    def hessian_work(self, width: int) -> int: ...


@dataclass(frozen=True)
class SeparatePredictors:
    """Parameter j is the coefficient of covariate `covariate[j]` in predictor `predictor[j]`."""

    link: str
    split: int
    predictor: Array
    covariate: Array

    @functools.cached_property
    def predictors(self) -> int:
        return int(self.predictor.max()) + 1

    def coefficients(self, point: Array, width: int) -> Array:
        """The kernels' matrix of predictors by covariates."""
        coef = np.zeros((self.predictors, width))
        coef[self.predictor, self.covariate] = point
        return coef

    def gradient(self, by_coefficient: Array) -> Array:
        return by_coefficient[self.predictor, self.covariate]

    def row_gradients(self, slope: Array, x: Array) -> Array:
        """Rows by parameters, from each row's derivatives in the predictors."""
        return (slope[self.predictor] * x[self.covariate]).T

    def derivatives(self, *data: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, its gradient in the coefficients, and its Hessian."""
        x, weight, coef, table, index = data
        return hidden_state.loglike_hessian(
            self.link, self.split, x, weight, coef, table, index, self.predictor, self.covariate
        )

    def hessian_work(self, width: int) -> int:
        """Roughly, the multiplications that the Hessian adds for each row."""
        return self.predictors * (self.predictors + 1) * width * (width + 1) // 4


@functools.lru_cache(16)
def _event_table(event: bytes) -> Any:
    return compressed(np.frombuffer(event)[None])


@dataclass(eq=False)
class ReportLikelihood(LargeObjective):
    """The log-likelihood of some rows, with its derivatives. Row i gave `table[index[i]]`."""

    layout: Layout
    x: Array
    weight: Array
    table: Any
    index: Array

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        layout = self.layout
        data = self.x, self.weight, layout.coefficients(point, len(self.x)), self.table, self.index
        if order == 2:
            value, gradient, hessian = layout.derivatives(*data)
            return value, layout.gradient(gradient), hessian
        value, gradient = hidden_state.loglike_score(layout.link, layout.split, *data, order == 1)
        return value, layout.gradient(gradient), UNASKED

    @property
    def rows(self) -> int:
        return len(self.index)

    @property
    def hessian_cost(self) -> float:
        width = len(self.x)
        gradient = 300 + self.table.shape[1] * (2 * width + 40)
        return 1 + self.layout.hessian_work(width) / gradient

    def thinned(self) -> "ReportLikelihood":
        x, weight, index = (
            each[..., ::STRIDE].copy() for each in (self.x, self.weight, self.index)
        )
        return ReportLikelihood(self.layout, x, STRIDE * weight, self.table, index)


class Likelihood(ReportLikelihood):
    """The reports of a sample's weighted rows, given their covariates."""

    def __init__(
        self, layout: Layout, covariates: Covariates, weight: Array, reports: Reports
    ) -> None:
        self.covariates, self.reports = covariates, reports
        x, index = covariates.x, reports.index
        if covariates.intercept_only:
            weight = reports.counts(weight)
            x, index = np.ones((len(x), len(weight))), indices(np.arange(len(weight)))
        else:
            weight, index = covariates.stored(weight), covariates.stored(index)
        super().__init__(layout, x, weight, reports.table, index)

    def _terms(self, point: Array, x: Array, table: Array, index: Array) -> tuple[Array, ...]:
        coef = self.layout.coefficients(point, len(x))
        return hidden_state.row_terms(self.layout.link, self.layout.split, x, coef, table, index)

    def _event_terms(self, point: Array, x: Array, event: Array) -> tuple[Array, ...]:
        """An event is a 0/1 vector over the states: its probability is a report's likelihood."""
        table = _event_table(np.asarray(event, dtype=float).tobytes())
        return self._terms(point, x, table, np.zeros(x.shape[1], np.intc))

    def scores(self, point: Array, rows: Rows, index: Array) -> Array:
        """One person's score in each of these rows, had they given these reports."""
        x = self.covariates.rows(rows)
        return self.layout.row_gradients(self._terms(point, x, self.reports.table, index)[2], x)

    def expected_information(self, point: Array, weight: Array) -> Array:
        """The mean square of the score, over the reports that each person could have given."""
        reports, total = self.reports, np.zeros((len(point), len(point)))
        for rows, lines in reports.alternatives(len(point)):
            x = self.covariates.rows(rows)
            for line in lines:
                index = np.full(len(rows), line, np.intc)
                chance, _, slope = self._terms(point, x, reports.table, index)
                scores = self.layout.row_gradients(slope, x)
                total += (scores.T * (weight[rows] * chance)) @ scores
        return total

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
