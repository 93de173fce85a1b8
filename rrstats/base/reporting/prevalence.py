"""Results for one hidden yes/no outcome: its prevalence and its odds ratios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import BoundaryWarning, InputError, check_choice, listing, warn
from rrstats.base.reporting.binary_links import Link
from rrstats.base.reporting.hidden_results import HiddenStateResults
from rrstats.base.reporting.margins import effect_gradients, marginal_effects, slope_columns
from rrstats.base.reporting.measures import PROPORTION
from rrstats.base.reporting.profile import drop_for
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.tables import INTERVAL, INTERVAL_NAMES, wald_table
from rrstats.base.storage.keeping import Kept

_CURVE_DROPS = np.linspace(0.125, 3.5, 28) ** 2 / 2


@dataclass(frozen=True)
class Profile:
    """What `profile` returns.

    Attributes
    ----------
    curve : DataFrame
        `prevalence`, and its `likelihood` relative to the maximum.
    intervals : DataFrame
        The confidence interval, and the prevalences whose likelihood is at least 1/8 and 1/16.
    """

    curve: pd.DataFrame
    intervals: pd.DataFrame

    def __repr__(self) -> str:
        return f"Profile likelihood of the prevalence\n{self.intervals}"


def domains(model: Any, by: Any, modelled: bool) -> dict[Any, Array | None]:
    """Each level's mask over the fitted rows. A `modelled` estimate needs `by` in the formula."""
    if by is None:
        return {"all": None}
    model._require_rows()
    model._covariates.check_unchanged()
    codes, levels = model._sample.groups(by, "by", needed=False)
    name = by if isinstance(by, str) else getattr(by, "name", None)
    if modelled and not model._no_covariates and name not in model._equation.variables:
        raise InputError(
            f"by={name or 'an array'!r} is not a covariate of the model, so the fitted "
            "probabilities do not reflect it. Add that column to the formula."
        )
    return {level: codes == code for code, level in enumerate(levels)}


def table_by_level(
    levels: Mapping[Any, Array | None], by: Any, row: Callable[[Any, Array | None], pd.DataFrame]
) -> pd.DataFrame:
    rows = []
    for level, domain in levels.items():
        try:
            rows.append(row(level, domain))
        except InputError as error:
            if by is None:
                raise
            raise InputError(f"In the level {level!r} of by: {error}") from error
    return (pd.concat(rows) if len(rows) > 1 else rows[0]).set_axis(
        pd.Index(list(levels), name=by if isinstance(by, str) else None)
    )


def check_logit(link: Link) -> None:
    if link.name != "logit":
        raise InputError(
            f"Coefficients under link={link.name!r} are not log odds ratios. "
            "Use get_margeff(), or fit with link='logit'."
        )


class PrevalenceResults(HiddenStateResults):
    _estimators: tuple[str, ...] = ("mle", "moment")
    _headline_measures = MappingProxyType({"all": PROPORTION})
    _kept: ClassVar[dict[str, Kept]] = {
        "moment": Kept("_moment_estimate", [(None,)]),
        "marginal effects": Kept("_marginal_effects", [(False,), (True,)]),
    }

    def prevalence(
        self, estimator: str = "mle", by: Any = None, *, alpha: float = 0.05, ci: str | None = None
    ) -> pd.DataFrame:
        """The share of people who have the outcome.

        Parameters
        ----------
        estimator : str
            ``"mle"`` or ``"moment"``; for a logical outcome also ``"complete_case"`` or
            ``"all_available"``. Only maximum likelihood uses the covariates: it averages the
            fitted probabilities, and its error includes the sampling of the covariates.
        by : str, optional
            A column whose levels each get a row. Without covariates each level gets its own fit.
            With covariates, the column must be among them.
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            By default, profile for an unweighted fit without covariates, and else Wald on the
            logit scale. Moment estimates take plain Wald intervals.
        """
        check_choice("estimator", estimator, self._estimators)
        if estimator == "moment" and ci not in (None, "wald"):
            raise InputError("Moment estimates have Wald intervals only. Use estimator='mle'.")
        table = table_by_level(
            domains(self.model, by, modelled=estimator == "mle"),
            by,
            lambda _, domain: self._prevalence(estimator, domain, ci, alpha)[0],
        )
        self._warn_about(table, estimator, announced=by is None and estimator == "mle")
        return table

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the outcome's coefficients. The intercept's is the baseline odds."""
        check_logit(self.model._link)
        return self._odds_ratios(alpha, self.model._role == "outcome")

    def get_margeff(self, *, dummy: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Average marginal effects on the probability of the outcome.

        As in statsmodels, each is the derivative in one column of the design matrix, averaged
        over the sample, with the covariates held fixed in its error. So ``x`` and ``I(x ** 2)``
        count as unrelated columns.

        Parameters
        ----------
        dummy : bool
            For 0/1 columns, give the change from the reference level in place of a derivative.
        alpha : float
            One minus the intervals' coverage.
        """
        effects, errors = self._marginal_effects(bool(dummy))
        table = wald_table(
            effects, errors, self._variance.quantile(alpha), self.model._equation.names
        )
        return table[slope_columns(self.model)]

    def profile(self, alpha: float = 0.05) -> Profile:
        """The profile likelihood of the prevalence, with its support and confidence intervals."""
        self._require_model_based("A profile likelihood")
        average = self._whole_sample
        estimate = average.chances[1]

        def limits(drop: float) -> Array:
            return self._profile_limits(average, [PROPORTION], drop)[0]

        drops = {f"{100 * (1 - alpha):.6g}%": drop_for(alpha), "1/8": np.log(8), "1/16": np.log(16)}
        intervals = pd.DataFrame([limits(drop) for drop in drops.values()], list(drops), INTERVAL)
        intervals.insert(0, "estimate", estimate)
        # A limit at 0 or 1 is where the range ended, not where the likelihood fell this far.
        points = [(estimate, 1.0)] + [
            (limit, np.exp(-drop))
            for drop in _CURVE_DROPS
            for limit in limits(drop)
            if 0 < limit < 1
        ]
        return Profile(
            pd.DataFrame(sorted(points), columns=["prevalence", "likelihood"]), intervals
        )

    def _marginal_effects(self, dummy: bool) -> tuple[Array, Array]:
        model, width = self.model, len(slope_columns(self.model))
        params, share = self.params[:width], model._sample.weight / model._sample.weight.sum()
        effects = marginal_effects(model._equation, model._link, params[None], share, dummy)[0]
        gradients = effect_gradients(model._equation, model._link, params, share, dummy)
        return effects, std_errors(
            gradients @ self.cov_params_default[:width, :width] @ gradients.T
        )

    def _warn_about(self, table: pd.DataFrame, estimator: str, announced: bool) -> None:
        estimate = table["estimate"].to_numpy()
        if (outside := (estimate < -1e-12) | (estimate > 1 + 1e-12)).any():
            message = (
                f"The moment estimate for {listing(table.index[outside])} lies outside 0 to 1. "
                "estimator='mle' stays in the range."
            )
        elif lacking := self._lacking_intervals(table):
            message = lacking
        elif not announced and (edge := (estimate == 0) | (estimate == 1)).any():
            message = (
                f"The prevalence for {listing(table.index[edge])} lies on the edge of its range."
            )
        else:
            return
        warn(message, BoundaryWarning)

    @property
    def _events(self) -> Array:
        event = self.model._predicted_events()[0]
        return np.array([1 - event, event])

    def _prevalence(
        self, estimator: str, domain: Array | None, ci: str | None, alpha: float
    ) -> tuple[pd.DataFrame, str]:
        """A table of one row, and the kind of its interval."""
        if estimator == "moment":
            return self._moment_prevalence(domain, alpha), "wald"

        def moments() -> pd.DataFrame | None:
            try:
                return self._moment_prevalence(domain, alpha)
            except InputError:
                return None

        average = self._whole_sample if domain is None else self._average(self._events, domain)
        return self._measure_table(average, self._headline_measures, ci, alpha, moments)

    def _moment_prevalence(self, domain: Array | None, alpha: float) -> pd.DataFrame:
        estimate, error = self._moment_estimate(domain)
        return wald_table(estimate, error, self._variance.quantile(alpha), ["all"])

    def _moment_estimate(self, domain: Array | None) -> tuple[float, Array]:
        estimate, influence = self._moment(self.model._reports.counts(self._domain_weight(domain)))
        variance = self._sampling_covariance(lambda _, index: influence[index, None], 1, domain)
        return estimate, std_errors(variance)

    def _cell_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        limits = self._prevalence("mle", None, "profile", alpha)[0][INTERVAL].to_numpy()[0]
        with np.errstate(divide="ignore"):
            return tuple(self.model._link.scale.forward(limits))

    def _describe_edge(self) -> str:
        return f" (the prevalence is {int(self.params[0] > 0)})"

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        table, kind = self._prevalence("mle", None, None, alpha)
        averaged = "" if self.model._no_covariates else " averaged over the sample"
        shown = self.model._role == "outcome"
        content.tables += [
            (f"Prevalence{averaged}, {level} {INTERVAL_NAMES[kind]} interval", table),
            (f"Coefficients ({self.model._link.unit})", self._coefficients(alpha, shown)),
        ]
        if not self.model._no_covariates and self.model._link.name == "logit":
            shown &= np.arange(len(shown)) != self.model._intercept[0]
            content.tables.append(("Odds ratios", self._odds_ratios(alpha, shown)))
        content.notes += filter(None, [self._lacking_intervals(table), *self.model._notes()])

    # What a family supplies.

    def _moment(self, counts: Array) -> tuple[float, Array]:
        """The estimate from the reports' counts, and the influence of one person with each."""
        raise NotImplementedError
