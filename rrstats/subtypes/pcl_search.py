"""Cheaper Hessians for one search of the pseudo-conditional likelihood.

The information sums each subtype's spread, which is the risk-weighted covariance of the controls'
covariates, times products of its contrasts. A pass can pool the subtypes along such products
before it meets the pairs of covariates, and there are fewer products than subtypes. It must then
know each subtype's weight in advance, which the pass before can tell it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from rrstats._core import pcl
from rrstats.base.arrays import Array, dependent_columns
from rrstats.base.reading.reports import compressed
from rrstats.base.solving import newton
from rrstats.subtypes.pseudolikelihood import PseudoLikelihood, RiskSets

# Over a step this short, the weights can be foreseen to within Newton's tolerance.
_SHORT = 1e-5
# Past these, finding the products takes longer than they save.
_MOST_FEATURES, _LEAST_ROWS = 24, 10_000


@dataclass(frozen=True)
class Searched(PseudoLikelihood):
    """It remembers its `latest` risk sets, and their spreads' weights."""

    is_subsample: bool = False
    latest: list[tuple[RiskSets, Array]] = field(default_factory=list, init=False)

    def near(self, point: Array, distance: float) -> RiskSets | None:
        """The latest risk sets, if they are within this distance."""
        return next((at for at, _ in self.latest if abs(at.point - point).max() < distance), None)

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        if order == 2 and self.is_subsample and (rough := self.roughly(point)):
            return rough
        if order == 2 and (last := self.near(point, _SHORT)) and self._products is not None:
            moved = self.features.coefficients(point - last.point, len(self.cases[0]))
            scale = self.latest[0][1] * np.exp(-last.log_total - (moved * last.mean).sum(axis=1))
            if at := self._pooled(point, self._products, scale):
                found = self._remembering(at)
                if np.allclose(
                    scale * np.exp(at.log_total), self.latest[0][1], newton.TOLERANCE, 0
                ):
                    return found
        return self._remembering(self.risk_sets(point, order == 2))

    def roughly(self, point: Array) -> tuple[float, Array, Array] | None:
        """As if the spreads followed the second stage, which leaves little out."""
        lines = self._features
        at = None if lines is None else self._pooled(point, lines, np.ones(lines.shape[1]))
        return None if at is None else self._remembering(at)

    def thinned(self) -> Self:
        """Where the controls cost far more than the cases, all the cases make a closer start."""
        small = replace(super().thinned(), is_subsample=True)
        if self._features is None or self.is_subsample:
            return small
        return replace(small, cases=self.cases, subtype=self.subtype)

    def _remembering(self, at: RiskSets) -> tuple[float, Array, Array]:
        value, score, hessian, weights = self.derivatives(at)
        self.latest[:] = [(at, weights)]
        return value, score, hessian

    @cached_property
    def _features(self) -> Array | None:
        return self._worth_pooling(self.features.matrix.T)

    @cached_property
    def _products(self) -> Array | None:
        features = self.features.matrix.T
        if len(features) > _MOST_FEATURES or self.rows < _LEAST_ROWS:
            return None
        first, second = np.tril_indices(len(features))
        return self._worth_pooling(features[first] * features[second])

    def _worth_pooling(self, lines: Array) -> Array | None:
        """The sparsest lines that span these, if a pass along them saves a quarter."""
        pairs, subtypes = len(self.cases[0]) * (len(self.cases[0]) + 1) / 2, lines.shape[1]
        if self.chain is None or pairs < 20:
            return None
        lines = lines[np.argsort(np.count_nonzero(lines, axis=1), kind="stable")]
        lines = np.delete(lines, dependent_columns(lines @ lines.T), axis=0)
        cost = len(lines) * pairs + 2 * np.count_nonzero(lines)
        return lines if cost < 0.75 * subtypes * pairs else None

    def _pooled(self, point: Array, lines: Array, scale: Array) -> RiskSets | None:
        """With the spreads' regression on `lines`, weighted by `scale` times the total risks."""
        beta, chain = self._coefficients(point)
        if chain is None or not scale.min() > 0:
            return None
        pools = compressed(lines * scale)
        log_total, mean, sums = pcl.risk_set_sums(*self.controls, beta, True, chain, pools)
        weighted = lines * (scale * np.exp(log_total))
        squares = (mean[:, :, None] * mean[:, None]).reshape(len(mean), -1)
        sums = sums.reshape(len(lines), -1) - weighted @ squares
        _, slopes, failed = lapack.dposv(weighted @ lines.T, sums)
        spread = (lines.T @ slopes).reshape(*mean.shape, -1)
        return None if failed else RiskSets(point.copy(), beta, chain, log_total, mean, spread)
