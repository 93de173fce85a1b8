"""Models whose rows are incomplete reports of a hidden state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import linalg, sparse

from rrstats.base.arrays import Array, combinations, indices, row_blocks
from rrstats.base.bayes.prior import Standardised, standardising
from rrstats.base.fitting.fits import CellFit, Fit, RegressionFit, fit_regression
from rrstats.base.fitting.likelihood import Likelihood, SeparatePredictors
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.reports import Reports
from rrstats.base.fitting.scaling import Covariates, Units
from rrstats.base.fitting.variance import Variance, choose_variance
from rrstats.base.model import Model
from rrstats.base.reading.equation import Equation
from rrstats.base.reading.sample import Sample
from rrstats.base.reporting.response import Response
from rrstats.base.reporting.results import Estimates, Results
from rrstats.base.storage.keeping import Kept


@dataclass(frozen=True)
class Predictor:
    """One linear predictor: its parameters' prefix, and its place in the link.

    A coefficient that runs to infinity is separation in an ``"outcome"`` predictor, and an edge
    in the others. Summaries leave out the ``"nuisance"`` ones.
    """

    prefix: str
    equation: Equation
    position: int
    role: Literal["outcome", "association", "nuisance"] = "outcome"


class HiddenStateModel(Model):
    """A family supplies its reports, its link and its predictors, the first being the main one."""

    _objective: Likelihood
    _kept: ClassVar[dict[str, Kept]] = {
        "roles": Kept("_role"),
        "intercepts": Kept("_intercept"),
        "no covariates": Kept("_no_covariates"),
    }

    def __init__(
        self,
        sample: Sample,
        outcome: Array,
        reports: Reports,
        predictors: Sequence[Predictor],
        link: str,
        split: int = 0,
    ) -> None:
        self._reports, self._predictors = reports, predictors
        self._covariates = covariates = Covariates(part.equation for part in predictors)
        names = [part.prefix + name for part in predictors for name in part.equation.names]
        widths = [len(part.equation.names) for part in predictors]
        self._owner = np.repeat(np.arange(len(predictors)), widths)
        self._role = np.array([part.role for part in predictors])[self._owner]
        self._starts = np.cumsum([0, *widths[:-1]])
        constants = [covariates.constant(part.equation) for part in predictors]
        # Each predictor's intercept among the parameters, or -1.
        self._intercept = np.array(
            [
                -1 if at is None else start + at
                for start, at in zip(self._starts, constants, strict=True)
            ]
        )
        super().__init__(sample, outcome, predictors[0].equation, names)

        covariate = indices(
            np.concatenate([covariates.columns(part.equation) for part in predictors])
        )
        position = indices([part.position for part in predictors])[self._owner]
        layout = SeparatePredictors(link, split, position, covariate)
        self._objective = Likelihood(layout, covariates, sample.weight, reports)
        centred = np.flatnonzero(self._intercept[self._owner] >= 0)
        absorb = (np.ones(len(centred)), (self._intercept[self._owner[centred]], centred))
        self._units = Units(
            covariates, covariate, sparse.coo_array(absorb, shape=(len(names),) * 2)
        )

    @cached_property
    def _no_covariates(self) -> bool:
        return self._covariates.intercept_only

    @property
    def _intercepts(self) -> int:
        return int((self._intercept >= 0).sum())

    def _terms(self) -> dict[str, list[int]]:
        """Terms across all the outcome predictors, then within each, then across the nuisance."""
        joint: dict[str, list[int]] = {}
        apart: dict[str, list[int]] = {}
        for start, part in zip(self._starts, self._predictors, strict=True):
            prefix = part.prefix.partition("[")[0] + ":" if part.role == "nuisance" else part.prefix
            for term, columns in part.equation.terms.items():
                apart.setdefault(prefix + term, []).extend(start + j for j in columns)
                if part.role != "nuisance":
                    joint.setdefault(term, []).extend(start + j for j in columns)
        return joint | apart

    def _same_data(self, other: Any) -> bool:
        return (
            isinstance(other, HiddenStateModel)
            and self._objective.layout.link == other._objective.layout.link
            and np.array_equal(self.endog, other.endog, equal_nan=True)
            and np.array_equal(self._sample.weight, other._sample.weight)
            and np.array_equal(
                np.sort(self._reports.table.data), np.sort(other._reports.table.data)
            )
        )

    def _contains(self, other: Any) -> bool:
        pairs = {
            (ours.equation, theirs.equation)
            for ours, theirs in zip(self._predictors, other._predictors, strict=True)
        }
        return all(
            combinations(other._covariates.of(theirs), self._covariates.of(ours)) is not None
            for ours, theirs in pairs
        )

    @cached_property
    def _response(self) -> Response:
        parts = [part for part in self._predictors if part.role != "nuisance"]
        equations = list(dict.fromkeys(part.equation for part in parts))
        first = np.cumsum([1, *(len(equation.names) for equation in equations)])
        covariate = np.concatenate(
            [first[equations.index(p.equation)] + np.arange(len(p.equation.names)) for p in parts]
        )
        loadings = self._owner == np.arange(len(parts))[:, None]
        return Response.of(
            equations, self._response_link, 1.0 * loadings, covariate, self._prediction_labels()
        )

    def _standardised(self) -> Standardised:
        change = {
            each: standardising(each.matrix, self._sample.people, self._covariates.constant(each))
            for each in {part.equation for part in self._predictors}
        }
        matrix = linalg.block_diag(*(change[part.equation] for part in self._predictors))
        return Standardised(matrix, np.zeros(len(matrix)))

    def _likelihood(self, domain: Array | None) -> Likelihood:
        weight = self._sample.weight if domain is None else self._sample.weight * domain
        if self._no_covariates:
            self._check_identified(CellFit(self._reports, weight))
        else:
            # Finding a start runs the same checks, and any that the covariates call for.
            self._default_start()
        if domain is None:
            return self._objective
        return Likelihood(self._objective.layout, self._covariates, weight, self._reports)

    def _row_scores(self, point: Array) -> Array:
        return self._objective.scores(point, slice(None), self._reports.index)

    def _given_reports(self, point: Array, cells: bool = False) -> Array:
        """Each fitted row's predictions given its own report, from parameters or from `cells`."""
        reports, events = self._reports, self._predicted_events()
        values = np.empty((len(reports.index), len(events)))
        for rows in row_blocks(len(values), reports.states):
            prior = point
            if not cells:
                prior = self._objective.state_probabilities(point, self._covariates.rows(rows))
            values[rows] = np.minimum(reports.posterior(prior, rows) @ events.T, 1)
        return values

    def _choose_variance(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Variance:
        return choose_variance(self._sample, cov_type, cov_kwds, len(self._owner))

    def _estimate(self, start: Array | None, search: Search, variance: Variance) -> Results:
        fit: Fit
        if self._no_covariates:
            fit = self._fit_cells(start, search)
            params, gradients = self._cell_params(fit.point)
            # The family gives a parameter that an edge leaves undefined as NaN.
            unsettled = ~np.isfinite(params)
            unsettled |= fit.undetermined(gradients) & (self._role == "nuisance")
            params, separated = np.where(np.isnan(params), 0, params), np.zeros_like(unsettled)
        else:
            default, gradients = self._default_start(), self._units.to_params
            fit = fit_regression(self._objective, start, default, search, self.nobs)
            if fit.converged and self._has_kinks(fit.point):
                fit = fit.with_information(
                    self._objective.expected_information(fit.point, self._sample.weight)
                )
                if variance.model_based:
                    variance = Variance(variance.cov_type, "expected information")
            params, unsettled = gradients @ fit.point, fit.undetermined(gradients)
            separated = unsettled & (self._role == "outcome")
            alone = np.bincount(self._owner)[self._owner] == 1
            infinite = unsettled & alone & (self._role == "association") & ~separated.any()
            params[infinite] = np.copysign(np.inf, params[infinite])
        covariance = fit.covariance_under(variance, gradients, self._sample, self._reports)
        estimates = Estimates(params, covariance, unsettled, separated)
        return self._results_class(self, fit, estimates, variance, search)

    def _with_likelihood(self, fit: Fit) -> Fit:
        return RegressionFit(**vars(fit), likelihood=self._objective)

    def _fit_cells(self, start: Array | None, search: Search) -> CellFit:
        cells, steps, taken = None, search.maxiter, 0
        if start is not None or search.method != "newton":
            start = np.zeros(len(self._owner)) if start is None else start
            start, steps, taken = search.approach(self._objective, start, self.nobs)
            cells = self._objective.state_probabilities(start, self._covariates.x[:, :1])[0]
        fit = CellFit(self._reports, self._sample.weight, cells, steps)
        fit.iterations += taken
        if search.disp:
            print(f"Iteration {fit.iterations}: log-likelihood {fit.loglike:.8f}")
        self._check_identified(fit)
        return fit

    def _default_start(self) -> Array:
        """The fit without covariates, moved a little off any edge."""
        marginal = CellFit(self._reports, self._sample.weight)
        self._check_identified(marginal)
        logits = self._cell_params(0.98 * marginal.point + 0.02 / self._reports.states)[0]
        start = np.zeros(len(self._owner))
        start[self._intercept[self._intercept >= 0]] = logits[self._intercept >= 0]
        return start

    # What a family supplies.

    @property
    def _response_link(self) -> str:
        """The link from the predictors that are not a nuisance to the predictions."""
        return self._objective.layout.link

    def _cell_params(self, cells: Array) -> tuple[Array, Any]:
        """The predictors that give these state probabilities, in order, and their gradients."""
        raise NotImplementedError

    def _has_kinks(self, point: Array) -> bool:
        """Whether the likelihood is so sharply bent here that its Hessian overstates precision."""
        return False

    def _prediction_labels(self) -> list[str] | None:
        """The columns of `predict`, or None if each row has one prediction."""
        return None

    def _predicted_events(self) -> Array:
        """The events whose probabilities `predict` gives, as 0/1 lines over the states."""
        raise NotImplementedError

    def _check_identified(self, fit: CellFit) -> None:
        """Refuse data that cannot determine what the family estimates."""
        raise NotImplementedError
