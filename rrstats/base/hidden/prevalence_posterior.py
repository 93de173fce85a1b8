"""The posterior of one hidden yes/no outcome: its prevalence and its odds ratios."""

from typing import Any

import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import warn
from rrstats.base.fitting.posterior import sample_model
from rrstats.base.hidden import prevalence
from rrstats.base.hidden.prevalence import PREVALENCE, PrevalenceSpecification
from rrstats.base.hidden.results import HiddenStatePosterior
from rrstats.base.inference.estimates import tabulate
from rrstats.base.reporting.posterior import check_estimator
from rrstats.base.reporting.summary import Content
from rrstats.base.solving.maximum import CellMaximum


class PrevalencePosterior(HiddenStatePosterior[PrevalenceSpecification]):
    """The posterior of an `RRBinary`, or of a logically defined outcome."""

    def prevalence(
        self, estimator: str = "bayes", by: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The posterior mean of the share of people who have the outcome.

        With covariates, each draw averages the fitted probabilities, and the deviation includes
        the sampling of the covariates.

        Parameters
        ----------
        estimator : {"bayes"}
            The only one that a posterior has.
        by : str, optional
            A column whose levels each get a row. Without covariates each level is sampled on its
            own, with the same priors. With covariates, the column must be among them.
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            The row ``all``, or one for each level of `by`.
        """
        check_estimator(estimator)
        state = self._state

        def row(level: Any, domain: Array | None) -> pd.DataFrame:
            if domain is None or not state.model.intercept_only:
                return tabulate(state.estimate("shares", domain), alpha, measures=PREVALENCE)
            specification = state.model.specification
            objective, weight = specification.objective, specification.sample.weight_in(domain)
            specification.shares.check_identified(CellMaximum(objective.reports, weight))
            own = sample_model(state.model, state.settings, objective.reweighted(weight))
            for message, category in own.warnings(self._names()):
                warn(f"In the level {level!r} of by: {message}", category)
            return tabulate(own.estimate("shares"), alpha, measures=PREVALENCE)

        return prevalence.table_by_level(state.model, by, True, row)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Posterior medians of the exponentials of the outcome's coefficients.

        Parameters
        ----------
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            A row for each coefficient. The intercept's is the baseline odds.
        """
        prevalence.check_logit(self._state.model)
        return self._odds_ratios(alpha, self._state.model.roles == "outcome")

    def get_margeff(self, *, dummy: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Posterior means of the average marginal effects on the probability of the outcome.

        Parameters
        ----------
        dummy : bool
            For 0/1 columns, give the change from the reference level in place of a derivative.
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            A row for each column but the intercept.
        """
        name = prevalence.margins_name(self._state.model, bool(dummy))
        return tabulate(self._state.estimate(name), alpha)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        model = self._state.model
        averaged = "" if model.intercept_only else " averaged over the sample"
        heading = f"Prevalence{averaged}, {level} credible interval"
        content.tables.append((heading, self.prevalence(alpha=alpha)))
        if not model.intercept_only and model.response.link == "logit":
            ratios = self._odds_ratios(alpha, prevalence.slopes_of(model))
            content.tables.append(("Odds ratios: posterior medians", ratios))
        self._add_coefficients(content, alpha)
