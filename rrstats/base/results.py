"""The results class that every family inherits."""

from dataclasses import dataclass
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from rrstats.base.arrays import Array, std_errors
from rrstats.base.errors import InputError, Unavailable, check_alpha, listing, warn
from rrstats.base.fits import Fit
from rrstats.base.optimizers import Search
from rrstats.base.prediction import Prediction
from rrstats.base.summary import Content, Summary, Summary2
from rrstats.base.tables import INTERVAL, Scale, estimate_table
from rrstats.base.variance import Variance
from rrstats.base.wald import WaldTests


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


class Results(WaldTests, LikelihoodModelResults):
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

    _title: str
    _estimator: str
    _prediction_scale: Scale

    def __init__(
        self, model: Any, fit: Fit, estimates: Estimates, variance: Variance, search: Search
    ) -> None:
        covariance = estimates.covariance
        covariance[estimates.unsettled] = covariance[:, estimates.unsettled] = np.nan
        LikelihoodModelResults.__init__(self, model, estimates.params, covariance)
        self._fit, self._variance, self._estimates = fit, variance, estimates
        self.cov_params_default = covariance
        self.cov_type, self.cov_kwds = variance.cov_type, {"description": variance.description}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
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

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals for the coefficients; a profile interval for one that is infinite."""
        margin = self._variance.quantile(alpha) * std_errors(self.cov_params_default)
        limits = np.column_stack([self.params - margin, self.params + margin])
        for j in np.flatnonzero(self._estimates.unsettled):
            limits[j] = self._edge_interval(int(j), alpha)
        return limits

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
        return self._predict(*self._new_rows(exog, transform))

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """As `predict`, with standard errors and intervals in its ``summary_frame()``."""
        x, index = self._new_rows(exog, transform)
        predicted = self._predict(x, index)
        complete = ~np.isnan(x).any(axis=0)
        errors = np.full(predicted.shape, np.nan).reshape(len(index), -1)
        if complete.any():
            errors[complete] = self._prediction_errors(x[:, complete])
        return Prediction(predicted, errors, self._prediction_scale, self._variance)

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The main estimates, the coefficients, and how they were obtained."""
        return Summary(self._content(alpha, title))

    def summary2(self, *, alpha: float = 0.05, title: str | None = None) -> Summary2:
        """As `summary`, with its ``tables`` as DataFrames."""
        return Summary2(self._content(alpha, title))

    def remove_data(self) -> NoReturn:
        """Not supported: statsmodels' version would leave respondents' answers behind."""
        raise NotImplementedError(
            "rrstats results cannot be stripped of their data. To share a fit, share its tables."
        )

    def __getstate__(self) -> NoReturn:
        raise NotImplementedError(_NOT_SAVED)

    def save(self, fname: Any, remove_data: bool = False) -> NoReturn:
        """Not supported: there is no saved format that later releases could promise to open."""
        raise NotImplementedError(_NOT_SAVED)

    def _new_rows(self, exog: Any, transform: bool) -> tuple[Array, pd.Index]:
        if transform or exog is None:
            return self.model._new_rows(exog)
        x, index = self.model._new_rows(np.asarray(exog))
        return x, exog.index if isinstance(exog, pd.DataFrame) else index

    def _predict(self, x: Array, index: pd.Index) -> Any:
        return self.model._predict(self._fit.point, x, index)

    def _names(self, which: Array) -> list[str]:
        return np.array(self.model.data.param_names, dtype=object)[which].tolist()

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
        if self.model._sample.survey is not None:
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
        """What `fit` warns of, and the summary repeats."""
        if self._estimates.separated.any():
            return [
                (
                    "The likelihood has no finite maximum (separation), so these terms have no "
                    f"estimate: {listing(self._names(self._estimates.separated), 12)}. The values "
                    "shown for them are where the search stopped. Merge sparse levels, remove "
                    "the terms, or look for a wild value in them.",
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

    def _announce(self) -> None:
        for message, category in self._problems():
            warn(message, category)

    def _content(self, alpha: float, title: str | None) -> Content:
        check_alpha(alpha)
        sample = self.model._sample
        dropped = sum(sample.dropped.values())
        facts = {
            "Outcome": self.model.endog_names,
            "Estimator": self._estimator,
            "Covariance": self._variance.description,
            **self._facts(),
            "No. Observations": f"{self.nobs:,}",
            "Rows dropped": f"{dropped:,}" + (f" ({sample.describe_dropped()})" * (dropped > 0)),
        }
        if not sample.source.subset.all():
            facts["Outside subset"] = f"{np.count_nonzero(~sample.source.subset):,} rows"
        if self._variance.df is not None:
            facts["Design df"] = f"{self._variance.df:,.0f}"
        if hasattr(self, "aic"):
            facts["Log-likelihood"] = f"{self.llf:.3f} (AIC {self.aic:.1f}, BIC {self.bic:.1f})"
        else:
            facts["Log pseudo-likelihood"] = f"{self.llf:.3f}"
        facts["Converged"] = "yes" if self.converged else "NO"
        content = Content(title or self._title, [], facts, [text for text, _ in self._problems()])
        self._add_tables(content, alpha, f"{100 * (1 - alpha):.6g}%")
        return content

    # What a family supplies.

    def _nested_df(self, restricted: Any) -> int:
        return len(self.params) - len(restricted.params)

    def _edge_interval(self, parameter: int, alpha: float) -> tuple[float, float]:
        return np.nan, np.nan

    def _prediction_errors(self, x: Array) -> Array:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        raise NotImplementedError


_NOT_SAVED = (
    "rrstats results cannot be saved or pickled. Keep the tables that you need, such as "
    "results.params and results.cov_params(), which are pandas objects."
)


class ResultsWrapper(LikelihoodResultsWrapper):
    """Gives the results' arrays their names."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)


populate_wrapper(ResultsWrapper, Results)
