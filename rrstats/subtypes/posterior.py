"""The posterior of the two-stage model: odds ratios and subtype effects."""

import pandas as pd

from rrstats.base.arrays import row_blocks
from rrstats.base.bayes.posterior import PosteriorResults, draw_table
from rrstats.base.reporting.summary import Content


class SubtypePosterior(PosteriorResults):
    """The posterior of a `TwoStagePolytomous`."""

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior medians of exp of the second-stage parameters.

        ``age`` is the odds ratio for the reference subtype. ``age:er[T.1]`` is a ratio of odds
        ratios: how many times larger it is at that level than at the first.
        """
        return self._odds_ratios(alpha, self.model._is_slope)

    def subtype_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior means of each subtype's log odds ratios, by term and characteristics."""
        matrix, slopes = self.model._effect_matrix(), self._draws[:, self.model._is_slope].T
        tables = [
            draw_table((matrix[rows] @ slopes).T, None, alpha)
            for rows in row_blocks(matrix.shape[0], len(self._draws))
        ]
        return pd.concat(tables).set_axis(self.model._effect_index())

    def posterior(self) -> pd.DataFrame:
        """Each case's probability of each subtype, given its covariates and characteristics."""
        model = self.model
        cases = model._study.cases
        values = self._mean_over_draws(lambda point: model._method.posterior(point, cases))
        return pd.DataFrame(values, model._sample.index[cases], model._response.labels)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        heading = f"Odds ratios: posterior medians, {level} credible intervals"
        content.tables.append((heading, self.odds_ratios(alpha)))
        self._add_coefficients(content, alpha, "log odds", self.model._is_slope)
        content.tables.append(self.model._cases())
        content.notes += self.model._notes()
