"""The tables of any fit of subtypes, whatever the study's design."""

from typing import Generic, TypeVar

import pandas as pd

from rrstats.base.errors import InputError
from rrstats.base.fitting.state import FitState
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting.results import Results
from rrstats.base.reporting.summary import Content
from rrstats.subtypes.ratios import SubtypeRatios
from rrstats.subtypes.specification import SubtypeSpecification

T = TypeVar("T", bound=SubtypeSpecification)


class SubtypeTables(SubtypeRatios, Results[T], Generic[T]):
    _state: FitState[T]

    def subtype_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each subtype's log odds ratios, or log hazard ratios.

        They are against the controls; or among cases alone, against the first subtype.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by term and characteristics.
        """
        return tabulate(self._state.estimate("subtype effects"), alpha)

    def test_association(self) -> pd.DataFrame:
        """For each covariate term, the Wald test that it has no effect on any subtype.

        Returns
        -------
        DataFrame
            Indexed by term.
        """
        return self._state.table("association")

    def test_heterogeneity(self) -> pd.DataFrame:
        """For each covariate term, the Wald test that its effect is the same on every subtype.

        Returns
        -------
        DataFrame
            Indexed by term. Where the second stage imposes that, `df` is 0 and the rest NaN.
        """
        return self._state.table("heterogeneity")

    def test_characteristics(self) -> pd.DataFrame:
        """For each term and characteristic, the Wald test that the effect does not depend on it.

        The other characteristics are held fixed, and any interactions with them are included.

        Returns
        -------
        DataFrame
            Indexed by term and characteristic.
        """
        return self._state.table("characteristics")

    def test_interactions(self) -> pd.DataFrame:
        """For each term and interaction of characteristics, the Wald test that it is zero.

        Returns
        -------
        DataFrame
            Indexed by term and interaction.
        """
        return self._state.table("interactions")

    def _nested_df(self, restricted: FitState) -> int:
        """Count the slopes alone: one fit may leave out an intercept that the other holds."""
        needed = restricted.model.specification.surviving(restricted.fit.maximum.point)
        if not self._state.model.specification.study.present[needed].all():
            raise InputError(
                "The models are not nested: the saturated one leaves out a subtype to which the "
                "other gives some incomplete cases. Use test_heterogeneity()."
            )
        return self._state.model.df_model - restricted.model.df_model

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        heterogeneity = self.test_heterogeneity()
        tests = {} if self._cases_only else {"any effect": self.test_association()}
        tests["differs by subtype"] = heterogeneity[heterogeneity["df"] > 0]
        content.tables.append(
            (f"{self._ratio}s, {level} Wald intervals", self._ratios(alpha, None))
        )
        self._add_coefficients(content, alpha)
        tests = {name: table for name, table in tests.items() if len(table)}
        content.tables.append(("Wald tests", pd.concat(tests).swaplevel()))
        content.add_titled(self._state.table("cases"))

    def _ratios(self, alpha: float, ci: str | None) -> pd.DataFrame:
        return self._odds_ratios(alpha, ~self._state.model.is_intercept, ci)
