"""The posterior of the two-stage model: odds ratios and subtype effects."""

from functools import partial

import pandas as pd

from rrstats.base.fitting.posterior import PosteriorState
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting.posterior import PosteriorResults
from rrstats.base.reporting.summary import Content
from rrstats.subtypes.mle import LikelihoodSpecification, subtype_probabilities
from rrstats.subtypes.ratios import SubtypeRatios


class SubtypePosterior(SubtypeRatios, PosteriorResults[LikelihoodSpecification]):
    """The posterior of a `TwoStagePolytomous`."""

    _state: PosteriorState[LikelihoodSpecification]

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior medians of the exponentials of the second-stage parameters.

        Parameters
        ----------
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            A row for each parameter but the intercepts, to be read as after `fit`.
        """
        return self._odds_ratios(alpha, ~self._state.model.is_intercept)

    def subtype_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The posterior means of each subtype's log odds ratios against the controls.

        Parameters
        ----------
        alpha : float
            One minus the credible intervals' probability.

        Returns
        -------
        DataFrame
            Indexed by term and characteristics.
        """
        return tabulate(self._state.estimate("subtype effects"), alpha)

    def posterior(self) -> pd.DataFrame:
        """Each case's probability of each subtype, given its covariates and characteristics.

        Returns
        -------
        DataFrame
            Cases by subtypes.
        """
        specification = self._state.model.specification
        cases = specification.study.cases
        values = self._state.mean_of(
            partial(subtype_probabilities, specification.study, specification.objective, cases)
        )
        return specification.response.labelled(values, specification.sample.index[cases])

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        heading = f"Odds ratios: posterior medians, {level} credible intervals"
        content.tables.append((heading, self.odds_ratios(alpha)))
        self._add_coefficients(content, alpha)
        content.add_titled(self._state.model.table("cases"))
