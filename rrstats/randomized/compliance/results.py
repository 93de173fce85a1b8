"""What the results of one attribute and of two say about following the device."""

import numbers

import pandas as pd
from statsmodels.tools.sm_exceptions import HypothesisTestWarning

from rrstats.base.errors import BoundaryWarning, InputError, warn
from rrstats.base.hidden.results import HiddenStateResults
from rrstats.base.hidden.specification import LatentSpecification
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting.results import require_model_based, require_unpenalised
from rrstats.base.reporting.summary import Content
from rrstats.randomized.compliance.specification import SHOWN
from rrstats.randomized.goodness import GROUPS, Goodness


class ComplianceResults(HiddenStateResults[LatentSpecification]):
    def compliance(self, alpha: float = 0.05, ci: str | None = None) -> pd.DataFrame:
        """The shares who stray and who follow, averaged over the rows that may stray.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            As for a prevalence.

        Returns
        -------
        DataFrame
            `noncompliant`. For one attribute also `compliant_with_trait`, which is the prevalence
            if no stray has the trait; `compliant_without_trait`; and `upper_bound`, the prevalence
            if every stray has it. Where they apply, `denial` is the share of carriers who deny,
            and `innocuous` that question's prevalence.
        """
        table = self._compliance(alpha, ci)
        if lacking := self._lacking_intervals(table):
            warn(lacking, BoundaryWarning)
        return table

    def test_compliance(self) -> pd.DataFrame:
        """Test that nobody strays.

        Returns
        -------
        DataFrame
            The row ``likelihood_ratio``. A share of 0 is on the edge of its range, so the p-value
            is half the chi-square's, or 1 if that is the estimate.
        """
        self._straying("test_compliance")
        require_model_based(self._state, "test_compliance")
        return self._state.table("compliance")

    def test_fit(self, groups: int = GROUPS) -> pd.DataFrame:
        """Test the fit against the answers, among people with the same devices and covariates.

        Parameters
        ----------
        groups : int
            How many groups of fitted P(yes) the Hosmer-Lemeshow test takes, at most.

        Returns
        -------
        DataFrame
            The rows ``likelihood_ratio`` and ``pearson``, whose p-values are NaN if over a fifth
            of the expected counts are below 5. With covariates, one answer from each person and
            three groups, also ``hosmer_lemeshow``.

        Examples
        --------
        >>> from rrstats import RRBinary, devices
        >>> device = devices.Crosswise([0.2, 0.2, 0.8, 0.8])
        >>> model = RRBinary([1, 0, 1, 0], device=device, freq_weights=[160, 340, 290, 210])
        >>> model.fit().test_fit().round(3)
                          statistic  df  pvalue
        likelihood_ratio     10.750   1   0.001
        pearson              10.725   1   0.001
        """
        state = self._state
        if not isinstance(groups, numbers.Integral) or groups < 3:
            raise InputError(f"groups is {groups!r}. Give a whole number, 3 or more.")
        require_model_based(state, "test_fit")
        require_unpenalised(state, "test_fit")
        if groups == GROUPS:
            table = state.table("fit")
        else:
            goodness = state.model.specification.tables["fit"]
            table = (
                goodness(state.fit, int(groups))
                if isinstance(goodness, Goodness)
                else goodness(state.fit)
            )
        if table["pvalue"].hasnans:
            warn(
                "Over a fifth of the expected counts are below 5, so the likelihood-ratio and "
                "Pearson statistics have no p-values. Use hosmer_lemeshow, or coarser covariates.",
                HypothesisTestWarning,
            )
        return table

    def _straying(self, what: str) -> str:
        """The quantity that holds the share who stray."""
        for name in SHOWN.keys() - {"innocuous"} & set(self._state.quantities):
            return name
        raise InputError(f"{what} needs a fit with noncompliance. Give the model that option.")

    def _compliance(self, alpha: float, ci: str | None) -> pd.DataFrame:
        state, tables = self._state, []
        if "innocuous" not in state.quantities:
            self._straying("compliance")
        for name in (name for name in SHOWN if name in state.quantities):
            if (found := state.estimate(name)).interval_kind(ci) == "profile":
                require_model_based(state, "A profile interval")
            tables.append(tabulate(found, alpha, ci, SHOWN[name]))
        return pd.concat(tables)

    def _add_compliance(self, content: Content, alpha: float, level: str) -> None:
        if SHOWN.keys() & set(self._state.quantities):
            content.tables.insert(
                1, (f"Compliance, {level} intervals", self._compliance(alpha, None))
            )
