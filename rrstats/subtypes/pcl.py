"""The pseudo-conditional likelihood: each case against all the controls, with no intercepts."""

from typing import Any

import numpy as np

from rrstats._core import pcl
from rrstats.base import newton
from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, counted
from rrstats.base.fits import Fit
from rrstats.base.optimizers import Search
from rrstats.base.variance import Variance
from rrstats.subtypes.features import Features
from rrstats.subtypes.study import Study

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


class PseudoEstimator:
    """The parameters are the slopes alone."""

    def __init__(self, study: Study) -> None:
        if (study.found.subtype < 0).any():
            gaps = zip(study.found.names, (study.found.codes < 0).sum(axis=0), strict=True)
            where = [f"{name!r} is missing for {counted(gap, 'case')}" for name, gap in gaps if gap]
            raise InputError(
                f"PCL needs every characteristic of every case, but {' and '.join(where)}. "
                "Use estimator='mle', which keeps these cases."
            )
        self._study = study
        self.intercepts: list[str] = []
        stage, covariates = study.stage, study.covariates
        self.units = stage.units(covariates, study.covariate)
        # A constant cancels from the pseudo-likelihood, so the kernels never see it.
        features = Features(
            stage.matrix[study.present], stage.contrast, indices(study.covariate - 1)
        )
        line = np.cumsum(study.present) - 1
        cases = np.bincount(line[study.found.subtype])
        self.objective = PseudoLikelihood(
            features,
            covariates.x[1:],
            covariates.stored(study.sample.weight),
            np.repeat(np.arange(len(cases)), cases),
        )
        self.predicted = np.flatnonzero(
            np.all([part.known for part in stage.by_term.values()], axis=0)
        )
        self._effects = Features(stage.matrix[self.predicted], stage.contrast, study.covariate)

    def variance(self, cov_type: str | None, cov_kwds: Any) -> Variance:
        if cov_type not in (None, "pcl") or cov_kwds:
            raise InputError(
                f"PCL has only its own sandwich covariance, not cov_type={cov_type!r} or cov_kwds. "
                "Leave them out, or use estimator='mle'."
            )
        return Variance("pcl", "sandwich, allowing for the shared controls")

    def fit(self, start: Array | None, search: Search, variance: Variance) -> tuple[Fit, Array]:
        """The fit, and the covariance in working units."""
        start = np.zeros(len(self._study.covariate)) if start is None else start
        start, steps, taken = search.approach(self.objective, start, self._study.sample.nobs)
        fit = Fit.at(newton.maximize(self.objective, start, steps, search.disp), self.objective)
        fit.iterations += taken
        return fit, self.objective.covariance(fit.point, fit.inverse)

    def row_scores(self, point: Array) -> Array:
        """A control has no term of its own: it enters through the cases'."""
        rows = self._study.covariates.stored(np.arange(len(self._study.is_case)))
        scores = np.zeros((len(rows), len(point)))
        scores[rows[np.count_nonzero(~self._study.is_case) :]] = self.objective.case_scores(point)
        return scores

    def _from_zero(self, x: Array) -> Array:
        """Working covariates without their centring, since odds ratios compare with zero."""
        covariates = self._study.covariates
        return x + (covariates.centre / covariates.scale)[:, None]

    def predictions(self, point: Array, x: Array) -> Array:
        return (self._effects.coefficients(point, len(x)) @ self._from_zero(x)).T

    def prediction_errors(self, fit: Fit, covariance: Array, x: Array) -> Array:
        x = self._from_zero(x)
        errors = np.sqrt(np.maximum(self._effects.predictor_variances(covariance, x), 0))
        if fit.flat.size:
            errors[self._effects.predictor_variances(fit.flat @ fit.flat.T, x) > 1e-8] = np.nan
        return errors
