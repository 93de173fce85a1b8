"""Results for two attributes: their measures, by maximum likelihood and by moments."""

import numbers
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import (
    BoundaryWarning,
    InputError,
    check_choice,
    check_probability,
    listing,
    warn,
)
from rrstats.base.reporting.hidden_results import HiddenStateResults
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.tables import INTERVAL, INTERVAL_NAMES, hypothesis_table, wald_table
from rrstats.base.storage.keeping import Kept, answer
from rrstats.randomized.independence import independence_statistic
from rrstats.randomized.pair_measures import CELLS, MEASURES

_INTERCEPT_MEASURES = ["pi_a", "pi_b", "odds_ratio"]


class PairResults(HiddenStateResults):
    """A fitted `RRSimple` or `RRCrossed`."""

    _headline_measures = MEASURES
    _kept: ClassVar[dict[str, Kept]] = {
        "moments": Kept("_moments"),
        "independence": answer("test_independence"),
    }

    def measures(
        self, estimator: str = "mle", *, alpha: float = 0.05, ci: str | None = None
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

        Returns
        -------
        DataFrame
            Estimates, errors and intervals, and `bias`: the first-order bias of a moment
            estimate, which is NaN for maximum likelihood.
        """
        check_choice("estimator", estimator, ["mle", "moment"])
        if estimator == "mle":
            table = self._measures(list(MEASURES), ci, alpha)[0].assign(bias=np.nan)
            if lacking := self._lacking_intervals(table):
                warn(lacking, BoundaryWarning)
            return table
        if ci not in (None, "wald"):
            raise InputError("Moment estimates have Wald intervals only. Use estimator='mle'.")
        cells, covariance = self._moments
        if (cells < 0).any():
            warn(
                f"The moment estimate of the share with {listing(np.array(CELLS)[cells < 0])} is "
                "negative, so some measures lie outside their range. They are shown as they are; "
                "estimator='mle' stays in the range.",
                BoundaryWarning,
            )
        bias = [measure.bias(cells, covariance) for measure in MEASURES.values()]
        return self._moment_measures(list(MEASURES), alpha).assign(bias=bias)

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
        pi_b, pi_a : float
            The known proportion. Give one.
        slope : float, optional
            By default, the estimated slope that gives the least variance.
        alpha : float
            One minus the interval's coverage.
        """
        if (pi_a is None) == (pi_b is None):
            raise InputError("Give one known proportion, as pi_a or as pi_b.")
        wanted, given, known = ("pi_a", "pi_b", pi_b) if pi_a is None else ("pi_b", "pi_a", pi_a)
        known = check_probability(given, known)
        cells, covariance = self._moments
        target, guide = (MEASURES[name].gradient(cells) for name in (wanted, given))
        if slope is None:
            spread = guide @ covariance @ guide
            slope = target @ covariance @ guide / spread if spread > 1e-20 else 0.0
        elif not isinstance(slope, numbers.Real) or not np.isfinite(float(slope)):
            raise InputError(f"slope is {slope!r}. Give a number, or None for the best slope.")
        combined = target - slope * guide
        estimate, error = (
            combined @ cells + slope * known,
            std_errors(combined[None] @ covariance @ combined[:, None]),
        )
        if not 0 <= estimate <= 1:
            warn(
                f"The regression estimate of {wanted} lies outside 0 to 1. It is shown as it is; "
                "measures(estimator='mle') stays in the range.",
                BoundaryWarning,
            )
        return wald_table(estimate, error, self._variance.quantile(alpha), [wanted])

    def test_independence(self) -> pd.DataFrame:
        """Test that every ``log_or`` parameter is zero.

        This is the likelihood-ratio test, or under a design or a robust covariance the robust
        score test. Wald's test is no substitute: it loses its power as the odds ratio grows.
        """
        if not self._fit.converged:
            raise InputError("The fit did not converge, so it cannot be tested. Raise maxiter.")
        statistic, df = independence_statistic(self.model, self.llf, self._variance)
        name = "likelihood_ratio" if self._variance.model_based else "score"
        return hypothesis_table([(statistic, df, self._variance.pvalue(statistic, df))], [name])

    @property
    def _events(self) -> Array:
        return np.eye(4)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The cells by inverting the cards, and their covariance."""
        reports = self.model._reports
        both = reports.channel == 0
        counts = reports.counts(self.model._sample.weight) * both
        cells = counts @ reports.state_scores / counts.sum()
        influence = (reports.state_scores - cells) * both[:, None] / counts.sum()
        covariance = self._sampling_covariance(lambda rows, index: influence[index], 4)
        # A cell or a margin that is zero must be exactly so, or a ratio would be made of rounding.
        cells[np.abs(cells) < 1e-13] = 0
        for one, other in [(0, 1), (0, 2), (1, 3), (2, 3)]:
            if abs(cells[one] + cells[other]) < 1e-13:
                cells[other] = 0 - cells[one]
        return cells, covariance

    def _moment_measures(self, names: list[str], alpha: float) -> pd.DataFrame:
        estimate = [MEASURES[name](self._moments[0]) for name in names]
        error = [MEASURES[name].std_err(*self._moments) for name in names]
        return wald_table(estimate, error, self._variance.quantile(alpha), names)

    def _measures(self, names: list[str], ci: str | None, alpha: float) -> tuple[pd.DataFrame, str]:
        chosen = {name: MEASURES[name] for name in names}
        return self._measure_table(
            self._whole_sample, chosen, ci, alpha, lambda: self._moment_measures(names, alpha)
        )

    def _cell_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        name = _INTERCEPT_MEASURES[parameter]
        limits = self._measures([name], "profile", alpha)[0][INTERVAL].to_numpy()[0]
        with np.errstate(divide="ignore"):
            return tuple(MEASURES[name].scale.forward(limits))

    def _describe_edge(self) -> str:
        empty = np.array(CELLS)[self._whole_sample.chances == 0]
        return f" (the share with {listing(empty)} is 0)" if empty.size else ""

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        table, kind = self._measures(list(MEASURES), None, alpha)
        averaged = "" if self.model._no_covariates else " averaged over the sample"
        content.tables += [
            (f"Measures{averaged}, {level} {INTERVAL_NAMES[kind]} intervals", table),
            ("Coefficients (log odds)", self._coefficients(alpha, self.model._role != "nuisance")),
        ]
        if self.converged:
            content.tables.append(("Test of independence", self.test_independence()))
        content.notes += filter(None, [self._lacking_intervals(table)])
