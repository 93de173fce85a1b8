"""The pseudo-conditional likelihood, its derivatives, and the controls' part in its variance."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rrstats._core import pcl
from rrstats.base.arrays import Array, Rows, row_blocks
from rrstats.base.solving.newton import UNASKED
from rrstats.base.solving.warm_start import STRIDE, LargeObjective
from rrstats.base.specifying.covariates import Covariates
from rrstats.base.specifying.layout import SharedLayout
from rrstats.subtypes.chain import Chain
from rrstats.subtypes.pooling import Pooling

# The kernels take a chain only while every linear predictor is within this of zero.
_CHAIN_LIMIT = 300
# Single precision takes linear predictors up to twice this, and a sketch may double a covariate.
_SINGLE_LIMIT = 20
# Below this, pooling changes the sandwich too little to be worth a pass over the rows.
_LARGE_SHARE = 0.01


@dataclass(frozen=True)
class RiskSets:
    """The kernels' coefficients at a point, and the controls' sums there."""

    point: Array
    beta: Array
    chain: tuple[Array, Array, Array] | None
    log_total: Array
    mean: Array
    spread: Array | None


@dataclass(frozen=True)
class PseudoLikelihood(LargeObjective):
    """The objective on the standardised scale.

    `controls` and `cases` are covariates with weights. The cases' subtypes are `subtype`: lines
    of the features' matrix, in order, each with its `people`. They are the last rows that
    `covariates` stores.
    """

    features: SharedLayout
    chain: Chain | None
    pooling: Pooling
    controls: tuple[Array, Array]
    cases: tuple[Array, Array]
    subtype: Array
    people: Array
    covariates: Covariates

    @property
    def rows(self) -> int:
        return 2 * min(len(self.controls[1]), len(self.subtype))

    @property
    def hessian_cost(self) -> float:
        width, subtypes = len(self.cases[0]), len(self.features.matrix)
        gradient = 300 + subtypes * (2 * width + 5 if self.chain else 3 * width + 30)
        return 1 + subtypes * width * (width + 1) / 2 / gradient

    def thinned(self) -> Self:
        controls, cases = (
            (x[:, ::STRIDE].copy(), STRIDE * weight[::STRIDE])
            for x, weight in (self.controls, self.cases)
        )
        return replace(self, controls=controls, cases=cases, subtype=self.subtype[::STRIDE].copy())

    def coefficients(self, point: Array) -> tuple[Array, tuple[Array, Array, Array] | None]:
        """The kernels' `beta` and `chain`."""
        width, chain = len(self.cases[0]), self.chain
        beta = self.features.coefficients(point, width)
        if (
            chain is None
            or not self.covariates.reach * np.abs(beta).sum(axis=1).max() < _CHAIN_LIMIT / 2
        ):
            return beta, None
        return beta, (chain.parent, chain.step, chain.steps.coefficients(point, width))

    def fits_single(self, beta: Array) -> bool:
        """Whether single precision has the range for these coefficients' risks."""
        return bool(self.covariates.reach == 1 and np.abs(beta).sum(axis=1).max() < _SINGLE_LIMIT)

    def risk_sets(self, point: Array, second: bool = False, rough: bool = False) -> RiskSets:
        beta, chain = self.coefficients(point)
        single = rough and self.fits_single(beta)
        sums = pcl.risk_set_sums(*self.controls, beta, second, chain, None, single)
        return RiskSets(point.copy(), beta, chain, *sums)

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        return self.derivatives(self.risk_sets(point, order == 2))[:3]

    def derivatives(self, at: RiskSets) -> tuple[float, Array, Array, Array]:
        """After the Hessian comes the weight that each subtype's spread has in it."""
        value, score, information, weights = pcl.pcl_derivatives(
            *self.cases, self.subtype, at.beta, at.log_total, at.mean, at.spread
        )
        hessian = UNASKED if information is None else -self.features.hessian(information)
        return value, self.features.gradient(score), hessian, weights

    def scores(self, point: Array, rows: Rows, outcome: Array | None = None) -> Array:
        """A control has no term of its own: it enters through the cases'."""
        at, x, features = self.risk_sets(point), self.cases[0], self.features
        odds = np.einsum("ic,ci->i", at.beta[self.subtype], x) - at.log_total[self.subtype]
        residual = (x.T - at.mean[self.subtype]) * np.exp(-np.logaddexp(0, odds))[:, None]
        order = self.covariates.stored(np.arange(self.covariates.x.shape[1]))
        scores = np.zeros((len(order), len(point)))
        contrasts = features.matrix[self.subtype][:, features.feature]
        scores[order[-len(self.subtype) :]] = residual[:, features.covariate] * contrasts
        return scores[rows]

    def shared(self, at: RiskSets, pooled: bool = False) -> Array:
        """What sharing the controls adds to the score's variance.

        Rare controls who look like cases can rule it, and most samples lack them. The cases show
        where such people lie, so the `pooled` estimate uses them too.
        """
        features, sums = self.pooling.features, (at.beta, at.log_total, at.mean, self.people)
        layout = features.by_feature, features.feature, features.covariate
        parts = [self.controls, self.cases] if pooled else [self.controls]
        found = [pcl.control_influence(*rows, *sums, *layout, at.chain, pooled) for rows in parts]
        total, change = np.sum(found, axis=0), self.pooling.change
        return total if change is None else change @ total @ change.T

    def has_large_share(self, at: RiskSets) -> bool:
        """Whether anyone's risk is over `_LARGE_SHARE` of the controls' total, for some subtype."""
        x, limit = self.covariates.x[1:], at.log_total + np.log(_LARGE_SHARE)
        if (limit <= 0).any():
            return True
        if (self.covariates.reach * np.abs(at.beta).sum(axis=1) < limit).all():
            return False
        # Only a row this far from the centre could reach a limit.
        pull = (np.linalg.norm(at.beta, axis=1) / limit).max()
        far = np.flatnonzero(np.einsum("ci,ci->i", x, x) * pull**2 > 1)
        blocks = row_blocks(len(far), len(limit))
        return any((at.beta @ x[:, far[rows]] > limit[:, None]).any() for rows in blocks)
