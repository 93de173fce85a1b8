"""Regression for a secondary outcome, weighted back to the cohort."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_choice, counted, listing
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.base.model import Model
from rrstats.base.reading import columns, doubts
from rrstats.base.reading.sample import Sample, read_outcome
from rrstats.base.reading.source import Source
from rrstats.base.reporting.response import Response
from rrstats.base.reporting.results import Estimates
from rrstats.base.storage.stored_rows import record_sample, restore_source
from rrstats.secondary.glm import FAMILIES, WeightedGLM
from rrstats.secondary.phases import Phases
from rrstats.secondary.results import SecondaryResults

_UNSAMPLED = "no outcome"


class SecondaryOutcome(Model, saved_as="SecondaryOutcome"):
    """A new outcome, measured on cases and controls who were chosen for another one.

    Each sampled person is weighted by their stratum's size over its sample's, so the coefficients
    are those of the regression in the whole cohort.

    Parameters
    ----------
    endog : array_like
        The outcome, missing for those who were not sampled.
    exog : array_like, optional
        Covariates, with a constant column if one is wanted. The unsampled need none.
    sampled_on : str or array_like
        The strata that the sample was drawn from: case status, or any labels.
    family : {"binomial", "poisson", "gaussian"}
        With the logit, log and identity link. No covariance assumes the family's variance.
    propensity : str, optional
        A logistic formula for a yes/no exposure, as in ``"exposure ~ age"``. Each weight is then
        divided by the fitted chance of the person's own exposure. It is fitted to the cohort, or
        to the weighted sample if only the sampled have its variables.
    **options
        `population_sizes`, a dict from stratum to its number of people in the cohort, if the data
        are the sample alone. Also `freq_weights`, `single_psu` and `missing`, as for every model.

    Notes
    -----
    `fit` takes ``cov_type="two-phase"``, the default, which allows for the fixed sample sizes and
    for fitting the propensity; or ``"HC0"``, which treats every weight as known. `predict` gives
    the outcome's mean. `loglike` is the weighted objective, up to a constant and a scale. It is
    not a likelihood, so AIC, BIC and likelihood-ratio tests are refused.

    Examples
    --------
    >>> import pandas as pd
    >>> from rrstats import SecondaryOutcome
    >>> sample = pd.DataFrame({
    ...     "case": [0, 0, 0, 0, 1, 1, 1, 1],
    ...     "exposure": [0, 0, 1, 1, 0, 0, 1, 1],
    ...     "y": [0, 1, 0, 1, 0, 1, 0, 1],
    ...     "count": [310, 115, 50, 25, 250, 120, 45, 85],
    ... })
    >>> results = SecondaryOutcome.from_formula(
    ...     "y ~ exposure", sample, sampled_on="case", freq_weights="count",
    ...     population_sizes={0: 8000, 1: 2000},
    ... ).fit()
    >>> results.odds_ratios().loc[["exposure"]].round(2)
              estimate  std_err  ci_lower  ci_upper
    exposure      1.94     0.37      1.33      2.82
    """

    _title = "Secondary outcome in a case-control sample"
    _results_class = SecondaryResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        sampled_on: Any = None,
        family: str = "binomial",
        propensity: str | None = None,
        **options: Any,
    ) -> None:
        self._check_options(options)
        _refuse_survey(options)
        check_choice("family", family, FAMILIES)
        self._remember(options | {"sampled_on": sampled_on})
        self.family = family
        self.propensity = propensity.formula if isinstance(propensity, Source) else propensity
        source = Source.of(endog, exog)
        if family != "binomial" and source.tallies:
            source = replace(source, outcome=source.outcome.assign(**source.tallies))
        outcome = _read_outcome(source, family)
        self._phases = phases = Phases(source, sampled_on, options)
        phases.check_fitted(source.subset & phases.measured)

        unusable = {_UNSAMPLED: ~phases.measured}
        self._weight, self._propensity = phases.weight, None
        if propensity is not None:
            self._propensity = phases.fit_propensity(propensity, options.get("missing", "drop"))
            self._weight = phases.weight * self._propensity.weight
            unusable["a gap in the propensity's variables"] = np.isnan(self._weight) & (
                phases.people > 0
            )
        sample = Sample(
            source,
            {"mean": source.covariates},
            {name: options[name] for name in ("freq_weights", "missing") if name in options},
            unusable,
            required={phases.name: (phases.stratum < 0) & (phases.people > 0)},
        )
        phases.check_fitted(sample.keep)
        # The unsampled are part of the design, and the summary counts them apart from real gaps.
        self._unsampled = sample.dropped.pop(_UNSAMPLED, 0)

        equation, y = sample.equations["mean"], sample.cut(outcome[:, 0])
        _check_enough(sample.nobs, len(equation.names), family == "gaussian" and not np.ptp(y))
        weight = sample.people * sample.cut(self._weight)
        self._objective = self._glm = WeightedGLM(
            FAMILIES[family], equation, y, weight, sample.nobs
        )
        sample.weight = self._glm.weight
        self._covariates, self._units = self._glm.covariates, self._glm.units
        super().__init__(sample, outcome, equation, equation.names)

    @property
    def _intercepts(self) -> int:
        return self.k_constant

    def _terms(self) -> dict[str, list[int]]:
        return self._equation.terms

    def _settings(self) -> dict[str, Any]:
        return {"family": self.family, "propensity": self.propensity}

    def _saved_outcome(self) -> Array:
        # Someone who was sampled counts in the design, even if they are not fitted.
        outcome = super()._saved_outcome()
        outcome[self._phases.measured & ~self._sample.keep] = 0
        return outcome

    def _family_rows(self) -> Any:
        if self._propensity is None:
            return None
        rows = self._propensity.rows
        return record_sample(rows, read_outcome(rows.source), rows.equations["exposure"])

    @classmethod
    def _rebuild(cls, source: Any, options: dict[str, Any], family_rows: Any) -> Self:
        if family_rows is None:
            return cls._from_source(source, options)
        exposure = restore_source(family_rows, source.frame)
        model = cls._from_source(source, options | {"propensity": exposure})
        model._propensity.rows.dropped = family_rows["dropped"]
        return model

    @cached_property
    def _response(self) -> Response:
        count = len(self._equation.names)
        link = FAMILIES[self.family].link
        return Response.of([self._equation], link, np.ones((1, count)), 1 + np.arange(count))

    def _facts(self) -> dict[str, str]:
        sample = self._sample
        weight = sample.cut(self._weight)
        effective = (sample.people @ weight) ** 2 / (sample.people @ weight**2)
        facts = {
            "Weights": f"{weight.min():.4g} to {weight.max():.4g} "
            f"(effective sample size {effective:,.0f})"
        }
        if (propensity := self._propensity) is not None:
            low, high = propensity.limits
            rows = "cohort" if self._phases.propensity_on_cohort else "weighted sample"
            facts["Propensity"] = f"{propensity.formula}, fitted to the {rows}"
            facts["Propensity range"] = f"{low:.4g} to {high:.4g}"
            if propensity.rows.dropped:
                facts["Propensity dropped"] = propensity.rows.describe_dropped()
        return facts | {"Not sampled": f"{counted(self._unsampled, 'row')} with no outcome"}

    def _check_bayes(self) -> None:
        raise InputError(
            "fit_bayes needs a true likelihood, and SecondaryOutcome solves a weighted estimating "
            "equation, whose posterior would ignore the sampling. Use fit(), whose two-phase "
            "errors allow for it."
        )

    def _row_scores(self, point: Array) -> Array:
        return self._glm.scores(point)

    def _choose_variance(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Variance:
        cov_type = "two-phase" if cov_type is None else "HC0" if cov_type == "hc0" else cov_type
        check_choice("cov_type", cov_type, ["two-phase", "HC0"])
        if cov_kwds:
            raise InputError(f"cov_type={cov_type!r} takes no cov_kwds. Leave them out.")
        if cov_type == "HC0":
            return Variance(cov_type, "robust (HC0), with the weights taken as known")
        return Variance(cov_type, "two-phase", self._phases.survey.df)

    def _estimate(
        self, start: Array | None, search: Search, variance: Variance
    ) -> SecondaryResults:
        fit, sample = self._glm.solve(start, search), self._sample
        influence = np.zeros((len(sample.keep), len(fit.point)))
        with np.errstate(invalid="ignore", over="ignore"):
            scores = self._glm.scores(fit.point) * (sample.weight / sample.people)[:, None]
            influence[sample.keep] = scores @ fit.inverse
        if variance.cov_type == "HC0" or not np.isfinite(influence).all():
            working = (influence.T * self._phases.people) @ influence
        else:
            working = self._phases.covariance(influence, self._propensity)
        estimates = Estimates.from_working(fit, self._units.to_params, working)
        return SecondaryResults(self, fit, estimates, variance, search)


def _refuse_survey(options: Mapping[str, Any]) -> None:
    for name in ("weights", "strata", "psu", "fpc"):
        if options.get(name) is not None and options[name] is not False:
            raise InputError(
                f"SecondaryOutcome cannot honour {name}: its design is sampled_on, with the whole "
                "cohort or population_sizes. For a yes/no outcome under another design, use "
                "RRBinary with device=devices.Direct()."
            )


def _read_outcome(source: Source, family: str) -> Array:
    if source.outcome.shape[1] != 1:
        raise InputError(
            f"SecondaryOutcome takes one outcome, not {listing(source.outcome.columns)}. "
            "Fit them one at a time."
        )
    if family == "binomial":
        try:
            return read_outcome(source)
        except InputError as error:
            raise InputError(
                f"{error} For a count or a measurement, set family='poisson' or 'gaussian'."
            ) from None
    name = f"The outcome {source.outcome.columns[0]!r}"
    values = np.full(len(source.subset), np.nan)
    values[source.subset] = columns.numbers(source.outcome.iloc[source.subset, 0], name)
    negative = (values < 0) & (family == "poisson")
    for fault, bad in {"infinite": np.isinf(values), "a count, but is negative": negative}.items():
        if bad.any():
            raise InputError(
                f"{name} is {fault} in {counted(bad.sum(), 'row')} "
                f"({listing(np.unique(values[bad]))}). Correct them, and leave codes for missing "
                "values blank."
            )
    doubts.doubt_column(values, name)
    return values[:, None]


def _check_enough(people: int, params: int, constant: bool) -> None:
    """A perfect fit would have standard errors of zero."""
    if people <= params:
        raise InputError(
            f"The model has {counted(params, 'parameter')}, and the sample only {people:,} to fit "
            "them to. Use a simpler formula."
        )
    if constant:
        raise InputError("The outcome is the same for everyone in the sample. Check its column.")
