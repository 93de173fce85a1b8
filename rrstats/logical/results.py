"""Results for a logically defined outcome: four estimators of its prevalence."""

from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.averaging.curves import curve_table
from rrstats.base.errors import BoundaryWarning, InputError, check_alpha, listing, warn
from rrstats.base.hidden.prevalence import PrevalenceResults
from rrstats.base.inference.hypotheses import hypothesis_table
from rrstats.base.inference.tables import estimate_table, tabulate
from rrstats.base.limits import MOST_REPLICATES, check_most
from rrstats.base.reporting.results import require_model_based
from rrstats.base.reporting.summary import Content
from rrstats.base.solving.maximum import CellMaximum
from rrstats.logical.mcar import mcar_test
from rrstats.logical.sensitivity import Tilted, read_factors, tilt_powers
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
                own = None if (estimator, ci) == ("moment", "profile") else ci
                rows.append(
                    self._whole(self._quantity(estimator), own, alpha).set_axis([estimator])
                )
                self._warn_about(rows[-1], announced=estimator == "mle")
            except InputError as error:
                # A simple estimator can have no rows to work with.
                if estimator == "mle":
                    raise
                warn(str(error), RuntimeWarning)
                rows.append(estimate_table([np.nan] * 4, [estimator], alpha))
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
        if ci == "profile":
            require_model_based(state, "A profile interval")
        return tabulate(cells, alpha, ci).sort_index()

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

    def sensitivity(
        self,
        factors: Any = None,
        components: Any = None,
        on: str = "components",
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The prevalence, if the missing components are not missing at random.

        Nothing is refitted. For each person, the fitted odds that a missing component is present
        are multiplied by a factor: a pattern-mixture tilt. A factor of 1 is the fit itself.

        Parameters
        ----------
        factors : list of float, optional
            By default the powers of 2 from 1/8 to 8. At 0 and at infinity the gaps are filled with
            no, and with yes.
        components : list of str, optional
            Those that depart from the assumption: by default all.
        on : {"components", "outcome"}
            With ``"outcome"``, the factor multiplies the odds of the outcome itself, for anyone
            whom one of those components leaves unsettled.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            Indexed by `factor`.

        Examples
        --------
        >>> from rrstats import LogicalOrPrevalence, datasets
        >>> results = LogicalOrPrevalence.from_formula(
        ...     "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
        ... ).fit()
        >>> results.sensitivity([0, 1, float("inf")])["estimate"].round(4).tolist()
        [0.5476, 0.549, 0.5512]
        """
        check_alpha(alpha)
        specification, index = self._state.model.specification, read_factors(factors)
        powers = tilt_powers(specification.patterns, components, on)
        found = (self._state.evaluate(Tilted(specification, powers, each)) for each in index)
        measures = self._measures_of("shares")
        table = pd.concat([tabulate(each, alpha, None, measures) for each in found])
        table = curve_table(table, index, "Prevalence")
        if (gaps := table["ci_lower"].isna().to_numpy()).any() and self.converged:
            warn(
                f"There is no interval at the factor {listing(index[gaps])}: the prevalence is 0 "
                "or 1 there, or depends on patterns that the data do not determine.",
                BoundaryWarning,
            )
        return table

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        super()._add_tables(content, alpha, level)
        low, high = self._state.table("ties")["prevalence"]
        if high - low > 1e-6:
            content.notes.append(
                f"The table of patterns is sparse, and every prevalence from {low:.4f} to "
                f"{high:.4f} fits equally well."
            )
