"""Results for one hidden yes/no outcome: its prevalence and its odds ratios."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import BoundaryWarning, InputError, check_choice, listing, warn
from rrstats.base.hidden_results import HiddenStateResults
from rrstats.base.margins import marginal_effects
from rrstats.base.measures import PROPORTION
from rrstats.base.summary import Content
from rrstats.base.tables import INTERVAL, INTERVAL_NAMES, wald_table


class PrevalenceResults(HiddenStateResults):
    _estimators: tuple[str, ...] = ("mle", "moment")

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
        domains = self._domains(by, modelled=estimator == "mle")
        rows = []
        for level, domain in domains.items():
            try:
                rows.append(self._prevalence(estimator, domain, ci, alpha)[0])
            except InputError as error:
                if by is None:
                    raise
                raise InputError(f"In the level {level!r} of by: {error}") from error
        table = pd.concat(rows)
        table.index = pd.Index(list(domains), name=by if isinstance(by, str) else None)
        self._warn_about(table, estimator, announced=by is None and estimator == "mle")
        return table

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The exponentials of the outcome's coefficients. The intercept's is the baseline odds."""
        if self.model._link.name != "logit":
            raise InputError(
                f"Coefficients under link={self.model._link.name!r} are not log odds ratios. "
                "Use get_margeff(), or fit with link='logit'."
            )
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
        model, weight = self.model, self.model._sample.weight
        width = len(model._equation.names)
        shown = np.arange(width) != model._intercept[0]
        if not shown.any():
            raise InputError("Marginal effects need a covariate. Add one to the formula.")
        effects, gradients = marginal_effects(
            model._equation, model._link, self.params[:width], weight / weight.sum(), dummy
        )
        errors = std_errors(gradients @ self.cov_params_default[:width, :width] @ gradients.T)
        return wald_table(effects, errors, self._variance.quantile(alpha), model._equation.names)[
            shown
        ]

    def _warn_about(self, table: pd.DataFrame, estimator: str, announced: bool) -> None:
        estimate = table["estimate"]
        if (outside := estimate.index[(estimate < -1e-12) | (estimate > 1 + 1e-12)]).size:
            message = (
                f"The moment estimate for {listing(outside)} lies outside 0 to 1. "
                "estimator='mle' stays in the range."
            )
        elif lacking := self._lacking_intervals(table):
            message = lacking
        elif not announced and (edge := estimate.index[estimate.isin([0, 1])]).size:
            message = f"The prevalence for {listing(edge)} lies on the edge of its range."
        else:
            return
        warn(message, BoundaryWarning)

    def _domains(self, by: Any, modelled: bool) -> dict[Any, Array | None]:
        if by is None:
            return {"all": None}
        codes, levels = self.model._sample.groups(by, "by")
        name = by if isinstance(by, str) else getattr(by, "name", None)
        if (
            modelled
            and not self.model._no_covariates
            and name not in self.model._equation.variables
        ):
            raise InputError(
                f"by={name or 'an array'!r} is not a covariate of the model, so the fitted "
                "probabilities do not reflect it. Add that column to the formula."
            )
        return {level: codes == code for code, level in enumerate(levels)}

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

        average = self._average(self._events, domain)
        return self._measure_table(average, {"all": PROPORTION}, ci, alpha, moments)

    def _linear_table(
        self, estimate: float, influence: Array, domain: Array | None, alpha: float
    ) -> pd.DataFrame:
        """A plain Wald interval, from the influence of one person with each report."""
        variance = self._sampling_covariance(lambda _, index: influence[index, None], 1, domain)
        return wald_table(estimate, std_errors(variance), self._variance.quantile(alpha), ["all"])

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
        content.notes += filter(None, [self._lacking_intervals(table)])

    # What a family supplies.

    def _moment_prevalence(self, domain: Array | None, alpha: float) -> pd.DataFrame:
        raise NotImplementedError
