"""Weighted generalised linear models with canonical links, in working units."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from rrstats.base.arrays import Array
from rrstats.base.fitting import newton
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.scaling import Covariates, Units
from rrstats.base.reading.equation import Equation
from rrstats.base.reporting.tables import LOG, LOGIT, PLAIN, Scale

# IRLS has no line search. If it has not finished in this many steps, it is not going to.
_IRLS_STEPS = 25
_DEFAULT_SEARCH = Search("newton", Search.PATIENT, False, {})


@dataclass(frozen=True)
class Family:
    """`kernel` is the log-density of an outcome at a linear predictor, less its constant.

    `variance` of a mean is also that mean's derivative in the predictor.
    """

    glm: type
    link: str
    scale: Scale
    kernel: Callable[[Array, Array], Array]
    variance: Callable[[Array], Array]
    unit: str
    ratios: str | None


FAMILIES = {
    "binomial": Family(
        families.Binomial,
        "logit",
        LOGIT,
        lambda y, u: -y * np.logaddexp(0, -u) - (1 - y) * np.logaddexp(0, u),
        lambda mean: mean * (1 - mean),
        "log odds",
        "Odds ratios",
    ),
    "poisson": Family(
        families.Poisson,
        "log",
        LOG,
        lambda y, u: y * u - np.exp(u),
        np.positive,
        "log mean",
        "Ratios of means",
    ),
    "gaussian": Family(
        families.Gaussian,
        "identity",
        PLAIN,
        lambda y, u: -((y - u) ** 2) / 2,
        np.ones_like,
        "mean",
        None,
    ),
}


class WeightedGLM:
    """The objective whose score is the estimating equation: the sum of weight x (y - mean).

    `weight` is rescaled to sum to the number of rows, or to `people`. A Gaussian outcome is held
    in units of `spread`, so that the search's tolerances do not depend on how it was measured.
    """

    def __init__(
        self, family: Family, equation: Equation, y: Array, weight: Array, people: float = 0
    ) -> None:
        self.family, self.covariates = family, Covariates([equation])
        self.spread = float(np.ptp(y) or np.abs(y[0]) or 1) if family.scale is PLAIN else 1.0
        self.x, self.y = self.covariates.x, y / self.spread
        self.weight = weight * ((people or len(y)) / weight.sum())
        width, constant = len(self.x), self.covariates.constant(equation)
        absorb = np.zeros((width, width))
        if constant is not None:
            absorb[constant] = np.arange(width) != constant
        self.units = Units(self.covariates, np.arange(width), absorb, 1 / self.spread)

    def mean(self, point: Array, x: Array | None = None) -> Array:
        with np.errstate(over="ignore"):
            return self.family.scale.back(point @ (self.x if x is None else x))

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        score = hessian = np.empty(0)
        # A line search may try a point where the mean overflows, and then steps back.
        with np.errstate(over="ignore", invalid="ignore"):
            value = float(self.weight @ self.family.kernel(self.y, point @ self.x))
            if order:
                mean = self.mean(point)
                score = self.x @ (self.weight * (self.y - mean))
            if order > 1:
                hessian = -(self.x * (self.weight * self.family.variance(mean))) @ self.x.T
        return value, score, hessian

    def scores(self, point: Array) -> Array:
        """Rows by parameters, without the weights."""
        return (self.x * (self.y - self.mean(point))).T

    def solve(self, start: Array | None = None, search: Search = _DEFAULT_SEARCH) -> Fit:
        """statsmodels finds the root. Newton's method then tells a peak from separation."""
        if search.method == "newton":
            first, taken = self._irls(start, min(search.maxiter, _IRLS_STEPS))
            steps = search.maxiter - taken
        else:
            origin = np.zeros(len(self.x)) if start is None else start
            first, steps, taken = search.approach(self, origin, round(self.weight.sum()))
        best = newton.maximize(self, first, steps, search.disp, reach=self.covariates.reach)
        fit = Fit.at(best, self)
        fit.iterations += taken
        return fit

    def _irls(self, start: Array | None, steps: int) -> tuple[Array, int]:
        origin = np.zeros(len(self.x)) if start is None else start
        if not steps:
            return origin, 0
        # Its warnings name no term, and the results give their own.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model = GLM(
                    self.y, self.x.T, self.family.glm(), var_weights=self.weight, hasconst=False
                )
                found: Any = model.fit(start, maxiter=steps, scale=1.0)
            except ValueError:
                # It has overshot to an infinite mean, which a line search avoids.
                return origin, 0
        better = self(found.params, 0)[0] >= self(origin, 0)[0]
        return found.params if better else origin, found.fit_history["iteration"]
