"""The list experiment, and its results."""

from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from rrstats.base.averaging.by_group import Measures
from rrstats.base.errors import BoundaryWarning, InputError, check_choice, warn
from rrstats.base.hidden.prevalence import PrevalenceResults
from rrstats.base.hidden.specification import LatentSpecification
from rrstats.base.inference.measures import IDENTITY, Measure
from rrstats.base.inference.tables import tabulate
from rrstats.base.model import Model
from rrstats.base.reporting.summary import Content
from rrstats.lists.design_test import design_table
from rrstats.lists.specification import ListOptions, specify

_LINEAR = {"all": Measure.of_sum(slice(1, 2), IDENTITY)}


class ListResults(PrevalenceResults[LatentSpecification]):
    """A fitted `ListExperiment`. `odds_ratios`, `posterior` and `profile` need ``"mle"``."""

    def prevalence(
        self,
        estimator: str | None = None,
        by: Any = None,
        *,
        alpha: float = 0.05,
        ci: str | None = None,
        standardize: Any = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """The share of people for whom the sensitive statement holds.

        Parameters
        ----------
        estimator : {"moment"}, optional
            By default the fit's own, averaged over the sample. ``"moment"`` is the difference in
            the lists' means, which uses no covariates.
        by, alpha, ci, standardize, details : optional
            As for every prevalence. A linear estimate can lie outside 0 to 1, and its interval is
            plain Wald's.

        Returns
        -------
        DataFrame
            The row ``all``, or one for each group.
        """
        return self._prevalence(self._quantity(estimator), by, standardize, details, ci, alpha)

    def respondent_types(self, alpha: float = 0.05) -> pd.DataFrame:
        """The shares with and without the trait, at each count of control statements.

        They use no covariates. One below zero suggests that people's counts of the control
        statements change when the sensitive one is added: see `test_design`.

        Parameters
        ----------
        alpha : float
            One minus the coverage of the intervals, which are Wald's.

        Returns
        -------
        DataFrame
            Indexed by `trait` and `count`.
        """
        return tabulate(self._state.estimate("types"), alpha)

    def test_design(self) -> pd.DataFrame:
        """Test that none of the `respondent_types` has a negative share.

        Returns
        -------
        DataFrame
            The rows ``with_trait``, ``without_trait`` and ``overall``, which doubles the smaller
            p-value. `df` counts the shares that are near enough to zero to be tested.
        """
        table = design_table(self._state.estimate("types"), self.nobs)
        if table["pvalue"].hasnans:
            warn(
                "There are too few sampling units or answers to test these shares together. See "
                "respondent_types().",
                BoundaryWarning,
            )
        return table

    def _quantity(self, estimator: str | None) -> str:
        own = self.model.estimator
        if estimator is not None:
            check_choice("estimator", estimator, ["linear", "mle", "moment"])
        if estimator not in (None, own, "moment"):
            raise InputError(
                f"This model has estimator={own!r}, so it has no {estimator!r} prevalence. Build "
                "it with that, or ask for 'moment'."
            )
        return "moment" if estimator == "moment" else "shares"

    def _measures_of(self, quantity: str) -> Measures:
        linear = quantity == "shares" and self.model.estimator == "linear"
        return _LINEAR if linear else super()._measures_of(quantity)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        super()._add_tables(content, alpha, level)
        if self.model.estimator == "mle":
            table = self._whole("moment", None, alpha)
            content.tables.insert(1, (f"Difference in means, {level} Wald interval", table))


class ListExperiment(Model, specify=specify, options=ListOptions, results=ListResults):
    """The prevalence of a sensitive trait from a list experiment, and its regression.

    People say how many of some statements hold. For a random part of them, the list has the
    sensitive statement too.

    Parameters
    ----------
    endog : array_like
        The counts: one column, or two for a double list. A person who lacks one is dropped and
        counted.
    exog : array_like, optional
        Covariates, with a constant column if one is wanted. None means an intercept alone.

    Notes
    -----
    The trait's coefficients come first, and then ``control:<column>``. `predict` gives the
    prevalence. Least squares has ``"HC0"`` errors by default.

    Examples
    --------
    >>> from rrstats import ListExperiment
    >>> rows = {"treatment": [0, 0, 0, 1, 1, 1, 1], "freq_weights": [20, 60, 20, 15, 50, 30, 5]}
    >>> ListExperiment([0, 1, 2, 0, 1, 2, 3], items=2, **rows).fit().prevalence().round(3)
         estimate  std_err  ci_lower  ci_upper
    all      0.25    0.099     0.055     0.445
    """

    if TYPE_CHECKING:

        def __init__(
            self, endog: Any, exog: Any = None, **options: Unpack[ListOptions]
        ) -> None: ...

        @classmethod
        def from_formula(  # type: ignore[override]
            cls,
            formula: str,
            data: Any,
            subset: Any = None,
            *,
            eval_env: Any = 0,
            **options: Unpack[ListOptions],
        ) -> Self: ...
