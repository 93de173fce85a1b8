"""Maximum likelihood: a softmax over the controls and the subtypes, one intercept for each."""

from typing import Any

import numpy as np
from scipy import sparse

from rrstats._core import hidden_state
from rrstats.base.arrays import Array, indices, row_blocks
from rrstats.base.fitting.fits import Fit, fit_regression
from rrstats.base.fitting.likelihood import Likelihood
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.reports import Reports, from_entries
from rrstats.base.fitting.variance import Variance, choose_variance
from rrstats.subtypes.features import Features
from rrstats.subtypes.study import Study


class Softmax(Features):
    """The features as a layout of the hidden-state likelihood: one predictor for each state."""

    link, split = "softmax", 0

    @property
    def predictors(self) -> int:
        return len(self.matrix)

    def derivatives(self, *data: Array) -> tuple[float, Array, Array]:
        x, weight, coef, table, index = data
        value, gradient, by_state, products = hidden_state.softmax_hessian(
            x, weight, coef, table, index, self.by_feature, self.feature, self.covariate
        )
        return value, gradient, self.hessian(by_state) + products

    def hessian_work(self, width: int) -> int:
        return (self.predictors * width * (width + 1) + len(self.feature) ** 2) // 2

    def among_cases(self) -> "Softmax":
        return Softmax(self.matrix[1:], self.feature, self.covariate)


class LikelihoodEstimator:
    """The state 0 is a control, and the rest are the subtypes in `predicted`."""

    def __init__(self, study: Study) -> None:
        self._study, stage = study, study.stage
        self.predicted = np.flatnonzero(study.present)
        self.intercepts = [f"Intercept[{label}]" for label in study.found.labels(self.predicted)]
        count, contrasts = len(self.predicted), stage.matrix[self.predicted]
        self.layout = Softmax(
            np.pad(np.hstack([np.eye(count), contrasts]), ((1, 0), (0, 0))),
            indices(np.append(np.arange(count), count + stage.contrast)),
            indices(np.append(np.zeros(count), study.covariate)),
        )
        shift, size = sparse.coo_array(contrasts[:, stage.contrast]), len(self.layout.feature)
        absorb = sparse.coo_array((shift.data, (shift.row, count + shift.col)), shape=(size, size))
        self.units = stage.units(study.covariates, self.layout.covariate, absorb)

        report, line, subtype = study.compatible
        kept = study.present[subtype]
        lines, states = 1 + line[kept], np.cumsum(study.present)[subtype[kept]]
        lines, states = np.append(0, lines), np.append(0, states)
        table = from_entries(np.ones(len(lines)), lines, states, (lines.max() + 1, count + 1))
        index = np.zeros(len(study.is_case), dtype=np.intc)
        index[study.cases] = 1 + report
        self.reports = Reports(table, index)
        self.objective = Likelihood(
            self.layout, study.covariates, study.sample.weight, self.reports
        )

    def variance(self, cov_type: str | None, cov_kwds: Any) -> Variance:
        return choose_variance(self._study.sample, cov_type, cov_kwds, len(self.layout.feature))

    def _default_start(self) -> Array:
        """No effects, and the subtypes' shares from a few steps of EM."""
        table, counts = self.reports.table, self.reports.counts(self._study.sample.weight)
        line = np.repeat(np.arange(len(counts)), np.diff(table.indptr))
        shares = np.ones(self.reports.states)
        for _ in range(10):
            parts = shares[table.indices]
            parts *= (counts / np.bincount(line, parts))[line]
            shares = np.bincount(table.indices, parts) / counts.sum()
        logits = np.log(np.maximum(shares[1:], 0.05 / counts.sum()) / shares[0])
        return np.append(logits, np.zeros(len(self._study.covariate)))

    def maximize(self, start: Array | None, search: Search) -> Fit:
        # With every subtype known the likelihood is concave, and one start is enough.
        further = 0 if self._study.found.complete else 2
        people = self._study.sample.nobs
        fit = fit_regression(self.objective, start, self._default_start(), search, people, further)
        if fit.undetermined(self.units.to_params)[len(self.predicted) :].any():
            for part in self._study.stage.by_term.values():
                part.check_identified(self.surviving(fit.point))
        return fit

    def fit(self, start: Array | None, search: Search, variance: Variance) -> tuple[Fit, Array]:
        """The fit, and the covariance in working units."""
        fit = self.maximize(start, search)
        if variance.model_based:
            return fit, fit.inverse
        identity = sparse.eye_array(len(fit.point), format="csr")
        return fit, fit.covariance_under(variance, identity, self._study.sample, self.reports)

    def row_scores(self, point: Array) -> Array:
        return self.objective.scores(point, slice(None), self.reports.index)

    def posterior(self, point: Array, rows: Array) -> Array:
        """Each of these cases' probabilities of the subtypes."""
        prior = self.objective.state_probabilities(point, self._study.covariates.rows(rows))
        return self.reports.posterior(prior, rows)[:, 1:]

    def expected_cases(self, point: Array) -> Array:
        """The people with each subtype, sharing out those whose subtype is not known."""
        study = self._study
        unsure = study.cases[study.found.subtype < 0]
        total = study.known_cases[self.predicted].copy()
        for block in row_blocks(len(unsure), len(total)):
            total += study.sample.people[unsure[block]] @ self.posterior(point, unsure[block])
        return total

    def surviving(self, point: Array) -> Array:
        """The subtypes whose intercepts have not run to minus infinity."""
        return self.predicted[self.expected_cases(point) > 1e-4]
