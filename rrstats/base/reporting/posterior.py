"""The results of `fit_bayes`. A family's subclass adds only its own tables."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Generic, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, Unavailable, counted, listing
from rrstats.base.extras import optional
from rrstats.base.fitting.posterior import PosteriorState
from rrstats.base.inference.estimates import Draws
from rrstats.base.inference.tables import INTERVAL, tabulate
from rrstats.base.reporting.fitted import Fitted
from rrstats.base.reporting.prediction import PosteriorPrediction, Prediction
from rrstats.base.reporting.summary import Content
from rrstats.base.specifying.specification import S

# The data have not halved the prior's deviation.
_LITTLE_LEARNT = 0.5


def check_estimator(estimator: Any) -> None:
    if not (isinstance(estimator, str) and estimator == "bayes"):
        raise InputError(
            f"estimator is {estimator!r}, but these results are a posterior, and have only "
            "'bayes'. The other estimators are in the results of fit()."
        )


class PosteriorResults(Fitted, Generic[S]):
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

    _state: PosteriorState[S]

    def __init__(self, model: LikelihoodModel, state: PosteriorState[S]) -> None:
        super().__init__(model, state)
        self.cov_type, self.cov_kwds = "posterior", {"description": "of the posterior draws"}
        self.seed, self.divergences = state.settings.seed, state.divergences
        self.converged = not state.warnings(self._names())
        self.mle_retvals = {"converged": self.converged}

    @cached_property
    def trace(self) -> Any:
        """The draws and the sampler's statistics, in ArviZ's format."""
        arviz, xarray = optional("arviz"), optional("xarray")
        chains = self._state.chains
        values, axes = chains.values, ("chain", "draw")
        steps = {axis: np.arange(size) for axis, size in zip(axes, values.shape, strict=False)}
        statistics = {name: (axes, each.copy()) for name, each in chains.statistics.items()}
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
        """Twice the share of the draws on the rarer side of zero."""
        return Draws(self._state.draws).pvalues()

    def diagnostics(self) -> pd.DataFrame:
        """For every parameter, how well the chains explored its posterior.

        Returns
        -------
        DataFrame
            `mcse`, the Monte Carlo error of the mean; `ess_bulk` and `ess_tail`, the effective
            numbers of draws for the centre and for the interval; and the rank-normalised `r_hat`.
        """
        return pd.DataFrame(dict(self._state.diagnostics), self.model.data.param_names)

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The posterior mean of each prediction. The model's class says what is predicted.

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
        return self.get_prediction(exog, transform).predicted

    def get_prediction(self, exog: Any = None, transform: bool = True) -> Prediction:
        """Predict, with posterior deviations and credible intervals.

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
        x, index, response = self._state.model.rows_to_predict(exog, transform)
        return PosteriorPrediction(response, self._state.draws, x, index)

    def _refuse_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not for a posterior: compute the contrast from the draws in `trace`.

        Parameters
        ----------
        *args, **kwargs
            Whatever they are, this raises `InputError`.
        """
        raise Unavailable(
            "Wald and likelihood-ratio tests need a maximum, and these results are a posterior. "
            "Compute the contrast from the draws in trace, or use fit()."
        )

    t_test = t_test_pairwise = f_test = wald_test = wald_test_terms = _refuse_test
    compare_lr_test = rao_scott_test = _refuse_test

    @property
    def llf(self) -> NoReturn:
        """Not for a posterior, which has no maximum."""
        raise Unavailable("A posterior has no maximised log-likelihood, AIC or BIC. Use fit().")

    aic = bic = llf

    def _limits(self, alpha: float, ci: str | None) -> Array:
        if ci is not None:
            raise InputError("A posterior has only credible intervals. Leave ci out, or use fit().")
        return tabulate(Draws(self._state.draws), alpha)[INTERVAL].to_numpy(copy=True)

    def _odds_ratios(self, alpha: float, shown: Array) -> pd.DataFrame:
        return tabulate(
            Draws(self._state.draws[:, shown], self._names(shown)).exponentiated(), alpha
        )

    def _about_the_fit(self) -> tuple[Mapping[str, str], Mapping[str, str], list[str]]:
        state, settings, checks = self._state, self._state.settings, self._state.diagnostics
        method = {
            "Estimator": "Bayes, by the No-U-Turn sampler",
            "Priors": f"independent normal, scale {settings.prior_scale:g} per "
            "standardised covariate",
            "Prior means": state.prior_means,
        }
        ending = {
            "Draws": f"{counted(settings.chains, 'chain')} of {settings.draws:,}, after "
            f"{settings.tune:,} to tune; seed {settings.seed}",
            "Largest R-hat": f"{checks['r_hat'].max():.3f}",
            "Least effective size": f"{checks['ess_bulk'].min():,.0f} (bulk), "
            f"{checks['ess_tail'].min():,.0f} (tail)",
            "Divergences": f"{self.divergences:,}",
        }
        return method, ending, [message for message, _ in state.warnings(self._names())]

    def _add_coefficients(self, content: Content, alpha: float) -> None:
        state, shown = self._state, self._state.model.roles != "nuisance"
        table = tabulate(Draws(state.draws[:, shown], self._names(shown)), alpha)
        checks = self.diagnostics()[shown]
        for name in ("ess_bulk", "ess_tail"):
            checks[name] = checks[name].fillna(0).astype(int)
        content.tables += [
            (f"{self._coefficients_heading}: posterior means and deviations", table),
            ("Monte Carlo error, effective sample size and R-hat", checks),
        ]
        if (vague := shown & (state.chains.learnt < _LITTLE_LEARNT)).any():
            content.notes.append(
                f"The data say little about {listing(self._names(vague))}: the posterior is more "
                "than half as wide as the prior. See how the answer moves with prior_scale."
            )
