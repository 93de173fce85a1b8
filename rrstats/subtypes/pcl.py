"""The pseudo-conditional likelihood: each case against all the controls, with no intercepts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rrstats._core import pcl
from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, counted
from rrstats.base.fitting import newton
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.head_start import STRIDE, LargeObjective
from rrstats.base.fitting.newton import UNASKED
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.subtypes.chain import Chain
from rrstats.subtypes.features import Features
from rrstats.subtypes.study import Study

# The kernels take a chain only while every linear predictor is within this of zero.
_CHAIN_LIMIT = 300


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
    """The objective in working units.

    `controls` and `cases` are covariates with weights. The cases' subtypes are `subtype`: lines
    of the features' matrix. No covariate is further from zero than `reach`.
    """

    features: Features
    chain: Chain | None
    controls: tuple[Array, Array]
    cases: tuple[Array, Array]
    subtype: Array
    reach: float = 1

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

    def _coefficients(self, point: Array) -> tuple[Array, tuple[Array, Array, Array] | None]:
        """The kernels' `beta` and `chain`."""
        width, chain = len(self.cases[0]), self.chain
        beta = self.features.coefficients(point, width)
        if chain is None or not self.reach * np.abs(beta).sum(axis=1).max() < _CHAIN_LIMIT / 2:
            return beta, None
        return beta, (chain.parent, chain.step, chain.steps.coefficients(point, width))

    def risk_sets(self, point: Array, second: bool = False) -> RiskSets:
        beta, chain = self._coefficients(point)
        sums = pcl.risk_set_sums(*self.controls, beta, second, chain)
        return RiskSets(point.copy(), beta, chain, *sums)

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        return self.derivatives(self.risk_sets(point, order == 2))

    def derivatives(self, at: RiskSets) -> tuple[float, Array, Array]:
        value, score, information = pcl.pcl_derivatives(
            *self.cases, self.subtype, at.beta, at.log_total, at.mean, at.spread
        )
        hessian = UNASKED if information is None else -self.features.hessian(information)
        return value, self.features.gradient(score), hessian

    def case_scores(self, point: Array) -> Array:
        """Cases by parameters."""
        at, x, features = self.risk_sets(point), self.cases[0], self.features
        odds = np.einsum("ic,ci->i", at.beta[self.subtype], x) - at.log_total[self.subtype]
        residual = (x.T - at.mean[self.subtype]) * np.exp(-np.logaddexp(0, odds))[:, None]
        return residual[:, features.covariate] * features.matrix[self.subtype][:, features.feature]

    def covariance(self, at: RiskSets, people: Array, inverse: Array) -> Array:
        """The sandwich. Cases share their controls, so the inverse information is too small.

        `people` counts each subtype's cases.
        """
        features = self.features
        shared = pcl.control_influence(
            *self.controls,
            at.beta,
            at.log_total,
            at.mean,
            people,
            features.by_feature,
            features.feature,
            features.covariate,
            at.chain,
        )
        return inverse + inverse @ shared @ inverse


class PseudoEstimator:
    """The parameters are the slopes alone."""

    def __init__(self, study: Study) -> None:
        if not study.found.complete:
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
        cases = study.known_rows[study.present]
        x, weight = covariates.x[1:], covariates.stored(study.sample.weight)
        controls = len(weight) - cases.sum()
        self.objective = PseudoLikelihood(
            features,
            Chain.find(features, study.found.grid[study.present]),
            (x[:, :controls], weight[:controls]),
            (x[:, controls:], weight[controls:]),
            np.repeat(indices(np.arange(len(cases))), cases),
            covariates.reach,
        )
        self.predicted = np.flatnonzero(
            np.all([part.known for part in stage.by_term.values()], axis=0)
        )

    def variance(self, cov_type: str | None, cov_kwds: Any) -> Variance:
        if cov_type not in (None, "pcl") or cov_kwds:
            raise InputError(
                f"PCL has only its own sandwich covariance, not cov_type={cov_type!r} or cov_kwds. "
                "Leave them out, or use estimator='mle'."
            )
        return Variance("pcl", "sandwich, allowing for the shared controls")

    def fit(self, start: Array | None, search: Search, variance: Variance) -> tuple[Fit, Array]:
        """The fit, and the covariance in working units."""
        study, objective = self._study, self.objective
        start = np.zeros(len(study.covariate)) if start is None else start
        start, steps, taken = search.approach(objective, start, study.sample.nobs)
        latest: list[RiskSets] = []

        def remembering(point: Array, order: int) -> tuple[float, Array, Array]:
            latest[:] = [objective.risk_sets(point, order == 2)]
            return objective.derivatives(latest[0])

        best = newton.maximize(remembering, start, steps, search.disp, reach=objective.reach)
        fit = Fit.at(best, objective)
        fit.iterations += taken
        # The information is from just before a last, vanishing step. So may the risk sets be.
        current = np.abs(latest[0].point - fit.point).max() < newton.TOLERANCE
        at = latest[0] if current else objective.risk_sets(fit.point)
        return fit, objective.covariance(at, study.known_cases[study.present], fit.inverse)

    def row_scores(self, point: Array) -> Array:
        """A control has no term of its own: it enters through the cases'."""
        rows = self._study.covariates.stored(np.arange(len(self._study.is_case)))
        scores = np.zeros((len(rows), len(point)))
        scores[rows[-len(self._study.cases) :]] = self.objective.case_scores(point)
        return scores
