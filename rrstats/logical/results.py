"""Results for a logically defined outcome: four estimators of its prevalence."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, indices, std_errors
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.fitting.fits import CellFit
from rrstats.base.fitting.reports import Reports, compressed
from rrstats.base.limits import MOST_REPLICATES, check_most
from rrstats.base.reporting.average import Average
from rrstats.base.reporting.measures import PROPORTION
from rrstats.base.reporting.prevalence import PrevalenceResults
from rrstats.base.reporting.profile import drop_for
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.tables import (
    INTERVAL,
    LOGIT,
    estimate_table,
    hypothesis_table,
    wald_table,
)
from rrstats.base.storage.keeping import Kept, answer
from rrstats.logical.mcar import mcar_test
from rrstats.logical.moments import moment_estimate, unobserved_products
from rrstats.logical.patterns import component_bits

# No, yes, and a report that is set aside.
_PLAIN_REPORTS = np.array([[1.0, 0], [0, 1], [1, 1]])


class LogicalResults(PrevalenceResults):
    """A fitted model for a logically defined outcome."""

    _estimators = ("mle", "moment", "complete_case", "all_available")
    _kept: ClassVar[dict[str, Kept]] = {
        "simple estimators": Kept(
            "_simple_average", [("complete_case", None), ("all_available", None)], Average
        ),
        "people used": answer("_people_used"),
        "bounds": answer("prevalence_bounds"),
        "cells": answer("_cells"),
        "missing patterns": answer("missing_patterns"),
        "ties": answer("_ties"),
    }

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
        rows = []
        for estimator in self._estimators:
            try:
                rows.append(self._prevalence(estimator, None, ci, alpha)[0].set_axis([estimator]))
                self._warn_about(rows[-1], estimator, announced=estimator == "mle")
            except InputError as error:
                # A simple estimator can have no rows to work with.
                if estimator == "mle":
                    raise
                warn(str(error), RuntimeWarning)
                rows.append(estimate_table(np.nan, np.nan, np.nan, np.nan, [estimator]))
        return pd.concat(rows).assign(nobs=self._people_used(), biased=[False, False, False, True])

    def prevalence_bounds(self) -> tuple[float, float]:
        """The sample's prevalence with every unsettled person counted as no, and then as yes.

        They assume nothing about why components are missing, and carry no sampling error.
        """
        patterns = self.model._patterns
        return patterns.bounds(patterns.reports.counts(self.model._sample.weight))

    def cell_probabilities(self, alpha: float = 0.05, ci: str | None = None) -> pd.DataFrame:
        """The share of people with each pattern, indexed like ``"101"`` in the formula's order.

        With covariates, the shares are averaged over the sample. `ci` is as in `prevalence`,
        except that beyond six components the default is Wald. An empty pattern has no standard
        error, and so no Wald interval.
        """
        chances, errors, labels = self._cells()
        table = wald_table(chances, errors, self._variance.quantile(alpha), labels, LOGIT)
        if self._interval_kind(ci, self.model._no_covariates and len(table) <= 2**6) == "profile":
            drop, events = drop_for(alpha), np.eye(len(table))
            if self.model._no_covariates:
                fit = self._whole_sample.fit
                assert isinstance(fit, CellFit)
                cells = self._cell_average(fit, events, None)
            else:
                cells = self._average(events)
            singles = (cells.single(state) for state in range(len(table)))
            table[INTERVAL] = np.vstack(
                [self._profile_limits(one, [PROPORTION], drop) for one in singles]
            )
        return table.sort_index()

    def missing_patterns(self) -> pd.DataFrame:
        """One row for each pattern of missingness, the commonest first.

        A component's column is True where it is missing. `nobs` counts the people, and
        `unsettled` those among them whose outcome is unknown.
        """
        patterns = self.model._patterns
        people = patterns.reports.counts(self.model._sample.people)
        masks, mask = np.unique(patterns.seen, return_inverse=True)
        counts = {"nobs": people, "unsettled": people * (patterns.settled < 0)}
        totals = pd.DataFrame({name: np.bincount(mask, count) for name, count in counts.items()})
        gaps = pd.DataFrame(
            ~component_bits(patterns.components)[masks], columns=self.model._components
        )
        table = pd.concat([gaps, totals.round().astype(int)], axis=1)
        return table.iloc[np.argsort(-totals["nobs"].to_numpy(), kind="stable")].reset_index(
            drop=True
        )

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

        Returns
        -------
        DataFrame
            One row, labelled by the method. With nothing to compare, `df` is 0 and `pvalue` NaN.
        """
        self._require_model_based("The test of missingness completely at random")
        if not isinstance(replicates, int | np.integer) or replicates < 1:
            raise InputError(f"replicates is {replicates!r}. Give a whole number, such as 999.")
        check_most("replicates", replicates, MOST_REPLICATES)
        fit = self._fit
        if not (isinstance(fit, CellFit) and fit.converged):
            fit = CellFit(self.model._reports, self.model._sample.weight)
        statistic, df, pvalue, method = mcar_test(
            self.model._patterns, fit.report_counts, fit.point, replicates, seed
        )
        return hypothesis_table([(statistic, df, pvalue)], [method])

    def _prevalence(
        self, estimator: str, domain: Array | None, ci: str | None, alpha: float
    ) -> tuple[pd.DataFrame, str]:
        if estimator in ("mle", "moment"):
            return super()._prevalence(estimator, domain, ci, alpha)
        average = self._simple_average(estimator, domain)
        return self._measure_table(average, self._headline_measures, ci, alpha, lambda: None)

    def _simple_average(self, estimator: str, domain: Array | None) -> Average:
        patterns, weight = self.model._patterns, self._domain_weight(domain)
        used = patterns.complete if estimator == "complete_case" else patterns.settled >= 0
        line = np.where(used, patterns.settled, 2)
        reports = Reports(compressed(_PLAIN_REPORTS), indices(line[patterns.reports.index]))
        if not reports.counts(weight)[:2].any():
            raise InputError(f"No row suits the {estimator} estimator. Use estimator='mle'.")
        return self._cell_average(CellFit(reports, weight), np.eye(2), domain)

    def _moment(self, counts: Array) -> tuple[float, Array]:
        if (lacking := unobserved_products(self.model._patterns, counts)).size:
            raise InputError(
                f"The moment estimator needs {listing(self.model._named(lacking[0]), 12)} "
                "observed together, and nobody has that. Use estimator='mle'."
            )
        return moment_estimate(self.model._patterns, counts)

    def _people_used(self) -> list[int]:
        patterns = self.model._patterns
        people = patterns.reports.counts(self.model._sample.people)
        used = [people >= 0, patterns.seen > 0, patterns.complete, patterns.settled >= 0]
        return [round(people[mask].sum()) for mask in used]

    def _cells(self) -> tuple[Array, Array, pd.Index]:
        """Each state's share, its error, and its pattern."""
        patterns = self.model._patterns
        cells = self._average(np.eye(len(patterns.order)))
        errors = np.where(cells.chances % 1 > 0, std_errors(cells.covariance), np.nan)
        return cells.chances, errors, pd.Index(map(patterns.label, patterns.order), name="pattern")

    def _ties(self) -> tuple[float, float]:
        """The range of the prevalence over all the maxima, if that is known."""
        if not isinstance(self._fit, CellFit):
            return np.nan, np.nan
        return self._fit.equally_likely(self.model._patterns.event)

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        super()._add_tables(content, alpha, level)
        low, high = self._ties()
        if high - low > 1e-6:
            content.notes.append(
                f"The table of patterns is sparse, and every prevalence from {low:.4f} to "
                f"{high:.4f} fits equally well."
            )
