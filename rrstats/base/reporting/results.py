"""The results of `fit`. A family's subclass adds only its own tables."""

from collections.abc import Mapping
from typing import Any, Generic

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModel

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, Unavailable, check_choice
from rrstats.base.fitting.state import FitState
from rrstats.base.inference.coefficient_profile import CoefficientProfile
from rrstats.base.inference.estimates import Estimate
from rrstats.base.inference.profile import drop_for
from rrstats.base.inference.tables import INTERVAL, estimate_table
from rrstats.base.reporting.fitted import Fitted, state_of
from rrstats.base.reporting.prediction import Prediction
from rrstats.base.reporting.rao_scott import rao_scott_table
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.wald import WaldTests
from rrstats.base.solving import newton
from rrstats.base.solving.maximum import RegressionMaximum
from rrstats.base.solving.threads import serial_blas
from rrstats.base.specifying.least_squares import LEAST_SQUARES
from rrstats.base.specifying.links import LINKS
from rrstats.base.specifying.response import Response
from rrstats.base.specifying.specification import S


class Results(WaldTests, Fitted, Generic[S]):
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

    _state: FitState[S]

    def __init__(self, model: LikelihoodModel, state: FitState[S]) -> None:
        Fitted.__init__(self, model, state)
        kind, search = state.cov_type, state.search
        self.cov_type, self.cov_kwds = kind.name, {"description": kind.description}
        self.use_t = kind.df is not None
        if kind.df is not None:
            self.df_resid_inference = kind.df
        self.converged = state.converged
        self.mle_retvals = {"converged": self.converged, "iterations": state.iterations}
        self.mle_settings = {"optimizer": search.method, "maxiter": search.maxiter}

    @property
    def llf(self) -> float:
        """The maximised log-likelihood, or pseudo-likelihood."""
        if self._state.model.estimator == LEAST_SQUARES:
            require_likelihood(self._state, "llf")
        return self._state.loglike

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter."""
        require_likelihood(self._state, "AIC")
        return -2 * self.llf + 2 * len(self.params)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting every parameter; and in risk sets, only the cases."""
        require_likelihood(self._state, "BIC")
        size = self._state.model.events or self.nobs
        return -2 * self.llf + float(np.log(size)) * len(self.params)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test against a smaller model that is nested in this one.

        Parameters
        ----------
        restricted : results
            The smaller model's, fitted to the same rows.

        Returns
        -------
        tuple
            The likelihood-ratio statistic, its p-value, and its degrees of freedom.
        """
        require_model_based(self._state, "A likelihood-ratio test")
        larger = self._state.model.specification
        if not isinstance(other := state_of(restricted), FitState):
            raise InputError("restricted must be the results of an rrstats model.")
        require_model_based(other, "A likelihood-ratio test")
        for state in (self._state, other):
            require_unpenalised(state, "A likelihood-ratio test")
        if not larger.same_data(other.model.specification):
            raise InputError(
                "The two models were not fitted to the same outcomes in the same rows. Use the "
                "same model class and options, and a subset that is complete for both. To test "
                "noncompliance or a random intercept, use test_compliance or test_random_intercept."
            )
        statistic, df = 2 * (self.llf - other.loglike), self._nested_df(other)
        if df <= 0 or statistic < -1e-6:
            raise InputError(
                "restricted must be nested in this model, with fewer parameters and a likelihood "
                "no higher. Call compare_lr_test on the larger model."
            )
        if not larger.contains(other.model.specification):
            raise InputError(
                "restricted is not nested in this model: it has a term that this one's cannot make "
                "up. Add that term to this model, or compare the two by aic."
            )
        return max(statistic, 0.0), float(stats.chi2.sf(statistic, df)), df

    def rao_scott_test(self, restricted: Any) -> pd.DataFrame:
        """Under a survey design, test against a smaller model that is nested in this one.

        This is the working likelihood-ratio test of Rao and Scott (1984). It is more reliable than
        Wald's when there are several coefficients and few sampling units. For a logical outcome it
        tests the patterns' coefficients too, unless both models have the same `patterns`.

        Parameters
        ----------
        restricted : results
            The smaller model's, fitted to the same rows and design.

        Returns
        -------
        DataFrame
            One row. `statistic` is the likelihood ratio over its mean design effect, `df` counts
            the coefficients tested, and `df_denom` is the design's.
        """
        names = getattr(
            getattr(getattr(restricted, "model", None), "data", None), "param_names", []
        )
        return rao_scott_table(self._state, self._names(), state_of(restricted), list(names))

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """Predict for the fitted rows, or for new ones. The model's class says what is predicted.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New covariates, or by default the fitted rows. A row with a missing one gives NaN.
        transform : bool
            False means that `exog` already holds the columns of the design matrix.

        Returns
        -------
        Series or DataFrame
            A row for each row, and a column for each prediction if there are several.
        """
        return self._labelled(*self._rows_to_predict(exog, transform))

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """Predict, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New covariates, or by default the fitted rows. A row with a missing one gives NaN.
        transform : bool
            False means that `exog` already holds the columns of the design matrix.

        Returns
        -------
        Prediction
            Its ``summary_frame()`` is the table.
        """
        return self._with_errors(*self._rows_to_predict(exog, transform))

    def _rows_to_predict(self, exog: Any, transform: bool) -> tuple[Array, pd.Index, Response]:
        return self._state.model.rows_to_predict(exog, transform)

    def _labelled(self, x: Array, index: pd.Index, response: Response) -> Any:
        return response.labelled(self._predicted(response, x), index)

    def _with_errors(self, x: Array, index: pd.Index, response: Response) -> Prediction:
        state = self._state
        errors = np.full((len(index), response.outputs), np.nan)
        if (complete := ~np.isnan(x).any(axis=0)).any():
            errors[complete] = self._prediction_errors(response, x[:, complete])
        labelled = (
            response.labelled(each, index) for each in (self._predicted(response, x), errors)
        )
        return Prediction(*labelled, scale=LINKS[response.link].range, cov_type=state.cov_type)

    def _predicted(self, response: Response, x: Array) -> Array:
        return response.predict(self._state.position.point, x)

    def _prediction_errors(self, response: Response, x: Array) -> Array:
        at, errors_under = self._state.position.record, response.errors
        covariance = at["covariance"]
        errors = errors_under(at["point"], covariance, at["flat"], x)
        if self._state.cov_type.has_units and len(variances := covariance["variances"]):
            # A level that lies in one unit has an error of nothing but rounding.
            rounding = covariance | {"variances": np.full_like(variances, 1e-14 * variances.max())}
            errors[errors < errors_under(at["point"], rounding, at["flat"], x)] = np.nan
        return errors

    def _nested_df(self, restricted: FitState[S]) -> int:
        return len(self.params) - len(restricted.params)

    def _limits(self, alpha: float, ci: str | None, shown: Array | None = None) -> Array:
        """A profile is worked out only for the coefficients that are `shown`."""
        state = self._state
        check_choice("ci", "wald" if ci is None else ci, ["wald", "profile"])
        found = Estimate(self.params, self.cov_params_default, cov_type=state.cov_type)
        limits, each, one = found.wald_limits(alpha), state.unsettled, self._edge_interval
        if ci == "profile":
            require_model_based(state, "A profile interval")
            each, one = np.ones(len(limits), dtype=bool), self._coefficient_profile
        with serial_blas():
            for j in np.flatnonzero(each if shown is None else each & shown):
                limits[j] = one(int(j), alpha)
        return limits

    def _coefficient_profile(self, parameter: int, alpha: float) -> Any:
        state, specification = self._state, self._state.model.specification
        best, parameters = state.fit.maximum, specification.parameters
        if not state.peak:
            return np.nan, np.nan
        if isinstance(best, RegressionMaximum):
            objective, point = best.objective, best.point
        else:
            objective = specification.objective
            point = parameters.to_standard @ np.nan_to_num(state.params, posinf=20, neginf=-20)
            if state.unsettled.any():
                # A finite point stands in for the edge, if it fits as well.
                point = newton.maximize(objective, point, 200).point
                if state.unsettled[parameter] or objective(point, 0)[0] < state.loglike - 1e-5:
                    return np.nan, np.nan
        line = parameters.to_params[[parameter]].toarray()[0]
        profile = CoefficientProfile(
            specification.within_range(objective), point, line, parameters.covariates.reach
        )
        return profile.limits(drop_for(alpha), self.bse[parameter])

    def _edge_interval(self, parameter: int, alpha: float) -> Any:
        return np.nan, np.nan

    def _coefficients(self, alpha: float, shown: Array, ci: str | None = None) -> pd.DataFrame:
        limits = self._limits(alpha, ci, shown)
        return estimate_table([self.params, self.bse, limits], self._names(), alpha)[shown]

    def _odds_ratios(self, alpha: float, shown: Array, ci: str | None = None) -> pd.DataFrame:
        table = self._coefficients(alpha, shown, ci)
        with np.errstate(over="ignore"):
            ratio, limits = np.exp(table["estimate"]), np.exp(table[INTERVAL].to_numpy())
        return estimate_table([ratio, ratio * table["std_err"], limits], table.index, alpha)

    def _add_coefficients(self, content: Content, alpha: float) -> None:
        table = self._coefficients(alpha, shown := self._state.model.roles != "nuisance")
        table.insert(2, "t" if self.use_t else "z", self.tvalues[shown])
        table.insert(3, "pvalue", self.pvalues[shown])
        content.tables.append((self._coefficients_heading, table))

    def _about_the_fit(self) -> tuple[Mapping[str, str], Mapping[str, str], list[str]]:
        state, ending = self._state, {}
        if state.cov_type.df is not None:
            ending["Design df"] = f"{state.cov_type.df:,.0f}"
        if state.model.refusal is None:
            ending["Log-likelihood"] = f"{self.llf:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"
        elif state.model.estimator != LEAST_SQUARES:
            ending["Log pseudo-likelihood"] = f"{self.llf:.3f}"
        method = {"Estimator": state.model.estimator, "Covariance": state.cov_type.description}
        if state.penalty is not None:
            method["Estimator"] += ", with Firth's penalty"
        return method, ending, [message for message, _ in state.warnings] + state.remarks


def require_likelihood(state: FitState, what: str) -> None:
    if state.model.refusal is not None:
        raise Unavailable(f"{what} {state.model.refusal}")


def require_model_based(state: FitState, what: str) -> None:
    require_likelihood(state, what)
    if not state.cov_type.model_based:
        raise Unavailable(
            f"{what} would ignore cov_type={state.cov_type.name!r}. Use wald_test or ci='wald', "
            "or fit with the default covariance."
        )


def require_unpenalised(state: FitState, what: str) -> None:
    if state.penalty is not None:
        raise InputError(
            f"{what} needs the likelihood's own maximum, and not that under penalty='firth'. Fit "
            "without it, or see whether conf_int(ci='profile') holds zero."
        )
