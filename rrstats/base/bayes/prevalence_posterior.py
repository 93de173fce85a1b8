"""The posterior of one hidden yes/no outcome: its prevalence and its odds ratios."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.bayes.posterior import HiddenStatePosterior, check_estimator, draw_table
from rrstats.base.errors import warn
from rrstats.base.reporting.margins import marginal_effects, slope_columns
from rrstats.base.reporting.prevalence import check_logit, domains, table_by_level
from rrstats.base.reporting.summary import Content
from rrstats.base.storage.keeping import Kept


class PrevalencePosterior(HiddenStatePosterior):
    """The posterior of an `RRBinary`, or of a logically defined outcome."""

    _kept: ClassVar[dict[str, Kept]] = {
        "marginal effects": Kept("_marginal_effects", [(False,), (True,)])
    }

    def prevalence(
        self, estimator: str = "bayes", by: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The posterior mean of the share of people who have the outcome.

        With covariates, each draw averages the fitted probabilities, and the deviation includes
        the sampling of the covariates.

        Parameters
        ----------
        estimator : {"bayes"}
        by : str, optional
            A column whose levels each get a row. Without covariates each level is sampled on its
            own, with the same priors. With covariates, the column must be among them.
        alpha : float
            One minus the credible intervals' probability.
        """
        check_estimator(estimator)

        def row(level: Any, domain: Array | None) -> pd.DataFrame:
            if domain is None:
                return draw_table(self._whole_sample, [0], alpha)
            if not self.model._no_covariates:
                return draw_table(self._averaged(domain), [0], alpha)
            own = self.model._draw(self._settings, domain)
            for message, category in own._problems():
                warn(f"In the level {level!r} of by: {message}", category)
            return draw_table(own._averaged(), [0], alpha)

        return table_by_level(domains(self.model, by, modelled=True), by, row)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Posterior medians of exp of the outcome's coefficients. The intercept's is an odds."""
        check_logit(self.model._link)
        return self._odds_ratios(alpha, self.model._role == "outcome")

    def get_margeff(self, *, dummy: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """Posterior means of the average marginal effects on the probability of the outcome.

        Parameters
        ----------
        dummy : bool
            For 0/1 columns, give the change from the reference level in place of a derivative.
        alpha : float
            One minus the credible intervals' probability.
        """
        table = draw_table(self._marginal_effects(bool(dummy)), self.model._equation.names, alpha)
        return table[slope_columns(self.model)]

    def _marginal_effects(self, dummy: bool) -> Array:
        model, people = self.model, self.model._sample.people
        draws = self._draws[:, : len(slope_columns(model))]
        return marginal_effects(model._equation, model._link, draws, people / people.sum(), dummy)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        model, shown = self.model, self.model._role == "outcome"
        averaged = "" if model._no_covariates else " averaged over the sample"
        content.tables.append(
            (f"Prevalence{averaged}, {level} credible interval", self.prevalence(alpha=alpha))
        )
        if not model._no_covariates and model._link.name == "logit":
            slopes = shown & (np.arange(len(shown)) != model._intercept[0])
            content.tables.append(
                ("Odds ratios: posterior medians", self._odds_ratios(alpha, slopes))
            )
        self._add_coefficients(content, alpha, model._link.unit, shown)
        content.notes += model._notes()
