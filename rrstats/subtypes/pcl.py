"""The pseudo-conditional likelihood: each case against all the controls, with no intercepts."""

import numpy as np

from rrstats._core import pcl
from rrstats.base.arrays import Array, indices
from rrstats.subtypes.features import Features

_UNASKED = np.empty(0)


class PseudoLikelihood:
    """The objective in working units.

    `x` and `weight` hold the controls and then the cases, whose subtypes are `subtype`: lines of
    the features' matrix.
    """

    def __init__(self, features: Features, x: Array, weight: Array, subtype: Array) -> None:
        controls = len(weight) - len(subtype)
        self._features, self._subtype = features, indices(subtype)
        self._controls = x[:, :controls], weight[:controls]
        self._cases = x[:, controls:], weight[controls:]

    def _beta(self, point: Array) -> Array:
        return self._features.coefficients(point, len(self._cases[0]))

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        beta = self._beta(point)
        log_total, mean, spread = pcl.risk_set_sums(*self._controls, beta, order == 2)
        value, score, information = pcl.pcl_derivatives(
            *self._cases, self._subtype, beta, log_total, mean, spread
        )
        hessian = _UNASKED if information is None else -self._features.hessian(information)
        return value, self._features.gradient(score), hessian

    def case_scores(self, point: Array) -> Array:
        """Cases by parameters."""
        beta, x, features = self._beta(point), self._cases[0], self._features
        log_total, mean, _ = pcl.risk_set_sums(*self._controls, beta, False)
        odds = np.einsum("ic,ci->i", beta[self._subtype], x) - log_total[self._subtype]
        residual = (x.T - mean[self._subtype]) * np.exp(-np.logaddexp(0, odds))[:, None]
        return residual[:, features.covariate] * features.matrix[self._subtype][:, features.feature]

    def covariance(self, point: Array, inverse: Array) -> Array:
        """The sandwich. Cases share their controls, so the inverse information is too small."""
        beta, features = self._beta(point), self._features
        log_total, mean, _ = pcl.risk_set_sums(*self._controls, beta, False)
        cases = np.bincount(self._subtype, self._cases[1], len(beta))
        shared = pcl.control_influence(
            *self._controls,
            beta,
            log_total,
            mean,
            cases,
            features.by_feature,
            features.feature,
            features.covariate,
        )
        return inverse + inverse @ shared @ inverse
