"""Results for a logically defined outcome: four estimators of its prevalence."""

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.fits import CellFit
from rrstats.base.measures import PROPORTION
from rrstats.base.prevalence import PrevalenceResults
from rrstats.base.reports import Reports, compressed
from rrstats.base.summary import Content
from rrstats.base.tables import estimate_table, wald_table
from rrstats.logical.moments import moment_estimate, unobserved_products

# No, yes, and a report that is set aside.
_PLAIN_REPORTS = np.array([[1.0, 0], [0, 1], [1, 1]])


class LogicalResults(PrevalenceResults):
    """A fitted model for a logically defined outcome."""

    _title = "Logically defined outcome"
    _estimators = ("mle", "moment", "complete_case", "all_available")

    def compare_estimators(self, alpha: float = 0.05, ci: str | None = None) -> pd.DataFrame:
        """The prevalence by four estimators.

        - ``mle`` uses everyone, and needs components to be missing at random.
        - ``moment`` estimates each product of components from the people who have it observed.
        - ``complete_case`` uses those with nothing missing. Like ``moment``, it needs components
          to be missing completely at random.
        - ``all_available`` uses those whose outcome is settled. It is biased even then.

        Only the first uses the covariates. `alpha` and `ci` are as in `prevalence`.

        Returns
        -------
        DataFrame
            Estimates, errors and intervals; `nobs`, the people used; and `biased`.
        """
        patterns, rows = self.model._patterns, []
        for estimator in self._estimators:
            try:
                rows.append(self._prevalence(estimator, None, ci, alpha)[0].set_axis([estimator]))
                self._warn_about(rows[-1], estimator, announced=estimator == "mle")
            except _Undefined as error:
                warn(str(error), RuntimeWarning)
                rows.append(estimate_table(np.nan, np.nan, np.nan, np.nan, [estimator]))
        people = patterns.reports.counts(self.model._sample.people)
        used = [people >= 0, patterns.seen > 0, patterns.complete, patterns.settled >= 0]
        return pd.concat(rows).assign(
            nobs=[round(people[mask].sum()) for mask in used], biased=[False, False, False, True]
        )

    def _prevalence(
        self, estimator: str, domain: Array | None, ci: str | None, alpha: float
    ) -> tuple[pd.DataFrame, str]:
        if estimator in ("mle", "moment"):
            return super()._prevalence(estimator, domain, ci, alpha)
        patterns, weight = self.model._patterns, self._domain_weight(domain)
        used = patterns.complete if estimator == "complete_case" else patterns.settled >= 0
        line = np.where(used, patterns.settled, 2)
        reports = Reports(compressed(_PLAIN_REPORTS), indices(line[patterns.reports.index]))
        if not reports.counts(weight)[:2].any():
            raise _Undefined(f"No row suits the {estimator} estimator. Use estimator='mle'.")
        average = self._cell_average(CellFit(reports, weight), np.eye(2), domain)
        return self._measure_table(average, {"all": PROPORTION}, ci, alpha, lambda: None)

    def _moment_prevalence(self, domain: Array | None, alpha: float) -> pd.DataFrame:
        patterns = self.model._patterns
        counts = patterns.reports.counts(self._domain_weight(domain))
        if (lacking := unobserved_products(patterns, counts)).size:
            bits = np.array(list(patterns.label(lacking[0]))) == "1"
            raise _Undefined(
                f"The moment estimator needs {listing(np.array(self.model._components)[bits], 12)} "
                "observed together, and nobody has that. Use estimator='mle'."
            )
        estimate, influence = moment_estimate(patterns, counts)
        variance = self._sampling_covariance(lambda _, index: influence[index, None], 1, domain)
        error = np.sqrt(max(variance[0, 0], 0))
        return wald_table(estimate, error, self._variance.quantile(alpha), ["all"])

    def _facts(self) -> dict[str, str]:
        patterns = self.model._patterns
        people = patterns.reports.counts(self.model._sample.people)
        partly, unsettled = people[~patterns.complete].sum(), people[patterns.settled < 0].sum()
        return {
            "Outcome": self.model._wording,
            "Missing a component": f"{partly:,.0f} (kept); outcome unsettled in {unsettled:,.0f}",
            "Nuisance parameters": f"{np.sum(self.model._role == 'nuisance'):,} (see params)",
        }

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        super()._add_tables(content, alpha, level)
        if isinstance(self._fit, CellFit):
            low, high = self._fit.equally_likely(self.model._patterns.event)
            if high - low > 1e-6:
                content.notes.append(
                    f"The table of patterns is sparse, and every prevalence from {low:.4f} to "
                    f"{high:.4f} fits equally well."
                )


class _Undefined(InputError):
    """A simple estimator has no rows to work with."""
