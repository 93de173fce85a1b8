"""The posterior of two attributes' measures."""

import numpy as np
import pandas as pd

from rrstats.base.bayes.posterior import HiddenStatePosterior, check_estimator, draw_table
from rrstats.base.reporting.summary import Content
from rrstats.randomized.pair_measures import MEASURES


class PairPosterior(HiddenStatePosterior):
    """The posterior of an `RRSimple` or `RRCrossed`."""

    def measures(self, estimator: str = "bayes", *, alpha: float = 0.05) -> pd.DataFrame:
        """The prevalences of the two attributes, and the measures of their association.

        With covariates, each draw averages the four cells over the sample first.

        Parameters
        ----------
        estimator : {"bayes"}
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            Posterior means, but medians for the odds ratio and the relative and attributable
            risks; deviations and intervals. `bias` is NaN, as for maximum likelihood.
        """
        check_estimator(estimator)
        cells = self._whole_sample.T
        draws = np.column_stack([measure(cells) for measure in MEASURES.values()])
        unbounded = [np.isinf(each.scale.high - each.scale.low) for each in MEASURES.values()]
        return draw_table(draws, list(MEASURES), alpha, unbounded).assign(bias=np.nan)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        averaged = "" if self.model._no_covariates else " averaged over the sample"
        table = self.measures(alpha=alpha).drop(columns="bias")
        content.tables.append((f"Measures{averaged}, {level} credible intervals", table))
        self._add_coefficients(content, alpha, "log odds", self.model._role != "nuisance")
        content.notes.append(
            "The odds ratio and the relative and attributable risks are posterior medians. The "
            "other measures are means."
        )
