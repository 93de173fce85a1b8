"""The shares of people in some events: by maximum likelihood, and by moments."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rrstats.base.arrays import Array, Rows
from rrstats.base.inference import profile
from rrstats.base.inference.estimands import Estimand, Fit, Linearised, mean_influence, within
from rrstats.base.inference.measures import PROPORTION, Measure
from rrstats.base.inference.profilers import ALPHAS, CellProfiler, Profiler
from rrstats.base.reading.reports import Reports
from rrstats.base.solving.maximum import CellMaximum, RegressionMaximum
from rrstats.base.specifying.hidden_state import HiddenObjective
from rrstats.base.specifying.response import Response


@dataclass(eq=False)
class Shares(Estimand):
    """The probabilities of `events`, which are 0/1 lines that partition the states.

    Without covariates, a domain gets its own fit. With them, the model's probabilities are
    averaged.

    Attributes
    ----------
    response
        It predicts the events, or the second of two.
    check_identified
        It refuses reports that cannot determine the shares.
    measures
        Those of the table whose intervals a saved file must hold.
    """

    objective: HiddenObjective
    response: Response
    events: Array
    check_identified: Callable[[CellMaximum], None]
    measures: Mapping[str, Measure] | None

    def __post_init__(self) -> None:
        self.averages = not self.objective.covariates.intercept_only

    @cached_property
    def _x(self) -> Array:
        return self.response.covariates()

    def at(self, params: Array, share: Array, rows: Rows) -> Array:
        if self.averages:
            values = np.einsum("kdn,dn->dk", self.response(params, self._x[:, rows]), share)
        else:
            values = self.response(params, np.ones((1 + len(self.response.equations), 1)))[..., 0].T
        return np.hstack([1 - values, values]) if self.response.outputs == 1 else values

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        best, weight = fit.maximum, fit.variance.sample.weight_in(domain)
        if isinstance(best, CellMaximum):
            if domain is None:
                return replace(cell_shares(best, self.events), maximum=None)
            self.check_identified(own := CellMaximum(best.reports, weight))
            return cell_shares(own, self.events)
        assert isinstance(best, RegressionMaximum)
        by_row, gradients = self.objective.event_averages(
            best.point, self.events, share := weight / weight.sum()
        )
        chances = by_row @ share
        direct = mean_influence(by_row, chances, fit, domain)
        association = fit.coefficients.unsettled & (
            self.objective.parameters.roles == "association"
        )
        vanishing = best.undetermined(gradients, 1e3 * chances) & (chances < 1e-6)
        if vanishing.any():
            chances = np.where(vanishing, 0, chances) / chances[~vanishing].sum()
        # An average that moves along a flat direction is only where the search stopped.
        undetermined = best.undetermined(gradients, np.ones(len(chances)))
        on_edge = bool(association.any() or vanishing.any())
        saved = list(self.measures.values()) if on_edge and self.measures else []
        profiler = _AverageProfiler(best, self.objective, self.events, weight, chances, saved)
        return Linearised(chances, gradients, direct, None, undetermined, on_edge, profiler)


def cell_shares(best: CellMaximum, events: Array) -> Linearised:
    chances = events @ best.point
    chances /= chances.sum()
    profiler = CellProfiler(best, events)
    return Linearised(chances, events, maximum=best, on_edge=not chances.all(), profiler=profiler)


@dataclass
class _AverageProfiler(Profiler):
    best: RegressionMaximum
    objective: HiddenObjective
    events: Array
    weight: Array
    chances: Array
    saved: Sequence[Measure]

    def __post_init__(self) -> None:
        self.converged = self.best.converged

    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        if measures is not None:
            return self._limits(self.events, self.chances, measures, drop)
        return np.vstack(
            [
                self._limits(np.array([1 - event, event]), np.array([1 - p, p]), [PROPORTION], drop)
                for event, p in zip(self.events, self.chances, strict=True)
            ]
        )

    def saved_limits(self) -> list[tuple[float, Array]]:
        alphas = ALPHAS if self.saved else ()
        return [(alpha, self.limits(self.saved, profile.drop_for(alpha))) for alpha in alphas]

    def _limits(
        self, events: Array, chances: Array, measures: Sequence[Measure], drop: float
    ) -> Array:
        share = self.weight / self.weight.sum()

        def averaged(point: Array) -> tuple[Array, Array]:
            by_row, gradients = self.objective.event_averages(point, events, share)
            return by_row @ share, gradients

        limits = profile.average_limits(self.best, averaged, measures, drop)
        # The likelihood holds the covariates fixed, so their sampling is added in quadrature.
        by_row = self.objective.event_averages(self.best.point, events, share)[0]
        spread = np.cov(by_row, aweights=share, bias=True) / self.weight.sum()
        for line, measure in zip(limits, measures, strict=True):
            scale, estimate = measure.scale, measure(chances)
            if scale.low < estimate < scale.high:
                extra = measure.std_err(chances, 2 * drop * spread)
                with np.errstate(all="ignore"):
                    centre = scale.forward(estimate)
                    reach = np.hypot(scale.forward(line) - centre, extra * scale.slope(estimate))
                    line[:] = scale.back(centre + np.array([-1, 1]) * reach)
        return limits


@dataclass(eq=False)
class Moments(Estimand):
    """`from_counts` takes the reports' counts to estimates, and to each report's influence."""

    of_parameters = False

    reports: Reports
    from_counts: Callable[[Array], tuple[Any, Array]]
    labels: Any = None

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        counts = self.reports.counts(fit.variance.sample.weight_in(domain))
        value, by_report = self.from_counts(counts)
        by_report = by_report.reshape(len(counts), -1)

        def direct(rows: Rows, outcome: Array | None) -> Array:
            return by_report[self.reports.index[rows] if outcome is None else outcome]

        return Linearised(np.atleast_1d(value), direct=within(domain, direct))
