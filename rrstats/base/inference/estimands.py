"""What can be estimated: any function of the parameters and of the rows' weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rrstats.base.arrays import Array, Rows, std_errors
from rrstats.base.inference.profilers import Profiler
from rrstats.base.inference.scales import IDENTITY, Scale
from rrstats.base.inference.variance import Influence, Variance
from rrstats.base.solving.maximum import Maximum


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
        Which values have no standard error.
    on_edge
        Whether Wald intervals are unfit for them.
    """

    value: Array
    gradient: Any = None
    direct: Influence | None = None
    maximum: Maximum | None = None
    undetermined: Array | None = None
    on_edge: bool = False
    profiler: Profiler | None = None


class Estimand:
    """Some quantities that are estimated together. `estimates.estimate` evaluates it.

    Attributes
    ----------
    scale
        Where their Wald intervals are taken.
    averages
        Whether they are means over people, whose covariates are themselves a sample.
    joint
        Whether their covariances are needed, or only their variances.
    of_parameters
        Whether they have a posterior. A moment estimate has none.
    """

    labels: Any = None
    scale: Scale = IDENTITY
    averages = False
    joint: ClassVar[bool] = True
    of_parameters: ClassVar[bool] = True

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


def mean_influence(by_row: Array, mean: Array, fit: Fit, domain: Array | None) -> Influence:
    """The direct influence on the means of some values, which are quantities by fitted rows."""
    total = fit.variance.sample.weight_in(domain).sum()
    return within(domain, lambda rows, _: (by_row[:, rows].T - mean) / total)


def within(domain: Array | None, influence: Influence) -> Influence:
    """Rows outside a domain have no influence, but still count in the design."""
    if domain is None:
        return influence
    return lambda rows, outcome: influence(rows, outcome) * domain[rows, None]
