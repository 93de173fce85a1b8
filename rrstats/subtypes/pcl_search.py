"""Cheaper passes for one search of the pseudo-conditional likelihood.

The search starts on a sketch of the sample, and may take its first steps in single precision.
Newton's method ends it in double precision, with a Hessian that is exact even where it is pooled.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from rrstats._core import pcl
from rrstats.base.arrays import Array
from rrstats.base.reading.reports import compressed
from rrstats.base.solving import newton
from rrstats.base.solving.warm_start import STRIDE, LargeObjective
from rrstats.subtypes.pseudolikelihood import PseudoLikelihood, RiskSets

# Over a step this short, the weights can be foreseen to within Newton's tolerance.
_SHORT = 1e-5
# Below this `hessian_cost`, exact Newton steps are the quicker way.
_COSTLY = 1.3


class Searched(LargeObjective):
    """It remembers its latest risk sets, to foresee the weights that an exact pooling needs."""

    def __init__(self, objective: PseudoLikelihood) -> None:
        self.objective = objective
        self._latest: RiskSets | None = None
        self._weights = np.empty(0)

    @property
    def rows(self) -> int:
        return self.objective.rows

    @property
    def hessian_cost(self) -> float:
        return self.objective.hessian_cost

    def near(self, point: Array, distance: float) -> RiskSets | None:
        """The latest risk sets, if they are within this distance."""
        at = self._latest
        return at if at and abs(at.point - point).max() < distance else None

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        objective, last = self.objective, self.near(point, _SHORT)
        if order == 2 and last and last.chain and (lines := objective.pooling.products) is not None:
            moved = objective.features.coefficients(point - last.point, last.beta.shape[1])
            scale = self._weights * np.exp(-last.log_total - (moved * last.mean).sum(axis=1))
            if at := _pooled(objective, point, lines, scale):
                found = self._remembering(at)
                if np.allclose(scale * np.exp(at.log_total), self._weights, newton.TOLERANCE, 0):
                    return found
        return self._remembering(objective.risk_sets(point, order == 2))

    def _remembering(self, at: RiskSets) -> tuple[float, Array, Array]:
        value, score, hessian, self._weights = self.objective.derivatives(at)
        self._latest = at
        return value, score, hessian

    def roughly(self, point: Array) -> tuple[float, Array, Array] | None:
        if self.objective.chain is None or self.hessian_cost < _COSTLY:
            return None
        pooling = self.objective.pooling
        lines = pooling.contrasts if pooling.products is None else pooling.products
        return _roughly(self.objective, point, lines)

    def thinned(self) -> LargeObjective:
        objective = self.objective
        if objective.covariates.reach > 1:
            return objective.thinned()
        # Against thousands of controls, a case's term is nearly linear in its covariates.
        (x, weight), people = objective.cases, objective.people
        edges = np.searchsorted(objective.subtype, np.arange(len(people) + 1, dtype=np.intc))
        means = np.column_stack([x[:, a:b] @ weight[a:b] for a, b in pairwise(edges)]) / people
        condensed = replace(objective, cases=(means, people), subtype=objective.subtype[edges[:-1]])
        return _Sketch(condensed).thinned()


class _Sketch(LargeObjective):
    """Each subtype's cases at their mean, with some of the controls."""

    def __init__(self, objective: PseudoLikelihood) -> None:
        self.objective = objective

    @property
    def rows(self) -> int:
        return len(self.objective.controls[1])

    def rows_needed(self, parameters: int) -> int:
        """Every control serves every subtype, so only the covariates count."""
        return super().rows_needed(self.objective.features.width)

    @property
    def hessian_cost(self) -> float:
        """Newton's steps suit a sketch, and a rough pass gives its Hessian unasked."""
        return 1

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        objective = self.objective
        if objective.chain is None:
            return objective(point, order)
        return _roughly(objective, point, objective.pooling.contrasts) or objective(point, order)

    def thinned(self) -> "_Sketch":
        """The few are moved to the mean and covariance of all, which removes most of the noise."""
        x, weight = self.objective.controls
        few = np.ascontiguousarray(x[:, ::STRIDE]), weight[::STRIDE].copy()
        (total, mean, root), (part, own_mean, own_root) = _moments(x, weight), _moments(*few)
        moved = root @ np.linalg.inv(own_root) @ (few[0] - own_mean) + mean
        controls = moved.clip(-2, 2, out=moved), few[1] * (total / part)
        return _Sketch(replace(self.objective, controls=controls))


def _moments(x: Array, weight: Array) -> tuple[float, Array, Array]:
    """The total weight, the mean, and the covariance's root, kept above its rounding."""
    zero = np.zeros((1, len(x)))
    chain = np.full(1, -1, np.intc), np.zeros(1, np.intc), zero
    log_total, mean, spread = pcl.risk_set_sums(x, weight, zero, True, chain, None, True)
    values, vectors = np.linalg.eigh(spread[0])
    return np.exp(log_total[0]), mean.T, vectors * np.sqrt(values.clip(1e-6)) @ vectors.T


def _roughly(
    objective: PseudoLikelihood, point: Array, lines: Array | None
) -> tuple[float, Array, Array] | None:
    """In single precision where that has the range, and pooled along any `lines`."""
    if lines is None:
        return objective.derivatives(objective.risk_sets(point, True, rough=True))[:3]
    at = _pooled(objective, point, lines, objective.people / objective.people.max(), rough=True)
    return None if at is None else objective.derivatives(at)[:3]


def _pooled(
    objective: PseudoLikelihood, point: Array, lines: Array, scale: Array, rough: bool = False
) -> RiskSets | None:
    """With the spreads' regression on `lines`, weighted by `scale` times the total risks."""
    beta, chain = objective.coefficients(point)
    if chain is None or not scale.min() > 0:
        return None
    pools, single = compressed(lines * scale), rough and objective.fits_single(beta)
    log_total, mean, sums = pcl.risk_set_sums(*objective.controls, beta, True, chain, pools, single)
    weighted = lines * (scale * np.exp(log_total))
    squares = (mean[:, :, None] * mean[:, None]).reshape(len(mean), -1)
    sums = sums.reshape(len(lines), -1) - weighted @ squares
    _, slopes, failed = lapack.dposv(weighted @ lines.T, sums)
    spread = (lines.T @ slopes).reshape(*mean.shape, -1)
    return None if failed else RiskSets(point.copy(), beta, chain, log_total, mean, spread)
