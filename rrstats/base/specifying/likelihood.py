"""A likelihood that is a sum over rows, whether NumPy or a kernel works out each row's term."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rrstats.base.arrays import Array, Rows, row_blocks
from rrstats.base.solving.newton import UNASKED
from rrstats.base.solving.warm_start import STRIDE, LargeObjective
from rrstats.base.specifying.layout import Layout
from rrstats.base.specifying.parameters import ParameterMap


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
        layout, k, size = self.layout, len(coef), len(self.layout.feature)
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

    def _rows(self, rows: Rows) -> tuple[Array, Array]:
        return self.parameters.covariates.rows(rows), self._in_sample_order[rows]
