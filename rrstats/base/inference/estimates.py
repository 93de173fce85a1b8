"""What every table of estimates starts from.

An `Estimand` is any function of the parameters and the rows' weights. `estimate` evaluates it under
a fit's variance, or `draw` over a posterior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, Rows, row_blocks, sandwich, std_errors
from rrstats.base.errors import InputError, check_choice
from rrstats.base.inference.measures import IDENTITY, LOG, Measure, Scale
from rrstats.base.inference.profile import Profiler
from rrstats.base.inference.replicated import Replicated
from rrstats.base.inference.variance import CovType, Influence, Movement, Variance
from rrstats.base.solving.maximum import Maximum

INTERVAL_NAMES = {"profile": "profile-likelihood", "wald": "Wald", "moment": "moment-based"}
# Built once, because an index of text costs more than the rest of a small table.
NORMAL = CovType("nonrobust", "")


@dataclass(frozen=True)
class Coefficients:
    """The parameters in the caller's units, and their `jacobian` in a maximum's coordinates.

    `unsettled` ones are infinite, on their way there, or undetermined; they have no standard
    error. Those that are also `separated` make the fit a failure; the rest are an edge.
    """

    values: Array
    jacobian: Any
    unsettled: Array
    separated: Array


@dataclass(frozen=True)
class Fit:
    """A maximum with its variance. `covariance` is that of the maximum's own coordinates."""

    maximum: Maximum
    coefficients: Coefficients
    variance: Variance
    covariance: Array


@dataclass(frozen=True)
class Linearised:
    """An estimand's value, and how each person moves it.

    Attributes
    ----------
    gradient
        In the coordinates of the fit's maximum, or of `maximum` if the estimand fitted its own.
    direct
        The influence that people have through their weights, with the parameters held.
    undetermined
        Which values are only where the search stopped, and so have no standard error.
    on_edge
        Whether Wald intervals are unfit for them.
    used
        The fitted rows that count towards the degrees of freedom, if some have no say.
    separate
        In place of `gradient` and `direct`, if it comes from several maxima of its own.
    errorless
        Which other values have none, as they lie on an edge.
    part_on_edge
        Whether it sums estimates of which one is on the edge.
    unheld
        How people would move it, if what lies on the edge were free to cross it.
    """

    value: Array
    gradient: Any = None
    direct: Influence | None = None
    maximum: Maximum | None = None
    undetermined: Array | None = None
    on_edge: bool = False
    profiler: Profiler | None = None
    used: Array | None = None
    separate: Movement | None = None
    errorless: Array | None = None
    part_on_edge: bool = False
    unheld: Movement | None = None

    def in_replicate(self, fit: Fit) -> Array:
        """The values, with NaN for any that this fit does not determine."""
        failed = self.gradient is not None and not (self.maximum or fit.maximum).converged
        lost = failed if self.undetermined is None else failed | self.undetermined
        return np.where(lost, np.nan, self.value)

    def movement(self, fit: Fit) -> Movement:
        if self.gradient is None:
            return self.separate or Movement(len(self.value), direct=self.direct)
        return Movement.of(self.maximum or fit.maximum, self.gradient, self.direct)


class Estimand:
    """Some quantities that are estimated together. `estimates.estimate` evaluates it.

    Attributes
    ----------
    scale
        Where their Wald intervals are taken: one of `SCALES`, which saved files know by name.
    averages
        Whether they are means over people, whose covariates are themselves a sample.
    joint
        Whether their covariances are needed, or only their variances.
    of_parameters
        Whether they have a posterior. A moment estimate has none.
    recomputed
        Whether replicate weights work them out anew, or they follow the parameters' covariance.
    are_shares
        Whether they are proportions, which only a census can know without error.
    """

    labels: Any = None
    scale: Scale = IDENTITY
    averages = False
    joint: ClassVar[bool] = True
    of_parameters: ClassVar[bool] = True
    recomputed: ClassVar[bool] = True
    are_shares: ClassVar[bool] = False

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        """Their values at many vectors of parameters, as vectors by quantities.

        `share` is the weights of `rows`, summing to one. For means, each vector has its own line.
        """
        raise NotImplementedError

    def matrix(self) -> Any:
        """For quantities too many to hold at every draw: they are this matrix times `at`."""

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        """By default, from central differences of `at`, a thousandth of an error to each side."""
        rows = slice(None) if domain is None else domain
        weight = fit.variance.sample.weight[rows]
        params, jacobian = fit.coefficients.values, fit.coefficients.jacobian
        step = 1e-3 * std_errors(fit.maximum.inverse)
        step[~(step > 0)] = 1e-5
        moves = (jacobian @ np.diag(step)).T
        points = np.vstack([params, params + moves, params - moves])
        share = np.broadcast_to(weight / weight.sum(), (len(points), len(weight)))
        values = self.at(points, share if self.averages else share[0], rows)
        ahead, behind = np.split(values[1:], 2)
        gradient = (ahead - behind).T / (2 * step)
        return Linearised(values[0], gradient, undetermined=fit.maximum.undetermined(gradient))


@dataclass(eq=False)
class Refused(Estimand):
    """In place of a quantity that the family has, but not under these options."""

    of_parameters = False

    reason: str

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        raise InputError(self.reason)

    def __call__(self, fit: Fit, *options: Any) -> pd.DataFrame:
        """It stands in for a table too."""
        raise InputError(self.reason)


class Function(Estimand):
    """Quantities that `function` gives from one vector of parameters in the caller's units."""

    def __init__(
        self, function: Callable[[Array], Any], labels: Any, scale: Scale = IDENTITY
    ) -> None:
        self.function, self.labels, self.scale = function, labels, scale

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        return np.array([np.atleast_1d(self.function(each)) for each in params])


class Mean(Function):
    """Means over people of what `function` gives: quantities by fitted rows."""

    averages = True

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        pairs = zip(params, share, strict=True)
        return np.array(
            [np.atleast_2d(self.function(each))[:, rows] @ part for each, part in pairs]
        )

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        through = super().linearise(fit, domain)
        by_row = np.atleast_2d(self.function(fit.coefficients.values))
        direct = mean_influence(by_row, through.value, fit, domain)
        return Linearised(through.value, through.gradient, direct, None, through.undetermined)


@dataclass(eq=False)
class Linear(Estimand):
    """Combinations of the parameters in the caller's units, one to a line of `weights`."""

    joint = recomputed = False

    weights: Any
    labels: Any = None

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        return (self.weights @ params.T).T

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        gradient, best = self.weights @ fit.coefficients.jacobian, fit.maximum
        lost = best.undetermined(gradient)
        return Linearised(
            np.where(lost, np.nan, gradient @ best.point), gradient, undetermined=lost
        )


def mean_influence(by_row: Array, mean: Array, fit: Fit, domain: Array | None) -> Influence:
    """The direct influence on the means of some values, which are quantities by fitted rows."""
    sample = fit.variance.sample
    part = sample.expansion / (sample.weight_in(domain) * sample.expansion).sum()
    part = np.broadcast_to(part, sample.weight.shape)[:, None]
    return within(domain, lambda rows, _: (by_row[:, rows].T - mean) * part[rows])


def within(domain: Array | None, influence: Influence) -> Influence:
    """Rows outside a domain have no influence, but still count in the design."""
    if domain is None:
        return influence
    return lambda rows, outcome: influence(rows, outcome) * domain[rows, None]


@dataclass(frozen=True)
class Estimate:
    """An estimand's value, with its covariance or else only its variances.

    If that `vanishes` by accident, as when nobody has the outcome, it is NaN. On the edge, Wald
    intervals take the `unheld` covariance, if there is one.
    """

    value: Array
    covariance: Array
    labels: Any = None
    scale: Scale = IDENTITY
    cov_type: CovType = NORMAL
    on_edge: bool = False
    profiler: Profiler | None = None
    part_on_edge: bool = False
    replicated: Replicated | None = None
    vanishes: bool = False
    unheld: Array | None = None

    def exponentiated(self) -> "Estimate":
        """Ratios, from their logarithms."""
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.exp(self.value)
            return replace(
                self,
                value=ratio,
                covariance=(ratio * self.std_err) ** 2,
                scale=LOG,
                replicated=None,
            )

    def of(self, measures: Sequence[Measure]) -> "Estimate":
        """Some functions of these values: by the delta method, or again in each replicate."""
        value = np.array([measure(self.value) for measure in measures])
        gradients = np.array([measure.gradient(self.value) for measure in measures])
        if (each := self.replicated) is None:
            return Estimate(
                value, gradients @ self.covariance @ gradients.T, cov_type=self.cov_type
            )
        values = np.column_stack([measure(each.values.T) for measure in measures])
        noise = None if each.noise is None else gradients @ each.noise @ gradients.T
        each = replace(each, values=values, noise=noise)
        return Estimate(value, each.covariance(value), cov_type=self.cov_type, replicated=each)

    def pvalues(self) -> Array:
        """For the hypothesis that each value is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistics = (self.value / self.std_err) ** 2
        return np.array([self.cov_type.pvalue(statistic, 1) for statistic in statistics])

    @property
    def std_err(self) -> Array:
        if self.replicated is not None:
            return np.sqrt(self.replicated.variances(self.value))
        variances = self.covariance if self.covariance.ndim == 1 else np.diag(self.covariance)
        return np.sqrt(np.maximum(variances, 0))

    def wald_limits(self, alpha: float) -> Array:
        margin = self.cov_type.quantile(alpha) * self.std_err
        return np.column_stack(self.scale.interval(self.value, margin))

    def profile_limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        """Where the log-likelihood has fallen by `drop`: for some measures, or for each value."""
        if self.profiler is None:
            raise InputError("These estimates have Wald intervals only. Use ci='wald'.")
        if not self.profiler.converged:
            return np.full((len(self.value if measures is None else measures), 2), np.nan)
        return self.profiler.limits(measures, drop)

    def interval_kind(self, ci: str | None) -> str:
        """Which of `INTERVAL_NAMES` a table gets, if the caller asks for `ci`."""
        if ci is not None:
            check_choice("ci", ci, ["profile", "wald"])
        elif (profiler := self.profiler) and profiler.converged:
            ci = "profile" if profiler.preferred or self.on_edge else None
        if ci == "profile":
            return ci
        return "moment" if self.on_edge and self.unheld is None else "wald"


@dataclass(frozen=True)
class Draws:
    """An estimand's posterior: draws by quantities, once they are multiplied by any `matrix`."""

    values: Array
    labels: Any = None
    scale: Scale = IDENTITY
    matrix: Any = None

    def exponentiated(self) -> "Draws":
        """Ratios, from their logarithms."""
        with np.errstate(over="ignore"):
            return Draws(np.exp(self.whole()), self.labels, LOG)

    def pvalues(self) -> Array:
        """Twice the share of the draws on the rarer side of zero."""
        draws = self.whole()
        rarer = np.minimum((draws > 0).sum(axis=0), (draws < 0).sum(axis=0))
        pvalues = np.minimum(2 * (rarer + 1) / (len(draws) + 1), 1)
        return np.where(np.isnan(draws).any(axis=0), np.nan, pvalues)

    def whole(self) -> Array:
        return self.values if self.matrix is None else (self.matrix @ self.values.T).T


def estimate(estimand: Estimand, fit: Fit, domain: Array | None = None) -> Estimate:
    """An estimand under a fit's variance, for a mask over the fitted rows or for them all."""
    linear, variance, replicated = estimand.linearise(fit, domain), fit.variance, None
    if estimand.recomputed:
        replicated = variance.recomputed(
            fit.maximum,
            lambda each: estimand.linearise(each, domain).in_replicate(each),
            linear.movement(fit),
        )
    covariance = _covariance(linear, fit, domain, estimand.joint, replicated)
    vanishes = estimand.are_shares and np.abs(covariance).max() < 1e-12 / variance.sample.nobs
    vanishes = vanishes and not variance.is_census(domain)
    alone = replicated is not None and domain is not None and not variance.spans_units(domain)
    lacking = np.full(len(linear.value), vanishes or alone)
    for mask in (linear.undetermined, linear.errorless):
        lacking |= False if mask is None else mask
    covariance[lacking] = np.nan
    if replicated is not None:
        replicated.values[:, lacking] = np.nan
    # A profile follows the likelihood, and so would ignore any other variance.
    profiler = linear.profiler if variance.kind.model_based else None
    if linear.used is not None:
        domain = linear.used if domain is None else domain & linear.used
    return Estimate(
        linear.value,
        covariance,
        estimand.labels,
        estimand.scale,
        variance.kind_in(domain),
        linear.on_edge,
        profiler,
        part_on_edge=linear.part_on_edge,
        replicated=replicated,
        vanishes=bool(vanishes),
        unheld=None if linear.unheld is None else variance.of_estimates(linear.unheld, domain),
    )


def _covariance(
    linear: Linearised, fit: Fit, domain: Array | None, joint: bool, replicated: Replicated | None
) -> Array:
    gradient = linear.gradient
    if replicated is not None:
        return (replicated.covariance if joint else replicated.variances)(linear.value)
    if linear.direct or linear.maximum or linear.separate:
        covariance = fit.variance.of_estimates(linear.movement(fit), domain)
        return covariance if joint else np.diag(covariance).copy()
    if joint:
        return sandwich(gradient, fit.covariance)
    blocks = (gradient[rows] for rows in row_blocks(len(linear.value), len(fit.covariance)))
    variances = np.concatenate([(part * (part @ fit.covariance)).sum(1) for part in blocks])
    for k in np.flatnonzero(variances < 0):
        variances[k] = sandwich(gradient[[k]], fit.covariance)[0, 0]
    return variances


def draw(
    estimand: Estimand, params: Array, people: Array, seed: int, domain: Array | None = None
) -> Draws:
    """An estimand at each draw. A mean weights the people anew each time: a Bayesian bootstrap."""
    rows = slice(None) if domain is None else domain
    people = people[rows]
    if estimand.averages:
        rng, parts = np.random.default_rng([seed, 1]), []
        for block in row_blocks(len(params), 4 * len(people)):
            share = rng.standard_gamma(people, (len(params[block]), len(people)))
            parts.append(estimand.at(params[block], share / share.sum(1, keepdims=True), rows))
        values = np.vstack(parts)
    else:
        values = estimand.at(params, people / people.sum(), rows)
    return Draws(values, estimand.labels, estimand.scale, estimand.matrix())
