"""What a family builds from a sample, and what a model holds of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, sandwich, std_errors
from rrstats.base.errors import InputError, listing, rows_removed
from rrstats.base.inference.covariances import choose_variance
from rrstats.base.inference.estimates import Coefficients, Estimand, Fit
from rrstats.base.inference.measures import LOGIT
from rrstats.base.inference.noise import DeviceNoise, Noise
from rrstats.base.inference.variance import Variance
from rrstats.base.reading.reports import Reports
from rrstats.base.reading.sample import Sample
from rrstats.base.solving.maximum import Maximum, Objective, RegressionMaximum, Search, maximize
from rrstats.base.solving.newton import Differentiable
from rrstats.base.solving.refit import refit
from rrstats.base.specifying.likelihood import HiddenObjective, RowObjective
from rrstats.base.specifying.links import LINKS
from rrstats.base.specifying.parameters import ParameterMap
from rrstats.base.specifying.penalty import Penalised
from rrstats.base.specifying.response import Response, with_offset

# Peaks whose estimates are within so many standard errors tell the same story.
_RIVAL_GAP = 0.3


class Pseudolikelihood(NamedTuple):
    """Why an objective is not a true likelihood: what follows the name of a test, or fit_bayes."""

    tests: str
    bayes: str


SURVEY_WEIGHTED = Pseudolikelihood(
    "needs a true likelihood, and a survey-weighted one is not. Use wald_test or ci='wald', which "
    "follow the design; in place of a likelihood ratio, rao_scott_test.",
    "needs a true likelihood, and a survey-weighted one is not: its posterior would ignore the "
    "design. Use fit(), whose errors follow the design. For rows that count people, give "
    "freq_weights.",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Specification:
    """A model of one sample. The methods suit a plain likelihood, and a subclass may change them.

    Attributes
    ----------
    outcome
        The fitted rows by the formula's outcomes, as numbers.
    response
        What `predict` gives.
    quantities, tables, sample_tables
        By name, what the results may ask for: estimands, other tables of a fit, and tables that
        a posterior shows too. A file without the rows holds each, worked out for the whole sample.
    facts, notes
        What a summary says about the model, however it is fitted.
    doubts
        What every fit warns of.
    reports
        If the rows are reports of a hidden state, these. A design then allows for their noise.
    evaluated
        What a saved file holds of the family's options that were evaluated on the caller's frame.
    fitted_response, share_response
        What `predict` gives for the fitted rows, and what a prevalence averages, if not `response`.
    events
        What BIC counts, if not the people.
    only_fit
        What a refusal of a penalty or of a posterior names, if the model has neither.
    no_crude
        Why the fit gives no crude estimate for a group, if it does not.
    """

    # Whether the results group the rows by columns that the formula may not name.
    takes_by: ClassVar[bool] = False

    title: str
    sample: Sample
    outcome: Array
    parameters: ParameterMap
    objective: Objective
    response: Response
    quantities: Mapping[str, Estimand] = field(default_factory=dict)
    tables: Mapping[str, Callable[[Fit], pd.DataFrame]] = field(default_factory=dict)
    sample_tables: Mapping[str, Callable[[], pd.DataFrame]] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    estimator: str = "maximum likelihood"
    pseudolikelihood: Pseudolikelihood | None = None
    reports: Reports | None = None
    evaluated: Callable[[], dict[str, Any]] = dict
    fitted_response: Response | None = None
    share_response: Response | None = None
    events: int | None = None
    only_fit: str | None = None
    no_crude: str | None = None

    @property
    def refusal(self) -> Pseudolikelihood | None:
        return self.pseudolikelihood or (SURVEY_WEIGHTED if self.sample.survey else None)

    @property
    def intercept_only(self) -> bool:
        """Whether people are all alike to the model, so that any group can have its own fit."""
        return self.parameters.covariates.intercept_only

    def default_start(self) -> Array:
        """Standardised parameters to start from. Data that cannot identify them are refused."""
        return np.zeros(len(self.parameters.names))

    def maximize(self, start: Array | None, search: Search) -> Maximum:
        people, reach = self.sample.nobs, self.parameters.covariates.reach
        return maximize(self.objective, start, self.default_start(), search, people, reach)

    def refit(self, weight: Array, best: Maximum) -> Maximum:
        """The maximum under a replicate's weights, from that of the whole sample."""
        assert isinstance(self.objective, RowObjective)
        scale, reach = self.sample.weight.sum() / weight.sum(), self.parameters.covariates.reach
        return refit(self.objective.reweighted(scale * weight), best, reach)

    def within_range(self, objective: Differentiable) -> Differentiable:
        """What a profile maximises, if some parameters must keep within bounds."""
        return objective

    def penalised(self) -> Penalised:
        """The objective with Firth's penalty."""
        if self.only_fit is not None:
            raise InputError(f"penalty='firth' cannot serve {self.only_fit}. Leave it out.")
        if not (self.takes_penalty and isinstance(self.objective, HiddenObjective)):
            raise InputError(
                "penalty='firth' serves RRBinary, RRSimple and RRCrossed, and subtypes by "
                "estimator='mle' with no missing characteristic; and none under a survey design. "
                "Leave it out, and merge any sparse levels."
            )
        return Penalised(self.objective, self.sample.weight)

    @property
    def takes_penalty(self) -> bool:
        has_device = self.reports is not None and self.reports.arm is not None
        return has_device and self.refusal is None and self.only_fit is None

    def remarks(self, fit: Fit) -> list[str]:
        """What a summary says about one fit, short of a warning."""
        return []

    def doubts_of(self, fit: Fit) -> Sequence[str]:
        """What one fit warns of, besides its search and its edges."""
        return self.doubts

    def coefficients(self, maximum: Maximum) -> Coefficients:
        jacobian = self.parameters.to_params
        unsettled = maximum.undetermined(jacobian)
        separated = unsettled & (self.parameters.roles == "outcome")
        return Coefficients(jacobian @ maximum.point, jacobian, unsettled, separated)

    def variance(self, cov_type: str | None, cov_kwds: Mapping[str, Any]) -> Variance:
        return choose_variance(self.sample, self.reports, cov_type, cov_kwds, self)

    def noise(self, maximum: Maximum) -> Noise | None:
        """What a device adds to the answers, which a finite population correction must leave."""
        reports = self.reports
        return None if reports is None or reports.arm is None else DeviceNoise(reports)

    def failure(self, fit: Fit) -> str | None:
        """What to warn of, if the model knows why a fit has not converged."""
        return None

    def edge_sentences(self, fit: Fit) -> list[str]:
        """What to warn of, if a fit has converged on the edge of its range."""
        edge, nuisance = fit.coefficients.unsettled, self.parameters.roles == "nuisance"
        names, sentences = np.array(self.parameters.names, dtype=object), []
        if (edge & ~nuisance).any():
            sentences.append(
                f"The estimate lies on the edge of its range{self._which_edge(fit)}, so "
                f"{listing(names[edge & ~nuisance])} is infinite or undetermined, and has "
                "no standard error. Rely on the intervals, not on estimate plus or minus error."
            )
        if (edge & nuisance).any():
            verdict = "The other estimates and their errors are sound."
            if (gap := _gap_to_rivals(fit, ~edge & ~nuisance)) > _RIVAL_GAP:
                verdict = (
                    "The likelihood has several maxima, between which the other estimates differ "
                    f"by up to {gap:.1f} standard errors, and a higher one may have been missed. "
                    "Give the nuisance model fewer covariates."
                )
            sentences.append(
                f"Some nuisance parameters are held on the edge of their range, for lack of "
                f"data: {listing(names[edge & nuisance], 3)}. {verdict}"
            )
        return sentences

    def _which_edge(self, fit: Fit) -> str:
        return ""

    def prior_means(self) -> tuple[Array, str]:
        """The means of the priors on `ParameterMap.per_deviation`, and the words for them."""
        if self.only_fit is not None:
            raise InputError(f"fit_bayes cannot serve {self.only_fit}. Use fit().")
        if LINKS[self.response.link].range is not LOGIT:
            raise InputError(
                "fit_bayes has priors on the scale of log odds, which would swamp this model's "
                "outcome. Use fit()."
            )
        return np.zeros(len(self.parameters.names)), "0"

    def same_data(self, other: "Specification") -> bool:
        """Whether two likelihoods are of the same events, so that they can be compared."""
        return (
            type(self) is type(other)
            and self.title == other.title
            and np.array_equal(self.outcome, other.outcome, equal_nan=True)
            and np.array_equal(self.sample.weight, other.sample.weight)
            and self._same_mechanism(other)
        )

    def _same_mechanism(self, other: Any) -> bool:
        """By default: the same facts, and whatever else the rows gave the likelihood."""
        ours, theirs = (getattr(each.objective, "outcome", 0) for each in (self, other))
        return self.facts == other.facts and np.array_equal(ours, theirs, equal_nan=True)

    def contains(self, other: Any) -> bool:
        """Whether another model of the same data is nested in this one."""
        return self.parameters.contains(other.parameters)

    def evaluated_options(self) -> dict[str, Any]:
        """As `evaluated`, with the design's."""
        return self.evaluated() | (
            self.sample.survey.evaluated_options() if self.sample.survey else {}
        )


S = TypeVar("S", bound=Specification)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelState(Generic[S]):
    """A specification, and what is still known of it once `remove_data` has taken it away.

    The fields' names are keys of the saved format.
    """

    specification_or_none: S | None = None
    title: str
    estimator: str
    refusal: str | None
    formula: str | None
    nobs: int
    df_model: int
    df_resid: int
    k_constant: int
    roles: Array
    is_intercept: Array
    terms: Mapping[str, list[int]]
    intercept_only: bool
    response: Response
    facts: Mapping[str, str]
    notes: Sequence[str]
    events: int | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(cls, specification: S) -> "ModelState[S]":
        sample, parameters = specification.sample, specification.parameters
        refusal, is_intercept = specification.refusal, parameters.is_intercept
        return cls(
            specification_or_none=specification,
            title=specification.title,
            estimator=specification.estimator,
            refusal=None if refusal is None else refusal.tests,
            formula=sample.source.formula,
            nobs=sample.nobs,
            df_model=int(np.count_nonzero(~is_intercept)),
            df_resid=sample.nobs - len(is_intercept),
            k_constant=int(parameters.covariates.constant(sample.equation) is not None),
            roles=parameters.roles,
            is_intercept=is_intercept,
            terms=parameters.terms,
            intercept_only=specification.intercept_only,
            response=specification.response,
            facts={**specification.facts, **sample.facts},
            notes=list(specification.notes),
            events=specification.events,
        )

    @property
    def specification(self) -> S:
        if self.specification_or_none is None:
            raise rows_removed()
        return self.specification_or_none

    def table(self, name: str) -> pd.DataFrame:
        """One of the specification's `sample_tables`."""
        if name not in self.tables:
            self.tables[name] = self.specification.sample_tables[name]()
        return self.tables[name].copy()

    def rows_to_predict(self, new: Any, transform: bool = True) -> tuple[Array, pd.Index, Response]:
        """A response's covariates, the rows' labels, and that response. None is the fitted rows."""
        if new is not None:
            return *self.response.new_rows(new, transform), self.response
        if (specification := self.specification_or_none) is None:
            raise rows_removed("Or pass the covariates to predict for, as exog.")
        specification.parameters.covariates.check_unchanged()
        sample, response = specification.sample, specification.fitted_response or self.response
        return with_offset(response.covariates(), sample.offset), sample.index, response


def _gap_to_rivals(fit: Fit, wanted: Array) -> float:
    """How far the `wanted` parameters lie from those of another peak, in standard errors."""
    best = fit.maximum
    if not isinstance(best, RegressionMaximum) or not best.rivals:
        return 0
    lines = fit.coefficients.jacobian[np.flatnonzero(wanted)]
    errors = std_errors(sandwich(lines, fit.covariance))
    gaps = np.abs(lines @ (np.array(best.rivals) - best.point).T)[errors > 0]
    return float((gaps / errors[errors > 0, None]).max(initial=0))
