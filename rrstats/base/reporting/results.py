"""The results class that every family inherits."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import InputError, Unavailable, listing
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.base.reporting.fitted import Fitted
from rrstats.base.reporting.prediction import Prediction
from rrstats.base.reporting.tables import INTERVAL, Scale, estimate_table
from rrstats.base.reporting.wald import WaldTests
from rrstats.base.storage import stored_fit
from rrstats.base.storage.keeping import Kept, answer
from rrstats.base.storage.stored_rows import record_column

# In working units. Its square is about where two wild columns become collinear.
_TOO_WILD = 1e5


@dataclass(frozen=True)
class Estimates:
    """The parameters in the caller's units.

    `unsettled` ones are infinite, on their way there, or undetermined; they have no standard
    error. Those that are also `separated` make the fit a failure; the rest are an edge. A family
    whose tables need the covariance in working units passes that too.
    """

    params: Array
    covariance: Array
    unsettled: Array
    separated: Array
    working_covariance: Any = None

    @classmethod
    def from_working(cls, fit: Fit, change: Any, covariance: Array, nuisance: int = 0) -> Self:
        """Apply the linear map `change`. The first `nuisance` parameters may be on an edge."""
        unsettled = fit.undetermined(change)
        separated = unsettled & (np.arange(len(unsettled)) >= nuisance)
        return cls(
            change @ fit.point, change @ (change @ covariance).T, unsettled, separated, covariance
        )


class Results(WaldTests, Fitted):
    """A fitted model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The regression coefficients and their Wald statistics.
    llf : float
        The maximised log-likelihood, or pseudo-likelihood.
    nobs : int
        The number of people fitted.
    converged : bool
        Whether the search ended at a maximum, which may lie on the edge.
    cov_type : str
        The covariance in use.
    """

    _prediction_scale: Scale
    _cov_options: Mapping[str, Any] = MappingProxyType({})
    _kept: ClassVar[dict[str, Kept]] = {"cautions": answer("_cautions")}

    def __init__(
        self, model: Any, fit: Fit, estimates: Estimates, variance: Variance, search: Search
    ) -> None:
        covariance = estimates.covariance
        covariance[estimates.unsettled] = covariance[:, estimates.unsettled] = np.nan
        Fitted.__init__(self, model, estimates.params, covariance)
        self._fit, self._variance, self._estimates = fit, variance, estimates
        self.cov_type, self.cov_kwds = variance.cov_type, {"description": variance.description}
        self.use_t = variance.df is not None
        if variance.df is not None:
            self.df_resid_inference = variance.df
        self.converged = bool(
            fit.converged and not estimates.separated.any() and not np.isnan(self.params).any()
        )
        self.mle_retvals = {"converged": self.converged, "iterations": fit.iterations}
        self.mle_settings = {"optimizer": search.method, "maxiter": search.maxiter}

    @property
    def llf(self) -> float:
        return self._fit.loglike

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter."""
        self._require_likelihood("AIC")
        return -2 * self.llf + 2 * len(self.params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting every parameter."""
        self._require_likelihood("BIC")
        return -2 * self.llf + float(np.log(self.nobs)) * len(self.params)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test against a smaller model that is nested in this one, and fitted to the same rows.

        Returns
        -------
        tuple
            The likelihood-ratio statistic, its p-value, and its degrees of freedom.
        """
        for results in (self, restricted):
            if not hasattr(results, "_require_model_based"):
                raise InputError("restricted must be the results of an rrstats model.")
            results._require_model_based("A likelihood-ratio test")
            results.model._require_rows()
        if not self.model._same_data(restricted.model):
            raise InputError(
                "The two models were not fitted to the same outcomes in the same rows. Use the "
                "same model class and options, and a subset that is complete for both."
            )
        statistic, df = 2 * (self.llf - restricted.llf), self._nested_df(restricted)
        if df <= 0 or statistic < -1e-6:
            raise InputError(
                "restricted must be nested in this model, with fewer parameters and a likelihood "
                "no higher. Call compare_lr_test on the larger model."
            )
        if not self.model._contains(restricted.model):
            raise InputError(
                "restricted is not nested in this model: it has a term that this one's cannot make "
                "up. Add that term to this model, or compare the two by aic."
            )
        return max(statistic, 0.0), float(stats.chi2.sf(statistic, df)), df

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predict for the fitted rows, or for new ones. The model's class says what is predicted.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New covariates. A row with a missing one gives NaN.
        transform : bool
            False means that `exog` already holds the columns of the design matrix.
        """
        return self._predict(*self.model._new_rows(exog, transform))

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """As `predict`, with standard errors and intervals in its ``summary_frame()``."""
        x, index = self.model._new_rows(exog, transform)
        predicted = self._predict(x, index)
        complete = ~np.isnan(x).any(axis=0)
        errors = np.full((len(index), predicted.shape[1] if predicted.ndim == 2 else 1), np.nan)
        if complete.any():
            errors[complete] = self._errors(x[:, complete])
        return Prediction(predicted, errors, self._prediction_scale, self._variance)

    def _limits(self, alpha: float) -> Array:
        margin = self._variance.quantile(alpha) * std_errors(self.cov_params_default)
        limits = np.column_stack([self.params - margin, self.params + margin])
        for j in np.flatnonzero(self._estimates.unsettled):
            limits[j] = self._edge_interval(int(j), alpha)
        return limits

    def _predict(self, x: Array, index: pd.Index) -> Any:
        model, point = self.model, self._fit.point
        # Without rows there are no working units.
        return model._predict(
            model._units.to_params @ point if model._has_rows else point, x, index
        )

    def _errors(self, x: Array) -> Array:
        at = self._maximum
        return self.model._response.errors(at["point"], at["covariance"], at["flat"], x)

    @cached_property
    def _working_covariance(self) -> Array:
        return self._estimates.working_covariance

    @cached_property
    def _maximum(self) -> dict[str, Any]:
        """The fit in the caller's units."""
        change = self.model._units.to_params
        return stored_fit.record_coefficients(self._fit, self._working_covariance, change)

    def _state(self, rows: bool) -> dict[str, Any]:
        variance, options = self._variance, dict(self._cov_options) if rows else {}
        if "groups" in options:
            options["groups"] = record_column(
                self.model._sample.source, options["groups"], "groups"
            )
        return {
            "params": self.params,
            "covariance": self.cov_params_default,
            "unsettled": self._estimates.unsettled,
            "separated": self._estimates.separated,
            "maximum": self._maximum,
            "search": stored_fit.record_search(self._fit),
            "optimizer": [self.mle_settings["optimizer"], self.mle_settings["maxiter"]],
            "variance": [variance.cov_type, variance.description, variance.df],
            "cov_kwds": options,
        }

    @classmethod
    def _from_state(cls, model: Any, state: Mapping[str, Any]) -> Self:
        maximum, search, options = state["maximum"], state["search"], state["cov_kwds"]
        variance, working = Variance(*state["variance"]), None
        if not model._has_rows:
            fit = stored_fit.outline(search, maximum.get("point"))
        elif "cells" in maximum:
            fit = stored_fit.cells_at(
                model._reports, model._sample.weight, maximum["cells"], search
            )
        else:
            fit, working = stored_fit.in_working_units(maximum, search, model._units.to_working)
            fit = model._with_likelihood(fit)
        if model._has_rows:
            if "groups" in options:
                options["groups"] = options["groups"].set_axis(model._sample.source.frame.index)
            with warnings.catch_warnings(action="ignore"):
                variance = model._choose_variance(variance.cov_type, options)
            variance.description = state["variance"][1]
        estimates = Estimates(
            state["params"], state["covariance"], state["unsettled"], state["separated"], working
        )
        method, maxiter = state["optimizer"]
        results = cls(model, fit, estimates, variance, Search(method, maxiter, False, {}))
        results.__dict__.update(_maximum=maximum, _cov_options=options)
        return results

    def _coefficients(self, alpha: float, shown: Array) -> pd.DataFrame:
        lower, upper = self.conf_int(alpha).T
        table = estimate_table(self.params, self.bse, lower, upper, self.model.data.param_names)
        table.insert(2, "t" if self.use_t else "z", self.tvalues)
        table.insert(3, "pvalue", self.pvalues)
        return table[shown]

    def _odds_ratios(self, alpha: float, shown: Array) -> pd.DataFrame:
        table = self._coefficients(alpha, shown)
        with np.errstate(over="ignore"):
            ratio, (lower, upper) = np.exp(table["estimate"]), np.exp(table[INTERVAL].to_numpy().T)
        return estimate_table(ratio, ratio * table["std_err"], lower, upper, table.index)

    def _require_likelihood(self, what: str) -> None:
        if self.model._surveyed:
            raise Unavailable(
                f"{what} needs a true likelihood, and a survey-weighted one is not. "
                "Use wald_test or ci='wald', which follow the design."
            )

    def _require_model_based(self, what: str) -> None:
        self._require_likelihood(what)
        if not self._variance.model_based:
            raise Unavailable(
                f"{what} would ignore cov_type={self.cov_type!r}. Use wald_test or ci='wald', "
                "or fit with the default covariance."
            )

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        if not self.converged and self.model._covariates.reach > _TOO_WILD:
            return [
                (
                    "The fit did not converge. A covariate has a value so far from its others that "
                    "rounding can hide them. Correct that value, or blank it.",
                    ConvergenceWarning,
                )
            ]
        if self._estimates.separated.any():
            return [
                (
                    "The likelihood has no finite maximum (separation), so these terms have no "
                    f"estimate: {listing(self._names(self._estimates.separated), 12)}. The values "
                    "shown for them are where the search stopped. Merge sparse levels, or "
                    "remove the terms.",
                    PerfectSeparationWarning,
                )
            ]
        if not self.converged:
            return [
                (
                    f"The fit did not converge in {self._fit.iterations} iterations, so its "
                    "estimates are not to be trusted. Raise maxiter, use method='newton', or "
                    "simplify the model.",
                    ConvergenceWarning,
                )
            ]
        return []

    def _method_facts(self) -> dict[str, str]:
        return {"Covariance": self._variance.description}

    def _fit_facts(self) -> dict[str, str]:
        facts = {}
        if self._variance.df is not None:
            facts["Design df"] = f"{self._variance.df:,.0f}"
        if hasattr(self, "aic"):
            facts["Log-likelihood"] = f"{self.llf:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"
        else:
            facts["Log pseudo-likelihood"] = f"{self.llf:.3f}"
        return facts

    # What a family supplies.

    def _nested_df(self, restricted: Any) -> int:
        return len(self.params) - len(restricted.params)

    def _edge_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        return np.nan, np.nan
