"""Results that are draws from a posterior."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.bayes.sampler import Chains, Settings, optional
from rrstats.base.errors import InputError, Unavailable, check_alpha, counted, listing
from rrstats.base.fitting.variance import Variance
from rrstats.base.reporting.fitted import Fitted
from rrstats.base.reporting.prediction import Prediction, label_rows
from rrstats.base.reporting.response import Response
from rrstats.base.reporting.summary import Content
from rrstats.base.reporting.tables import INTERVAL, PLAIN, estimate_table

_MOST_R_HAT = 1.01
_LEAST_EFFECTIVE_SIZE = 400
# The data have not halved the prior's deviation.
_LITTLE_LEARNT = 0.5


def draw_table(draws: Array, index: Any, alpha: float, ratio: Any = False) -> pd.DataFrame:
    """Summarise draws by quantities. A `ratio` takes its median: its tail rules its mean."""
    check_alpha(alpha)
    with np.errstate(over="ignore", invalid="ignore"):
        lower, median, upper = np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
        estimate, deviation = np.where(ratio, median, draws.mean(axis=0)), draws.std(axis=0, ddof=1)
    return estimate_table(estimate, deviation, lower, upper, index)


def check_estimator(estimator: Any) -> None:
    if not (isinstance(estimator, str) and estimator == "bayes"):
        raise InputError(
            f"estimator is {estimator!r}, but these results are a posterior, and have only "
            "'bayes'. The other estimators are in the results of fit()."
        )


class PosteriorPrediction(Prediction):
    """Posterior means and deviations of the predictions, with credible intervals."""

    def __init__(self, response: Response, draws: Array, x: Array, index: pd.Index) -> None:
        self._response, self._draws, self._x = response, draws, x
        mean, deviation = self._summarise(lambda values: (values.mean(1), values.std(1, ddof=1)))
        predicted = label_rows(mean, index, response.labels)
        super().__init__(predicted, deviation, PLAIN, Variance("posterior", "posterior"))

    def _summarise(self, statistics: Any) -> Array:
        """Two statistics of each prediction's draws, each as rows by predictions."""
        summary = np.full((2, self._response.outputs, self._x.shape[1]), np.nan)
        complete = np.flatnonzero(~np.isnan(self._x).any(axis=0))
        for block in row_blocks(len(complete), len(self._draws) * self._response.outputs):
            rows = complete[block]
            summary[:, :, rows] = statistics(self._response(self._draws, self._x[:, rows]))
        return summary.transpose(0, 2, 1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Estimates and credible intervals. A row with several predictions gets a line for each."""
        table = super().summary_frame(alpha)
        limits = self._summarise(lambda values: np.quantile(values, [alpha / 2, 1 - alpha / 2], 1))
        table[INTERVAL] = limits.reshape(2, -1).T
        return table


class PosteriorResults(Fitted):
    """What `fit_bayes` returns.

    Attributes
    ----------
    params, bse : Series
        The posterior means and standard deviations.
    pvalues : Series
        Twice the share of the draws on the rarer side of zero, and so below alpha when the
        credible interval leaves zero out.
    trace : xarray.DataTree
        The draws, as the variable ``params`` with the dimension ``parameter``. Under ArviZ 0.x it
        is an ``InferenceData``.
    converged : bool
        Whether every R-hat and effective size is good, and no transition diverged.
    divergences : int
        The number of divergent transitions after tuning.
    seed : int
        It repeats the run, even if none was given.
    """

    _estimator = "Bayes, by the No-U-Turn sampler"

    def __init__(
        self,
        model: Any,
        chains: Chains,
        diagnostics: Mapping[str, Array],
        settings: Settings,
        centres: str,
    ) -> None:
        self._chains, self._diagnostics = chains, diagnostics
        self._settings, self._centres = settings, centres
        self._draws = draws = chains.values.reshape(-1, chains.values.shape[2])
        super().__init__(model, draws.mean(axis=0), np.atleast_2d(np.cov(draws.T)))
        self.cov_type, self.cov_kwds = "posterior", {"description": "of the posterior draws"}
        self.seed, self.divergences = settings.seed, int(chains.statistics["diverging"].sum())
        self.converged = not self._problems()
        self.mle_retvals = {"converged": self.converged}

    @cached_property
    def trace(self) -> Any:
        arviz, xarray = optional("arviz"), optional("xarray")
        values, axes = self._chains.values, ("chain", "draw")
        steps = {axis: np.arange(size) for axis, size in zip(axes, values.shape, strict=False)}
        statistics = {name: (axes, each.copy()) for name, each in self._chains.statistics.items()}
        groups = {
            "posterior": xarray.Dataset(
                {"params": ((*axes, "parameter"), values.copy())},
                steps | {"parameter": self.model.data.param_names},
            ),
            "sample_stats": xarray.Dataset(statistics, steps),
        }
        older = arviz.__version__.startswith("0.")
        return arviz.InferenceData(**groups) if older else xarray.DataTree.from_dict(groups)

    @property
    def pvalues(self) -> Array:
        rarer = np.minimum((self._draws > 0).sum(axis=0), (self._draws < 0).sum(axis=0))
        return np.minimum(2 * (rarer + 1) / (len(self._draws) + 1), 1)

    def diagnostics(self) -> pd.DataFrame:
        """For every parameter, how well the chains explored its posterior.

        Returns
        -------
        DataFrame
            `mcse`, the Monte Carlo error of the mean; `ess_bulk` and `ess_tail`, the effective
            numbers of draws for the centre and for the interval; and the rank-normalised `r_hat`.
        """
        return pd.DataFrame(dict(self._diagnostics), self.model.data.param_names)

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The posterior mean of each prediction. The model's class says what is predicted.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New covariates, or by default the fitted rows. A row with a missing one gives NaN.
        transform : bool
            False means that `exog` already holds the columns of the design matrix.
        """
        return self.get_prediction(exog, transform).predicted

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """As `predict`, with deviations and credible intervals in its ``summary_frame()``."""
        x, index = self.model._new_rows(exog, transform)
        return PosteriorPrediction(self.model._response, self._draws, x, index)

    def _refuse_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for a posterior: compute the contrast from the draws in `trace`."""
        raise Unavailable(
            "Wald and likelihood-ratio tests need a maximum, and these results are a posterior. "
            "Compute the contrast from the draws in trace, or use fit()."
        )

    t_test = t_test_pairwise = f_test = wald_test = wald_test_terms = _refuse_test
    compare_lr_test = _refuse_test

    @property
    def llf(self) -> NoReturn:
        raise Unavailable("A posterior has no maximised log-likelihood, AIC or BIC. Use fit().")

    aic = bic = llf

    def _limits(self, alpha: float) -> Array:
        check_alpha(alpha)
        return np.quantile(self._draws, [alpha / 2, 1 - alpha / 2], axis=0).T

    def _odds_ratios(self, alpha: float, shown: Array) -> pd.DataFrame:
        with np.errstate(over="ignore"):
            return draw_table(np.exp(self._draws[:, shown]), self._names(shown), alpha, ratio=True)

    def _mean_over_draws(self, function: Callable[[Array], Array]) -> Array:
        """The posterior mean of a function of the working parameters."""
        points = (self.model._units.to_working @ self._draws.T).T
        return np.asarray(sum(function(np.ascontiguousarray(point)) for point in points)) / len(
            points
        )

    def _state(self, rows: bool) -> dict[str, Any]:
        chains = self._chains
        return {
            "posterior": chains.values,
            "sampler statistics": chains.statistics,
            "learnt": chains.learnt,
            "diagnostics": self._diagnostics,
            "settings": asdict(self._settings),
            "prior means": self._centres,
            "params": self.params,
            "covariance": self.cov_params_default,
        }

    @classmethod
    def _from_state(cls, model: Any, state: Mapping[str, Any]) -> Self:
        chains = Chains(state["posterior"], state["sampler statistics"], state["learnt"])
        settings = Settings(**state["settings"])
        results = cls(model, chains, state["diagnostics"], settings, state["prior means"])
        # Another machine would round the sums differently.
        results.params = state["params"]
        results.cov_params_default = results.normalized_cov_params = state["covariance"]
        return results

    def _problems(self) -> list[tuple[str, type[Warning]]]:
        r_hat = self._diagnostics["r_hat"]
        size = np.minimum(self._diagnostics["ess_bulk"], self._diagnostics["ess_tail"])
        faults, remedies = [], []
        if (apart := ~(r_hat <= _MOST_R_HAT)).any():
            faults.append(f"R-hat is over {_MOST_R_HAT} for {listing(self._names(apart), 3)}")
        if (few := ~(size >= _LEAST_EFFECTIVE_SIZE)).any():
            faults.append(
                f"the effective sample size is under {_LEAST_EFFECTIVE_SIZE} for "
                f"{listing(self._names(few), 3)}"
            )
        if faults:
            remedies.append("draws and tune")
        if self.divergences:
            faults.append(f"{counted(self.divergences, 'transition')} diverged")
            remedies.append("target_accept towards 1")
        if not faults:
            return []
        message = (
            f"The draws may not represent the posterior: {'; '.join(faults)}. Raise "
            f"{', and '.join(remedies)}; or narrow prior_scale, or simplify the model."
        )
        return [(message, ConvergenceWarning)]

    def _method_facts(self) -> dict[str, str]:
        return {
            "Priors": f"independent normal, scale {self._settings.prior_scale:g} per "
            "standardised covariate",
            "Prior means": self._centres,
        }

    def _fit_facts(self) -> dict[str, str]:
        settings, each = self._settings, self._diagnostics
        return {
            "Draws": f"{counted(settings.chains, 'chain')} of {settings.draws:,}, after "
            f"{settings.tune:,} to tune; seed {settings.seed}",
            "Largest R-hat": f"{each['r_hat'].max():.3f}",
            "Least effective size": f"{each['ess_bulk'].min():,.0f} (bulk), "
            f"{each['ess_tail'].min():,.0f} (tail)",
            "Divergences": f"{self.divergences:,}",
        }

    def _add_coefficients(self, content: Content, alpha: float, unit: str, shown: Array) -> None:
        table = draw_table(self._draws[:, shown], self._names(shown), alpha)
        checks = self.diagnostics()[shown]
        for name in ("ess_bulk", "ess_tail"):
            checks[name] = checks[name].fillna(0).astype(int)
        content.tables += [
            (f"Coefficients ({unit}): posterior means and deviations", table),
            ("Monte Carlo error, effective sample size and R-hat", checks),
        ]
        if (vague := shown & (self._chains.learnt < _LITTLE_LEARNT)).any():
            content.notes.append(
                f"The data say little about {listing(self._names(vague))}: the posterior is more "
                "than half as wide as the prior. See how the answer moves with prior_scale."
            )


class HiddenStatePosterior(PosteriorResults):
    """The posterior of a `HiddenStateModel`, whose main table averages the predictions."""

    def posterior(self) -> Any:
        """As `predict` for the fitted rows, but given each row's own answers too."""
        model = self.model
        values = self._mean_over_draws(model._given_reports)
        return label_rows(values, model._sample.index, model._response.labels)

    @cached_property
    def _whole_sample(self) -> Array:
        return self._averaged()

    def _averaged(self, domain: Array | None = None) -> Array:
        """Draws by predictions, averaged over the fitted people or a domain of them.

        Each draw weights the people by a Bayesian bootstrap, since their covariates are a sample.
        """
        self.model._covariates.check_unchanged()
        response = self.model._response
        if self.model._no_covariates:
            return response(self._draws, np.ones((1 + len(response.equations), 1)))[:, :, 0].T
        rows = slice(None) if domain is None else domain
        people, x = self.model._sample.people[rows], response.covariates()[:, rows]
        rng = np.random.default_rng([self.seed, 1])
        averages = np.empty((len(self._draws), response.outputs))
        for block in row_blocks(len(averages), len(people) * response.outputs):
            share = rng.standard_gamma(people, (len(averages[block]), len(people)))
            share /= share.sum(axis=1, keepdims=True)
            averages[block] = np.einsum("kdn,dn->dk", response(self._draws[block], x), share)
        return averages

    def _state(self, rows: bool) -> dict[str, Any]:
        # Even with rows, since another NumPy may draw other bootstrap weights from the seed.
        return super()._state(rows) | {"averages": self._whole_sample}

    @classmethod
    def _from_state(cls, model: Any, state: Mapping[str, Any]) -> Self:
        results = super()._from_state(model, state)
        results._whole_sample = state["averages"]
        return results
