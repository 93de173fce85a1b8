"""What the two estimators of the two-stage model have in common, and the one by PCL."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rrstats.base import newton
from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError
from rrstats.base.fits import Fit
from rrstats.base.optimizers import Search
from rrstats.base.sample import Sample
from rrstats.base.scaling import Covariates, Units
from rrstats.base.variance import Variance
from rrstats.subtypes.characteristics import Characteristics
from rrstats.subtypes.features import Features
from rrstats.subtypes.pcl import PseudoLikelihood
from rrstats.subtypes.second_stage import SecondStage


@dataclass(frozen=True)
class Study:
    """A case-control sample, ready to fit.

    `covariates` stores the controls first, then the cases by subtype. `covariate` is each slope's
    covariate there, and `present` marks the subtypes that some case has or could have.
    """

    sample: Sample
    is_case: Array
    found: Characteristics
    present: Array
    stage: SecondStage
    covariates: Covariates
    covariate: Array


class PseudoEstimator:
    """The parameters are the slopes alone."""

    intercepts: tuple[str, ...] = ()

    def __init__(self, study: Study) -> None:
        self._study = study
        stage, covariates = study.stage, study.covariates
        self.units = Units(covariates, study.covariate, contrast_scale=stage.scale[stage.contrast])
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
