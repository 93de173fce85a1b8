"""Results for a logically defined outcome: four estimators of its prevalence."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, warn
from rrstats.base.hidden.prevalence import PrevalenceResults
from rrstats.base.inference.estimates import estimate_table
from rrstats.base.inference.hypotheses import hypothesis_table
from rrstats.base.limits import MOST_REPLICATES, check_most
from rrstats.base.reporting.results import require_model_based
from rrstats.base.reporting.summary import Content
from rrstats.base.solving.maximum import CellMaximum
from rrstats.logical.mcar import mcar_test
from rrstats.logical.specification import LogicalSpecification
from rrstats.logical.tables import SIMPLE_ESTIMATORS


class LogicalResults(PrevalenceResults[LogicalSpecification]):
    """A fitted model for a logically defined outcome."""

    _estimators = ("mle", "moment", *SIMPLE_ESTIMATORS)

    def compare_estimators(self, alpha: float = 0.05, ci: str | None = None) -> pd.DataFrame:
        """The prevalence by four estimators.

        - ``mle`` uses everyone, and needs components to be missing at random.
        - ``moment`` estimates each product of components from the people who have it observed.
        - ``complete_case`` uses those with nothing missing. Like ``moment``, it needs components
          to be missing completely at random.
        - ``all_available`` uses those whose outcome is settled. It is biased even then.

        Only the first uses the covariates.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            As in `prevalence`.

        Returns
        -------
        DataFrame
            Estimates, errors and intervals; `nobs`, the people used; and `biased`.
        """
        rows = []
        for estimator in self._estimators:
            try:
                rows.append(self._prevalence(estimator, None, ci, alpha).set_axis([estimator]))
                self._warn_about(rows[-1], estimator, announced=estimator == "mle")
            except InputError as error:
                # A simple estimator can have no rows to work with.
                if estimator == "mle":
                    raise
                warn(str(error), RuntimeWarning)
                rows.append(estimate_table([np.nan] * 4, [estimator]))
        people = self._state.table("people used")["nobs"].to_numpy()
        return pd.concat(rows).assign(nobs=people, biased=[False, False, False, True])

    def prevalence_bounds(self) -> tuple[float, float]:
        """The sample's prevalence with every unsettled person counted as no, and then as yes.

        They assume nothing about why components are missing, and carry no sampling error.

        Returns
        -------
        tuple of float
            The lower bound and the upper.
        """
        low, high = self._state.table("bounds")["prevalence"].tolist()
        return low, high

    def cell_probabilities(self, alpha: float = 0.05, ci: str | None = None) -> pd.DataFrame:
        """The share of people with each pattern. With covariates, it is averaged over the sample.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            As in `prevalence`, except that beyond six components the default is Wald.

        Returns
        -------
        DataFrame
            Indexed like ``"101"``, in the formula's order. An empty pattern has no standard error,
            and so no Wald interval.
        """
        state, cells = self._state, self._state.estimate("cells")
        if ci is None:
            few = state.model.intercept_only and len(cells.value) <= 2**6
            ci = "profile" if few and state.cov_type.model_based else "wald"
        return self._tabulate(cells, alpha, ci, None).sort_index()

    def missing_patterns(self) -> pd.DataFrame:
        """One row for each pattern of missingness, the commonest first.

        Returns
        -------
        DataFrame
            A component's column is True where it is missing. `nobs` counts the people, and
            `unsettled` those among them whose outcome is unknown.
        """
        return self._state.table("missing patterns")

    def test_mcar(self, replicates: int = 999, seed: Any = 0) -> pd.DataFrame:
        """Test whether components are missing completely at random.

        The moment and complete-case estimators need that. The likelihood-ratio statistic compares
        a multinomial for each pattern of missingness with the common fit; covariates play no
        part. If an expected count is under 5, the p-value is from a parametric bootstrap.

        Parameters
        ----------
        replicates : int
            The bootstrap's size. Its smallest p-value is ``1 / (replicates + 1)``.
        seed : int or Generator
            It makes the bootstrap repeatable.

        Returns
        -------
        DataFrame
            One row, labelled by the method. With nothing to compare, `df` is 0 and `pvalue` NaN.
        """
        require_model_based(self._state, "The test of missingness completely at random")
        if not isinstance(replicates, int | np.integer) or replicates < 1:
            raise InputError(f"replicates is {replicates!r}. Give a whole number, such as 999.")
        check_most("replicates", replicates, MOST_REPLICATES)
        specification, best = self._state.model.specification, self._state.fit.maximum
        if not (isinstance(best, CellMaximum) and best.converged):
            best = CellMaximum(specification.patterns.reports, specification.sample.weight)
        statistic, df, pvalue, method = mcar_test(
            specification.patterns, best.report_counts, best.point, replicates, seed
        )
        return hypothesis_table([(statistic, df, pvalue)], [method])

    def _if_swamped(self, table: pd.DataFrame) -> None:
        """There is no device, and the moment estimator is no remedy for gaps."""

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        super()._add_tables(content, alpha, level)
        low, high = self._state.table("ties")["prevalence"]
        if high - low > 1e-6:
            content.notes.append(
                f"The table of patterns is sparse, and every prevalence from {low:.4f} to "
                f"{high:.4f} fits equally well."
            )
