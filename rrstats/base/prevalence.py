"""Results for one hidden yes/no outcome: its prevalence and its odds ratios."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import BoundaryWarning, InputError, check_choice, listing, warn
from rrstats.base.hidden_results import HiddenStateResults
from rrstats.base.measures import PROPORTION
from rrstats.base.summary import Content
from rrstats.base.tables import INTERVAL, INTERVAL_NAMES, LOGIT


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
        return self._odds_ratios(alpha, self.model._role == "outcome")

    def _warn_about(self, table: pd.DataFrame, estimator: str, announced: bool) -> None:
        estimate = table["estimate"]
        if (outside := estimate.index[(estimate < -1e-12) | (estimate > 1 + 1e-12)]).size:
            message = (
                f"The moment estimate for {listing(outside)} lies outside 0 to 1. "
                "estimator='mle' stays in the range."
            )
        elif estimator == "moment":
            return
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

    def _cell_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        limits = self._prevalence("mle", None, "profile", alpha)[0][INTERVAL].to_numpy()[0]
        return tuple(LOGIT.forward(limits))

    def _describe_edge(self) -> str:
        return f" (the prevalence is {int(self.params[0] > 0)})"

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        table, kind = self._prevalence("mle", None, None, alpha)
        averaged = "" if self.model._no_covariates else " averaged over the sample"
        shown = self.model._role == "outcome"
        content.tables += [
            (f"Prevalence{averaged}, {level} {INTERVAL_NAMES[kind]} interval", table),
            ("Coefficients (log odds)", self._coefficients(alpha, shown)),
        ]
        if not self.model._no_covariates:
            shown[self.model._intercept[0]] &= self.model._intercept[0] < 0
            content.tables.append(("Odds ratios", self._odds_ratios(alpha, shown)))
        content.notes += filter(None, [self._lacking_intervals(table)])

    # What a family supplies.

    def _moment_prevalence(self, domain: Array | None, alpha: float) -> pd.DataFrame:
        raise NotImplementedError
