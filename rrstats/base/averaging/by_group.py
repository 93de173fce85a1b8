"""What any results do with shares by group: their table, and comparisons between them."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.averaging import comparisons
from rrstats.base.averaging.groups import Groups, read_groups
from rrstats.base.errors import (
    BoundaryWarning,
    InputError,
    Unavailable,
    check_alpha,
    check_choice,
    listing,
    warn,
)
from rrstats.base.fitting.state import FitState
from rrstats.base.inference.combination import Combination, Part
from rrstats.base.inference.estimates import Draws, Estimand, Estimate
from rrstats.base.inference.hypotheses import hypothesis_table
from rrstats.base.inference.measures import IDENTITY, PROPORTION, Measure
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting.fitted import Fitted
from rrstats.base.reporting.posterior import check_estimator
from rrstats.base.reporting.results import require_model_based

_MOMENT = Measure(lambda share: (share[0], 1), IDENTITY)
Measures = Mapping[str, Measure]


class GroupResults(Fitted):
    """The results of a model whose quantity ``"shares"`` is the probabilities of its states."""

    _estimators: ClassVar[tuple[str, ...]] = ("mle", "moment")

    def compare_groups(
        self,
        by: Any,
        scale: str = "difference",
        reference: Any = None,
        *,
        standardize: Any = None,
        estimator: str | None = None,
        measure: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Compare each group's prevalence with that of one group.

        Parameters
        ----------
        by : str or list
            The column whose levels are the groups, or several.
        scale : {"difference", "ratio", "odds_ratio"}
            Ratios take their intervals and tests on the log scale.
        reference : optional
            The group to compare with: by default the first. For several columns it is a tuple.
        standardize : "sample" or dict, optional
            As in `prevalence`. Without it the comparison is crude.
        estimator : str, optional
            As in `prevalence`.
        measure : {"pi_a", "pi_b", "pi_ab", "union"}, optional
            For two attributes, the prevalence to compare.
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        DataFrame
            A row for each other group, with `pvalue`. If either prevalence is 0 or 1, the row has
            only its estimate.

        Examples
        --------
        >>> from rrstats import RRBinary, devices
        >>> results = RRBinary([1, 0, 1, 0], device=devices.Warner(0.8), freq_weights=[4, 6, 5, 5])
        >>> results.fit().compare_groups(["town", "town", "farm", "farm"]).round(2)
              estimate  std_err  ci_lower  ci_upper  pvalue
        town     -0.17     0.37     -0.89      0.56    0.65
        """
        check_alpha(alpha)
        groups, line, usable = self._to_compare(by, scale, standardize, estimator, measure)
        base = 0 if reference is None else groups.position(reference)
        others = [k for k in range(len(groups.index)) if k != base]
        rows = [
            comparisons.compare(
                self._together(groups, line, [base, k]),
                scale,
                alpha,
                usable[base] and usable[k],
                groups.index[k],
            )
            for k in others
        ]
        table = comparisons.comparison_table(rows, groups.index[others], alpha)
        if usable.all() and (lacking := self._lacking_intervals(table)):
            warn(lacking, BoundaryWarning)
        return table

    def test_groups(
        self,
        by: Any,
        scale: str = "difference",
        reference: Any = None,
        *,
        standardize: Any = None,
        estimator: str | None = None,
        measure: str | None = None,
    ) -> pd.DataFrame:
        """Test that all the groups have one prevalence.

        Parameters
        ----------
        by, scale, reference, standardize, estimator, measure : optional
            As in `compare_groups`, whose contrasts it tests together.

        Returns
        -------
        DataFrame
            The row ``wald``, with `statistic` on the chi-square scale. If the formula ties the
            groups together, as a trend does, `df` counts the contrasts that it leaves free.
        """
        if not isinstance(self._state, FitState):
            raise Unavailable(
                "test_groups is a Wald test, and these results are a posterior. Use "
                "compare_groups, or fit()."
            )
        groups, line, usable = self._to_compare(by, scale, standardize, estimator, measure)
        base = 0 if reference is None else groups.position(reference)
        free = groups.free_contrasts(self._state.model, base)
        found = np.nan, len(free), np.nan
        if usable.all():
            shares = self._together(groups, line, range(len(usable)))
            found = comparisons.test(shares, scale, base, free)
            if np.isnan(found[2]):
                warn(
                    f"There are too few sampling units to test {len(usable)} groups together. "
                    "Merge some, or use compare_groups.",
                    BoundaryWarning,
                )
        return hypothesis_table([found], ["wald"])

    # What a family may override.

    _why_no_interval = (
        "An estimate on the edge of its range needs a profile interval, and so an unweighted fit "
        "with the default covariance and no random intercept. A subgroup needs two sampling units "
        "in one stratum, and answers that differ. ci='beta' needs a share of yeses that the "
        "device could give."
    )

    def _check_probabilities(self, what: str) -> None:
        """For one whose outcome need not be yes or no."""

    def _states(self, quantity: str) -> int:
        return 1 if quantity == "moment" else 2

    def _measures_of(self, quantity: str) -> Measures:
        return {"all": _MOMENT if quantity == "moment" else PROPORTION}

    def _compared(self, quantity: str, measure: str | None) -> Measure:
        if measure is not None:
            raise InputError("measure is for the two-attribute models. Leave it out.")
        return self._measures_of(quantity)["all"]

    def _quantity(self, estimator: str | None) -> str:
        """What an estimator is called among the specification's quantities."""
        if estimator is None:
            return "shares"
        if isinstance(self._state, FitState):
            check_choice("estimator", estimator, self._estimators)
        else:
            check_estimator(estimator)
        return "shares" if estimator in ("mle", "bayes") else estimator

    def _groups(self, by: Any, standardize: Any, quantity: str) -> Groups:
        return read_groups(self._state.model, by, standardize, quantity, self._states(quantity))

    def _evaluate(self, estimand: Estimand, domain: Array | None) -> Any:
        return self._state.evaluate(estimand, domain)

    def _of_group(self, groups: Groups, k: int) -> Any:
        try:
            return self._evaluate(groups.estimands[k], groups.domain(k))
        except InputError as error:
            if groups.codes is None:
                raise
            raise InputError(f"In the level {listing([groups.index[k]])} of by: {error}") from error

    def _whole(self, quantity: str, ci: str | None, alpha: float) -> pd.DataFrame:
        """The crude table of the whole sample, which needs no rows."""
        of = self._state.estimate
        return self._tabulate(of(quantity), quantity, ci, alpha, lambda: (of("moment"), "moment"))

    def _by_group(
        self, by: Any, standardize: Any, quantity: str, ci: str | None, alpha: float
    ) -> tuple[Groups, list[Any], list[pd.DataFrame]]:
        """The groups, and for each its estimate and its table."""
        if standardize is not None and ci == "profile":
            raise InputError("ci='profile' is not available with standardize. Use ci='wald'.")
        groups = self._groups(by, standardize, quantity)
        found = [self._of_group(groups, k) for k in range(len(groups.index))]

        @cache
        def by_moments() -> Groups:
            with warnings.catch_warnings(action="ignore"):
                return self._groups(by, standardize, "moment")

        def in_place(k: int) -> tuple[Any, str]:
            if groups.everyone:
                return replace(found[k], on_edge=False), quantity
            return self._of_group(by_moments(), k), "moment"

        tables = [
            self._tabulate(each, quantity, ci, alpha, partial(in_place, k))
            for k, each in enumerate(found)
        ]
        self._warn_of_cells(groups, found)
        return groups, found, tables

    def _tabulate(
        self,
        found: Estimate | Draws,
        quantity: str,
        ci: str | None,
        alpha: float,
        in_place: Callable[[], tuple[Any, str]],
    ) -> pd.DataFrame:
        """Without a profile, an estimate on the edge takes the intervals of another `in_place`."""
        if isinstance(state := self._state, FitState):
            assert isinstance(found, Estimate)
            if quantity == "moment" and ci == "profile":
                raise InputError("Moment estimates have Wald intervals only. Use estimator='mle'.")
            if found.interval_kind(ci) == "profile":
                require_model_based(state, "A profile interval")

        def fallback() -> pd.DataFrame | None:
            if quantity != "shares":
                return None
            try:
                other, name = in_place()
            except InputError:
                return None
            return tabulate(other, alpha, None, self._measures_of(name))

        return tabulate(found, alpha, ci, self._measures_of(quantity), fallback)

    def _warn_of_cells(self, groups: Groups, found: list[Any]) -> None:
        reports = self._state.model.specification.reports
        biased = [isinstance(each, Estimate) and each.part_on_edge for each in found]
        if any(biased) and reports is not None and reports.is_noisy():
            warn(
                f"For {listing(groups.index[biased].tolist())}, a level of standardize has its "
                "estimate on the edge of its range. Under a device that biases the standardised "
                "sum. Use estimator='moment', or merge levels.",
                BoundaryWarning,
            )

    def _warn_about(self, table: pd.DataFrame, announced: bool) -> None:
        estimate = table["estimate"].to_numpy()
        messages = []
        if (outside := (estimate < -1e-12) | (estimate > 1 + 1e-12)).any():
            messages.append(
                f"The moment or linear estimate for {listing(table.index[outside])} lies outside 0 "
                "to 1. estimator='mle' stays in the range."
            )
        messages += filter(None, [self._lacking_intervals(table)])
        if not (messages or announced) and (edge := (estimate == 0) | (estimate == 1)).any():
            messages.append(
                f"The prevalence for {listing(table.index[edge])} lies on the edge of its range."
            )
        if messages:
            warn(" ".join(messages), BoundaryWarning)

    def _lacking_intervals(self, table: pd.DataFrame) -> str | None:
        gaps = np.isnan(table["ci_lower"].to_numpy()) | np.isnan(table["ci_upper"].to_numpy())
        if not gaps.any() or not self.converged:
            return None
        return f"There is no interval for {listing(table.index[gaps])}. {self._why_no_interval}"

    def _to_compare(
        self, by: Any, scale: str, standardize: Any, estimator: str | None, measure: str | None
    ) -> tuple[Groups, Array, Array]:
        """The groups; the line that takes their states to one share; and which have an error."""
        self._check_probabilities("A comparison of groups")
        check_choice("scale", scale, comparisons.SCALES)
        quantity = self._quantity(estimator)
        line = self._compared(quantity, measure).gradient(np.ones(self._states(quantity)))
        groups = self._groups(by, standardize, quantity)
        if len(groups.index) < 2:
            raise InputError(
                f"by gives only one group ({listing(groups.index.tolist())}), so there is nothing "
                "to compare. Name a column with two levels or more in the fitted rows."
            )
        if not isinstance(self._state, FitState):
            return groups, line, np.ones(len(groups.index), dtype=bool)
        found = [self._of_group(groups, k) for k in range(len(groups.index))]
        self._warn_of_cells(groups, found)
        shares = np.array([line @ each.value for each in found])
        share = Measure(lambda states: (line @ states, 1), IDENTITY)
        errors = np.concatenate([each.of([share]).std_err for each in found])
        edge = np.isclose(shares, np.round(shares), 0, 1e-13) & (quantity != "moment")
        edge |= comparisons.undefined(shares, scale)
        edge |= np.isin(shares, [0, 1]) & ~(errors > 1e-7)
        for lacking, cause in [
            (edge, "lies on the edge of its range, or beyond it"),
            (np.isnan(errors) & ~edge, "has no standard error"),
        ]:
            if lacking.any():
                warn(
                    f"The prevalence for {listing(groups.index[lacking].tolist())} {cause}, so a "
                    "comparison with it has no error, interval or test. Merge it with another "
                    "group, or report each group's own interval.",
                    BoundaryWarning,
                )
        return groups, line, ~edge & ~np.isnan(errors)

    def _together(self, groups: Groups, line: Array, chosen: Any) -> Any:
        """Some groups' shares with their covariances, on the degrees of freedom of their union."""
        parts = [
            Part(groups.estimands[k], groups.domain(k), np.outer(place, line))
            for k, place in zip(chosen, np.eye(len(chosen)), strict=True)
        ]
        return self._evaluate(Combination(parts), groups.domain(*chosen))
