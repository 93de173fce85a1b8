"""What the results of every hidden-state model share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import listing
from rrstats.base.hidden.specification import H
from rrstats.base.inference.estimates import Estimate, tabulate
from rrstats.base.inference.measures import Measure
from rrstats.base.reporting.posterior import PosteriorResults
from rrstats.base.reporting.results import Results, require_model_based
from rrstats.base.solving.maximum import CellMaximum


class HiddenStateResults(Results[H]):
    def posterior(self) -> Any:
        """Predict for the fitted rows, given each row's own answers too.

        Returns
        -------
        Series or DataFrame
            The probabilities, laid out as by `predict`.
        """
        model, best = self._state.model, self._state.fit.maximum
        values = model.specification.given_reports(best.point, isinstance(best, CellMaximum))
        return model.response.labelled(values, model.specification.sample.index)

    def _tabulate(
        self,
        found: Estimate,
        alpha: float,
        ci: str | None,
        measures: Mapping[str, Measure] | None,
        moments: Callable[[], pd.DataFrame | None] = lambda: None,
    ) -> pd.DataFrame:
        if found.interval_kind(ci) == "profile":
            require_model_based(self._state, "A profile interval")
        return tabulate(found, alpha, ci, measures, moments)

    def _lacking_intervals(self, table: pd.DataFrame) -> str | None:
        gaps = np.isnan(table["ci_lower"].to_numpy()) | np.isnan(table["ci_upper"].to_numpy())
        if not gaps.any() or not self.converged:
            return None
        return (
            f"There is no interval for {listing(table.index[gaps])}. An estimate on the edge of "
            "its range needs a profile interval, and so an unweighted fit with the default "
            "covariance. A subgroup needs two sampling units in one stratum, and answers that "
            "differ."
        )

    def _predicted(self, x: Array) -> Array:
        if not self._state.model.intercept_only:
            return super()._predicted(x)
        outputs = self._state.model.response.outputs
        return np.tile(self._state.estimate("shares").value[-outputs:], (x.shape[1], 1))

    def _prediction_errors(self, x: Array) -> Array:
        if not self._state.model.intercept_only:
            return super()._prediction_errors(x)
        errors = self._state.estimate("shares").std_err[-self._state.model.response.outputs :]
        return np.tile(np.where(errors**2 > 1e-14 / self.nobs, errors, np.nan), (x.shape[1], 1))

    def _edge_interval(self, parameter: int, alpha: float) -> Any:
        state = self._state
        profiled = self.converged and state.cov_type.model_based
        if not profiled or state.model.roles[parameter] == "nuisance":
            return np.nan, np.nan
        with np.errstate(divide="ignore"):
            return self._profile_interval(parameter, alpha)

    def _coefficient_profile(self, parameter: int, alpha: float) -> Any:
        model = self._state.model
        if (
            model.intercept_only
            and model.roles[parameter] != "nuisance"
            and not self._state.penalty
        ):
            return self._edge_interval(parameter, alpha)
        return super()._coefficient_profile(parameter, alpha)

    def _profile_interval(self, parameter: int, alpha: float) -> Any:
        """The limits of an intercept without covariates, or of a coefficient on the edge."""
        raise NotImplementedError


class HiddenStatePosterior(PosteriorResults[H]):
    def posterior(self) -> Any:
        """Predict for the fitted rows, given each row's own answers too.

        Returns
        -------
        Series or DataFrame
            The probabilities, laid out as by `predict`.
        """
        specification = self._state.model.specification
        values = self._state.mean_of(specification.given_reports)
        return specification.response.labelled(values, specification.sample.index)
