"""Results of hidden-state models: probabilities, their functions, and their intervals."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, Rows
from rrstats.base.errors import BoundaryWarning, check_choice, listing
from rrstats.base.fitting.fits import CellFit, RegressionFit
from rrstats.base.fitting.reports import Reports
from rrstats.base.fitting.variance import Influence
from rrstats.base.reporting import profile
from rrstats.base.reporting.average import Average
from rrstats.base.reporting.measures import Measure
from rrstats.base.reporting.prediction import label_rows
from rrstats.base.reporting.results import Results
from rrstats.base.reporting.tables import INTERVAL, LOGIT, estimate_table
from rrstats.base.storage.keeping import ALPHAS, Kept, rows_removed
from rrstats.base.storage.stored_fit import outline, record_search

_KEPT_LEVELS = (
    "With covariates, a profile interval needs the rows. For an estimate on the edge, those at "
    "alpha=0.1, 0.05 and 0.01 were kept."
)


class HiddenStateResults(Results):
    _estimator = "maximum likelihood"
    _prediction_scale = LOGIT
    _headline_measures: Mapping[str, Measure]
    _kept: ClassVar[dict[str, Kept]] = {
        "average": Kept("_whole_sample", kind=Average),
        "constant prediction": Kept("_constant_prediction"),
        "edge limits": Kept("_edge_limits", ALPHAS, advice=_KEPT_LEVELS),
        "inner limit": Kept("_inner_limit", ALPHAS, advice=_KEPT_LEVELS),
    }

    def posterior(self) -> Any:
        """As `predict` for the fitted rows, but given each row's own answers too."""
        model, point = self.model, self._fit.point
        values = model._given_reports(point, cells=model._no_covariates)
        return label_rows(values, model._sample.index, model._response.labels)

    def _domain_weight(self, domain: Array | None) -> Array:
        """A domain is a mask over the fitted rows, or None for all of them."""
        return self.model._sample.weight if domain is None else self.model._sample.weight * domain

    def _sampling_covariance(
        self,
        influence: Influence,
        width: int,
        domain: Array | None = None,
        reports: Reports | None = None,
        confined: bool = True,
    ) -> Array:
        """If `confined`, rows outside the domain have no influence, but count in the design."""
        if domain is not None and not self._variance.spans_units(self.model._sample, domain):
            return np.full((width, width), np.nan)

        def inside(rows: Rows, index: Array) -> Array:
            values = influence(rows, index)
            return values if domain is None or not confined else values * domain[rows, None]

        return self._variance.of(inside, width, self.model._sample, reports or self.model._reports)

    def _cell_average(self, fit: CellFit, events: Array, domain: Array | None) -> Average:
        chances, covariance = events @ fit.point, fit.covariance(events)
        if not self._variance.model_based:
            influence = fit.influence(events)
            covariance = self._sampling_covariance(influence, len(events), domain, fit.reports)
        chances /= chances.sum()
        # Only a profile needs the counts. Under a design they would show people's weights.
        kept = fit if self._variance.model_based else outline(record_search(fit))
        return Average(kept, events, None, chances, covariance, 0 * covariance, not chances.all())

    @cached_property
    def _whole_sample(self) -> Average:
        return self._average(self._events)

    def _average(self, events: Array, domain: Array | None = None) -> Average:
        """Without covariates, a domain gets its own fit. With them, the model's is averaged."""
        fit, sample, weight = self._fit, self.model._sample, self._domain_weight(domain)
        if isinstance(fit, CellFit):
            if domain is not None:
                fit = CellFit(self.model._reports, weight)
                self.model._check_identified(fit)
            return self._cell_average(fit, events, domain)
        assert isinstance(fit, RegressionFit)
        share = weight / weight.sum()
        by_row, gradients = fit.likelihood.event_averages(fit.point, events, share)
        chances = by_row @ share
        own = (by_row.T - chances) * (share / sample.weight)[:, None]
        spread = (own.T * sample.weight) @ own
        if self._variance.model_based:
            covariance = fit.covariance(gradients) + spread
        else:
            through = fit.influence(gradients)

            def influence(rows: Rows, index: Array) -> Array:
                return through(rows, index) + own[rows]

            # Everyone moves the fitted model, and so its average over a domain.
            covariance = self._sampling_covariance(influence, len(events), domain, confined=False)
        association = self._estimates.unsettled & (self.model._role == "association")
        vanishing = fit.undetermined(gradients, 1e3 * chances) & (chances < 1e-6)
        # An average that moves along a flat direction is only where the search stopped.
        covariance[fit.undetermined(gradients, np.ones(len(events)))] = np.nan
        on_edge = bool(association.any() or vanishing.any())
        if vanishing.any():
            chances = np.where(vanishing, 0, chances) / chances[~vanishing].sum()
        return Average(fit, events, share, chances, covariance, spread, on_edge)

    def _interval_kind(self, ci: str | None, prefer_profile: bool) -> str:
        if ci is None:
            return "profile" if prefer_profile and self._variance.model_based else "wald"
        check_choice("ci", ci, ["profile", "wald"])
        if ci == "profile":
            self._require_model_based("A profile interval")
        return ci

    def _profile_limits(self, average: Average, measures: list[Measure], drop: float) -> Array:
        fit = average.fit
        if not fit.converged:
            return np.full((len(measures), 2), np.nan)
        if isinstance(fit, CellFit):
            if len(average.events) > 2:
                return profile.cell_limits(fit, measures, drop)
            return np.array([profile.event_limits(fit, average.events[1], drop)])
        if not isinstance(fit, RegressionFit):
            raise rows_removed(_KEPT_LEVELS)
        assert average.share is not None
        likelihood, share = fit.likelihood, average.share

        def averaged(point: Array) -> tuple[Array, Array]:
            by_row, gradients = likelihood.event_averages(point, average.events, share)
            return by_row @ share, gradients

        limits = profile.average_limits(fit, averaged, measures, drop)
        # The likelihood holds the covariates fixed, so their sampling is added in quadrature.
        for line, measure in zip(limits, measures, strict=True):
            scale, estimate = measure.scale, measure(average.chances)
            if scale.low < estimate < scale.high:
                extra = measure.std_err(average.chances, 2 * drop * average.spread)
                with np.errstate(all="ignore"):
                    centre = scale.forward(estimate)
                    reach = np.hypot(scale.forward(line) - centre, extra * scale.slope(estimate))
                    line[:] = scale.back(centre + np.array([-1, 1]) * reach)
        return limits

    def _edge_limits(self, alpha: float) -> Array | None:
        """With covariates and on the edge, the default intervals of the main table."""
        if self.model._no_covariates or not (
            self._whole_sample.on_edge and self._variance.model_based
        ):
            return None
        measures = list(self._headline_measures.values())
        return self._profile_limits(self._whole_sample, measures, profile.drop_for(alpha))

    def _measure_table(
        self,
        average: Average,
        measures: Mapping[Any, Measure],
        ci: str | None,
        alpha: float,
        moments: Callable[[], pd.DataFrame | None],
    ) -> tuple[pd.DataFrame, str]:
        """The table, and the kind of its intervals. `moments` is asked only on the edge."""
        fit, quantile = average.fit, self._variance.quantile(alpha)
        prefer_profile = fit.converged and (isinstance(fit, CellFit) or average.on_edge)
        kind = self._interval_kind(ci, prefer_profile)
        each = list(measures.values())
        estimate = np.array([measure(average.chances) for measure in each])
        low, high = np.array([(measure.scale.low, measure.scale.high) for measure in each]).T
        estimate = np.clip(estimate, low, high)
        error = np.array([measure.std_err(average.chances, average.covariance) for measure in each])
        if average.on_edge:
            error[((estimate == low) | (estimate == high)) & (error < 1e-7)] = np.nan
        if kind == "profile":
            kept = not (self.model._has_rows or isinstance(fit, CellFit))
            limits = self._edge_limits(alpha) if kept else None
            if limits is None:
                limits = self._profile_limits(average, each, profile.drop_for(alpha))
        elif average.on_edge:
            kind, limits = "moment", np.full((len(each), 2), np.nan)
            if (table := moments()) is not None:
                cut = np.clip(table[INTERVAL].to_numpy(), low[:, None], high[:, None])
                usable = (cut[:, 0] <= estimate) & (estimate <= cut[:, 1])
                usable &= cut[:, 1] - cut[:, 0] > 1e-12
                limits[usable] = cut[usable]
        else:
            triples = zip(each, estimate, error, strict=True)
            limits = np.array([m.scale.interval(value, quantile * se) for m, value, se in triples])
        return estimate_table(estimate, error, limits[:, 0], limits[:, 1], list(measures)), kind

    def _lacking_intervals(self, table: pd.DataFrame) -> str | None:
        gaps = np.isnan(table["ci_lower"].to_numpy()) | np.isnan(table["ci_upper"].to_numpy())
        if not gaps.any() or not self.converged:
            return None
        lacking = table.index[gaps]
        return (
            f"There is no interval for {listing(lacking)}. An estimate on the edge of its range "
            "needs a profile interval, and so an unweighted fit with the default covariance. A "
            "subgroup needs at least two sampling units."
        )

    def _covariance(self, gradients: Array) -> Array:
        model = self.model
        return self._fit.covariance_under(self._variance, gradients, model._sample, model._reports)

    @cached_property
    def _working_covariance(self) -> Array:
        return self._covariance(np.eye(len(self._fit.point)))

    @cached_property
    def _maximum(self) -> dict[str, Any]:
        return {"cells": self._fit.point} if self.model._no_covariates else super()._maximum

    @cached_property
    def _constant_prediction(self) -> tuple[Array, Array] | None:
        """Without covariates, everyone's predictions and their errors."""
        if not self.model._no_covariates:
            return None
        events = self.model._predicted_events()
        variances = np.diag(self._covariance(events))
        errors = np.sqrt(np.where(variances > 1e-14 / self.nobs, variances, np.nan))
        return np.minimum(events @ self._fit.point, 1), errors

    def _predict(self, x: Array, index: pd.Index) -> Any:
        if self._constant_prediction is None:
            return super()._predict(x, index)
        chances = np.tile(self._constant_prediction[0], (len(index), 1))
        return label_rows(chances, index, self.model._response.labels)

    def _errors(self, x: Array) -> Array:
        if self._constant_prediction is None:
            return super()._errors(x)
        return np.tile(self._constant_prediction[1], (x.shape[1], 1))

    def _edge_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        model, outer = self.model, self.params[parameter]
        if not self._has_profile or model._role[parameter] == "nuisance":
            return np.nan, np.nan
        if model._no_covariates:
            return self._cell_interval(parameter, alpha)
        if np.isfinite(outer):
            return np.nan, np.nan
        inner = self._inner_limit(alpha)
        return (inner, outer) if outer > 0 else (outer, inner)

    @property
    def _has_profile(self) -> bool:
        return self.converged and self._variance.model_based

    def _inner_limit(self, alpha: float) -> float:
        """With covariates only a lone association is reported as infinite. This is its limit."""
        infinite = np.flatnonzero(np.isinf(self.params))
        if not (isinstance(self._fit, RegressionFit) and self._has_profile and infinite.size):
            return np.nan
        return profile.inner_limit(self._fit, int(infinite[0]), profile.drop_for(alpha))

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        problems = super()._problems()
        edge = self._estimates.unsettled & ~self._estimates.separated
        if problems or not edge.any():
            return problems
        nuisance = edge & (self.model._role == "nuisance")
        sentences = []
        if (edge & ~nuisance).any():
            sentences.append(
                f"The estimate lies on the edge of its range{self._describe_edge()}, so "
                f"{listing(self._names(edge & ~nuisance))} is infinite or undetermined, and has "
                "no standard error. Rely on the intervals, not on estimate plus or minus error."
            )
        if nuisance.any():
            sentences.append(
                f"Some nuisance parameters are held on the edge of their range, for lack of "
                f"data: {listing(self._names(nuisance), 3)}. The other estimates and their "
                "errors are sound."
            )
        return [(" ".join(sentences), BoundaryWarning)]

    # What a family supplies.

    @property
    def _events(self) -> Array:
        """The partition of the states that the main table is about."""
        raise NotImplementedError

    def _describe_edge(self) -> str:
        """A few words, in brackets, on which probability is zero."""
        return ""

    def _cell_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        """The profile interval of an intercept, without covariates."""
        raise NotImplementedError
