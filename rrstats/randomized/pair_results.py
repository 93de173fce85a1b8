"""Results for two attributes: their measures, by maximum likelihood and by moments."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import (
    BoundaryWarning,
    InputError,
    check_choice,
    check_probability,
    listing,
    warn,
)
from rrstats.base.inference.estimates import INTERVAL_NAMES
from rrstats.base.inference.measures import IDENTITY, Measure
from rrstats.base.inference.profile import drop_for
from rrstats.base.inference.tables import tabulate
from rrstats.base.reporting.summary import Content
from rrstats.randomized.compliance.results import ComplianceResults
from rrstats.randomized.pair_groups import PairGroups
from rrstats.randomized.pair_measures import CELLS, MEASURES

_INTERCEPT_MEASURES = [MEASURES[name] for name in ("pi_a", "pi_b", "odds_ratio")]


class PairResults(PairGroups, ComplianceResults):
    """A fitted `RRSimple` or `RRCrossed`."""

    def measures(
        self,
        estimator: str = "mle",
        *,
        alpha: float = 0.05,
        ci: str | None = None,
        by: Any = None,
        standardize: Any = None,
    ) -> pd.DataFrame:
        """The prevalences of the two attributes, and the measures of their association.

        Parameters
        ----------
        estimator : {"mle", "moment"}
            With covariates, maximum likelihood averages the four cells over the sample first.
            The moment estimator uses no covariates, and only respondents with both answers. It
            can fall outside a measure's range.
        alpha : float
            One minus the intervals' coverage.
        ci : {"profile", "wald"}, optional
            By default, profile for an unweighted fit that has no covariates or is on the edge,
            and else Wald on a scale that respects the range. Moment estimates take plain Wald
            intervals.
        by, standardize : optional
            As in the `prevalence` of `RRBinary`. Each group's four cells are averaged first. They
            are crude, unless you give `standardize`.

        Returns
        -------
        DataFrame
            Estimates, errors and intervals, and `bias`: the first-order bias of a moment
            estimate, which is NaN for maximum likelihood. With `by`, the index is the group and
            then `measure`.
        """
        check_choice("estimator", estimator, self._estimators)
        table, found = self._measures(self._quantity(estimator), by, standardize, ci, alpha)
        checked = table
        if estimator == "moment":
            table["bias"] = [
                measure.bias(each.value, each.covariance)
                for each in found
                for measure in MEASURES.values()
            ]
            checked = table[table.index.get_level_values(-1).isin(["pi_a", "pi_b", "pi_ab"])]
            if (negative := np.any([each.value < 0 for each in found], axis=0)).any():
                warn(
                    f"The moment estimate of the share with {listing(np.array(CELLS)[negative])} "
                    "is negative, so some measures lie outside their range. They are shown as they "
                    "are; estimator='mle' stays in the range.",
                    BoundaryWarning,
                )
        if lacking := self._lacking_intervals(checked):
            warn(lacking, BoundaryWarning)
        return table

    def regression_estimate(
        self,
        pi_b: float | None = None,
        slope: float | None = None,
        *,
        pi_a: float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Sharpen the moment estimate of one proportion, when the other is known.

        The estimate of `pi_a` moves by `slope` times the known `pi_b` less its estimate; and
        likewise the other way round.

        Parameters
        ----------
        pi_b : float, optional
            The known share with the second attribute.
        slope : float, optional
            By default, the estimated slope that gives the least variance.
        pi_a : float, optional
            In place of `pi_b`: the known share with the first.
        alpha : float
            One minus the interval's coverage.

        Returns
        -------
        DataFrame
            One row, for the other proportion.
        """
        if (pi_a is None) == (pi_b is None):
            raise InputError("Give one known proportion, as pi_a or as pi_b.")
        wanted, given, known = ("pi_a", "pi_b", pi_b) if pi_a is None else ("pi_b", "pi_a", pi_a)
        known = check_probability(given, known)
        moments = self._state.estimate("moment")
        cells, covariance = moments.value, moments.covariance
        target, guide = (MEASURES[name].gradient(cells) for name in (wanted, given))
        if slope is None:
            spread = guide @ covariance @ guide
            slope = target @ covariance @ guide / spread if spread > 1e-20 else 0.0
        elif not isinstance(slope, numbers.Real) or not np.isfinite(float(slope)):
            raise InputError(f"slope is {slope!r}. Give a number, or None for the best slope.")
        combined, shift = target - slope * guide, slope * known
        sharpened = Measure(lambda chances: (combined @ chances + shift, 1), IDENTITY)
        if not 0 <= sharpened(cells) <= 1:
            warn(
                f"The regression estimate of {wanted} lies outside 0 to 1. It is shown as it is; "
                "measures(estimator='mle') stays in the range.",
                BoundaryWarning,
            )
        return tabulate(moments, alpha, measures={wanted: sharpened})

    def test_independence(self) -> pd.DataFrame:
        """Test that every ``log_or`` parameter is zero.

        This is the likelihood-ratio test, or under a design or a robust covariance the robust
        score test. Wald's test is no substitute: it loses its power as the odds ratio grows.

        Returns
        -------
        DataFrame
            One row, labelled by the method.
        """
        return self._state.table("independence")

    def _profile_interval(self, parameter: int, alpha: float) -> Any:
        state, drop = self._state, drop_for(alpha)
        if state.model.intercept_only:
            measure = _INTERCEPT_MEASURES[parameter]
            return measure.scale.forward(
                state.estimate("shares").profile_limits([measure], drop)[0]
            )
        if np.isfinite(self.params[parameter]) or "infinite association" not in state.quantities:
            return np.nan, np.nan
        return state.estimate("infinite association").profile_limits(None, drop)[0]

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        table = self._whole("shares", None, alpha)
        kind = INTERVAL_NAMES[self._state.estimate("shares").interval_kind(None)]
        averaged = "" if self._state.model.intercept_only else " averaged over the sample"
        content.tables.append((f"Measures{averaged}, {level} {kind} intervals", table))
        self._add_coefficients(content, alpha)
        self._add_compliance(content, alpha, level)
        if self.converged:
            content.tables.append(("Test of independence", self.test_independence()))
        content.notes += filter(None, [self._lacking_intervals(table)])
