"""The posterior of two attributes' measures."""

import numpy as np
import pandas as pd

from rrstats.base.hidden.results import HiddenStatePosterior
from rrstats.base.inference.estimates import tabulate
from rrstats.base.reporting.posterior import check_estimator
from rrstats.base.reporting.summary import Content
from rrstats.randomized.pair_measures import MEASURES
from rrstats.randomized.pair_specification import PairSpecification


class PairPosterior(HiddenStatePosterior[PairSpecification]):
    """The posterior of an `RRSimple` or `RRCrossed`."""

    def measures(self, estimator: str = "bayes", *, alpha: float = 0.05) -> pd.DataFrame:
        """The prevalences of the two attributes, and the measures of their association.

        With covariates, each draw averages the four cells over the sample first.

        Parameters
        ----------
        estimator : {"bayes"}
            The only one that a posterior has.
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            Posterior means, but medians for the odds ratio and the relative and attributable
            risks; deviations and intervals. `bias` is NaN, as for maximum likelihood.
        """
        check_estimator(estimator)
        return tabulate(self._state.estimate("shares"), alpha, measures=MEASURES).assign(
            bias=np.nan
        )

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        averaged = "" if self._state.model.intercept_only else " averaged over the sample"
        table = self.measures(alpha=alpha).drop(columns="bias")
        content.tables.append((f"Measures{averaged}, {level} credible intervals", table))
        self._add_coefficients(content, alpha)
        content.notes.append(
            "The odds ratio and the relative and attributable risks are posterior medians. The "
            "other measures are means."
        )
