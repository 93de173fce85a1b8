"""The `LikelihoodModel` subclass that every family inherits."""

import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base.arrays import Array
from rrstats.base.bayes.posterior import PosteriorResults
from rrstats.base.bayes.prior import Standardised, check_scale
from rrstats.base.bayes.sampler import Settings, diagnose, optional, read_seed, sample_posterior
from rrstats.base.errors import InputError, listing
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.newton import Objective
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.scaling import Covariates, Units
from rrstats.base.fitting.threads import serial_blas
from rrstats.base.fitting.variance import Variance
from rrstats.base.keywords import explaining, reject_unknown
from rrstats.base.limits import check_parameters
from rrstats.base.reading.columns import heading
from rrstats.base.reading.equation import Equation
from rrstats.base.reading.sample import OPTIONS, Sample
from rrstats.base.reading.source import Source
from rrstats.base.reading.tables import as_frame, is_labelled
from rrstats.base.reporting.prediction import label_rows
from rrstats.base.reporting.response import Response
from rrstats.base.reporting.results import Results
from rrstats.base.saved_model import SavedModel
from rrstats.base.storage.keeping import rows_removed
from rrstats.base.storage.stored_rows import snapshot

# An infinite parameter is evaluated here, where probabilities have long since reached their limits.
_NEARLY_INFINITE = 200.0


class Model(SavedModel):
    """Rows, names and units. A family adds its objective, its fit and its predictions."""

    _objective: Objective
    _covariates: Covariates
    _units: Units
    _title: str
    _results_class: type[Results]
    _posterior_class: type[PosteriorResults]

    def __init__(
        self, sample: Sample, outcome: Array, equation: Equation, names: list[str]
    ) -> None:
        check_parameters(len(names))
        if len(set(names)) < len(names):
            repeated = pd.Index(names)[pd.Index(names).duplicated()]
            raise InputError(
                f"Two parameters would both be called {listing(repeated)}. Rename the covariate."
            )
        self._sample, self._equation, self._built_names = sample, equation, list(names)
        self._surveyed = sample.survey is not None
        labels = [str(name) for name in sample.source.outcome.columns]
        super().__init__(
            pd.DataFrame(sample.cut(outcome), sample.index, heading(*labels), copy=False),
            pd.DataFrame(equation.matrix, sample.index, heading(*equation.names), copy=False),
            missing="none",
            hasconst=False,
        )
        self.data.xnames, self.data.param_names = names, names
        self.data.ynames = " + ".join(labels)
        self.k_constant = int(self._covariates.constant(equation) is not None)
        self.formula = sample.source.formula
        self.nobs = sample.nobs
        self.df_model = len(names) - self._intercepts
        self.df_resid = sample.nobs - len(names)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, eval_env: Any = 0, **options: Any
    ) -> Self:
        """Build the model from a patsy formula.

        Parameters
        ----------
        formula : str
            Yes/no columns joined by ``+`` on the left, and covariates on the right.
        data : DataFrame
            pandas or polars. It is never changed.
        subset : str or array_like, optional
            The rows to fit, as a yes/no column's name, a boolean mask or index labels. Under a
            survey design, use this for a subgroup, so that the whole design is still counted.
        eval_env : int or patsy.EvalEnvironment
            Where the formula's functions are found: by default, in the caller's scope.
        **options
            The options of the class.
        """
        if eval_env == -1:
            eval_env = EvalEnvironment([{}])
        environment = EvalEnvironment.capture(eval_env, reference=1)
        counts = options.get("freq_weights")
        return cls._from_source(
            Source.from_formula(formula, data, subset, environment, counts), options
        )

    @classmethod
    def _from_source(cls: Any, source: Source, options: Mapping[str, Any]) -> Any:
        return cls(source, None, **options)

    @classmethod
    def _check_options(cls, options: Mapping[str, Any]) -> None:
        own = set(inspect.signature(cls.__init__).parameters) - {"self", "endog", "exog", "options"}
        reject_unknown(options, [*sorted(own), *OPTIONS], cls.__name__)

    def loglike(self, params: Any) -> float:
        """The log-likelihood. Survey weights are scaled to average one."""
        return self._objective(self._working(params), 0)[0]

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self._objective(self._working(params), 1)[1] @ self._units.to_working

    def score_obs(self, params: Any) -> Array:
        """Each row's weighted part of the score, rows by parameters."""
        scores = self._row_scores(self._working(params)) @ self._units.to_working
        return scores * self._sample.weight[:, None]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        change = self._units.to_working
        return change.T @ self._objective(self._working(params), 2)[2] @ change

    def information(self, params: Any) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    @explaining
    def predict(self, params: Any, exog: Any = None) -> Array:
        """Predictions at these parameters, as an array. See the results' `predict`."""
        return np.asarray(self._predict(self._finite(params), *self._new_rows(exog)))

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 100,
        disp: bool = False,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        **tuning: Any,
    ) -> Any:
        """Estimate the parameters.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start. The default is usually better.
        method : str
            ``"newton"``, which searches along each step, or one of statsmodels' optimisers:
            ``"bfgs"``, ``"lbfgs"``, ``"cg"``, ``"ncg"``, ``"nm"``, ``"powell"``,
            ``"basinhopping"`` or ``"minimize"``. If one of those converges, Newton's method
            finishes its work.
        maxiter : int
            The most iterations from one start.
        disp : bool
            Whether to print progress.
        cov_type : {"nonrobust", "HC0", "cluster", "design"}, optional
            By default ``"design"`` under a survey design, and else ``"nonrobust"``: the inverse
            observed information.
        cov_kwds : dict, optional
            For ``"cluster"``: ``groups``, a per-row option, and ``use_correction=True``.
        **tuning
            Options of a statsmodels optimiser, such as ``gtol``.
        """
        self._require_rows()
        search = Search(method, maxiter, bool(disp), tuning)
        variance = self._choose_variance(cov_type, cov_kwds)
        with serial_blas():
            start = None if start_params is None else self._working(start_params, "start_params")
            if start is not None and not np.isfinite(self._objective(start, 0)[0]):
                raise InputError(
                    "The data are impossible at start_params, to machine precision. Start nearer "
                    "to zero, or leave start_params out."
                )
            results = self._estimate(start, search, variance)
        results._cov_options = snapshot(cov_kwds or {})
        results._announce()
        return results._wrapped()

    def fit_bayes(
        self,
        prior_scale: float | None = None,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: Any = None,
        *,
        target_accept: float = 0.8,
        **unknown: Any,
    ) -> Any:
        """Sample the posterior with the No-U-Turn sampler. This needs the ``bayes`` extra.

        The priors are independent normals on the coefficients of the covariates, once those are
        centred and divided by their standard deviations. Their means are zero, except that the
        subtypes' intercepts are centred at log(cases / (controls x subtypes)).

        Parameters
        ----------
        prior_scale : float, optional
            The priors' standard deviation: by default 2.5.
        draws, tune : int
            The draws kept from each chain, and those spent before them on tuning.
        chains : int
        seed : int or Generator, optional
            It makes the run repeatable.
        target_accept : float
            Nearer to 1 gives shorter steps, and fewer divergences.

        Returns
        -------
        results
            With `params`, `bse`, `conf_int`, `summary`, `diagnostics`, `predict`, the family's
            tables, and the draws in `trace`. Poor diagnostics give a `ConvergenceWarning`.

        Examples
        --------
        >>> from rrstats import RRBinary, devices
        >>> model = RRBinary([1, 0], device=devices.Warner(0.7), freq_weights=[3800, 6200])
        >>> model.fit_bayes(seed=1).prevalence()[["estimate", "std_err"]].round(2)
             estimate  std_err
        all       0.2     0.01
        """
        reject_unknown(unknown, [*Settings.__dataclass_fields__], "fit_bayes")
        self._check_bayes()
        scale = check_scale(prior_scale)
        settings = Settings(scale, draws, tune, chains, read_seed(seed), target_accept)
        settings.check_size(len(self._built_names))
        optional("nutpie")
        results = self._draw(settings)
        results._announce()
        return results._wrapped()

    def _check_bayes(self) -> None:
        if self._surveyed:
            raise InputError(
                "fit_bayes needs a true likelihood, and a survey-weighted one is not: its "
                "posterior would ignore the design. Use fit(), whose errors follow the design. "
                "For rows that count people, give freq_weights."
            )

    def _draw(self, settings: Settings, domain: Array | None = None) -> PosteriorResults:
        """The posterior from all the fitted rows, or from a mask over them."""
        self._covariates.check_unchanged()
        prior = self._standardised()
        chains = sample_posterior(self._likelihood(domain), self._units.to_params, prior, settings)
        return self._posterior_class(self, chains, diagnose(chains.values), settings, prior.wording)

    def _row_facts(self) -> dict[str, str]:
        sample = self._sample
        dropped = sum(sample.dropped.values())
        facts = {
            "No. Observations": f"{self.nobs:,}",
            "Rows dropped": f"{dropped:,}" + (f" ({sample.describe_dropped()})" * (dropped > 0)),
        }
        if not sample.source.subset.all():
            facts["Outside subset"] = f"{np.count_nonzero(~sample.source.subset):,} rows"
        return facts

    def _working(self, params: Any, name: str = "params") -> Array:
        return self._units.to_working @ self._finite(params, name)

    def _finite(self, params: Any, name: str = "params") -> Array:
        names = self.data.param_names
        if isinstance(params, pd.Series) and set(params.index) == set(names):
            params = params[names]
        values = np.asarray(params)
        if values.shape != (len(names),) or pd.isna(pd.to_numeric(values, "coerce")).any():
            raise InputError(f"{name} must be {len(names)} numbers, for {listing(names)}.")
        return np.nan_to_num(
            values.astype(float), posinf=_NEARLY_INFINITE, neginf=-_NEARLY_INFINITE
        )

    def _new_data(self, new: Any, transform: bool = True) -> tuple[Any, pd.Index]:
        """New rows as the equations take them, and their labels. None means the fitted rows."""
        if new is None:
            if not self._has_rows:
                raise rows_removed("Or pass the covariates to predict for, as exog.")
            self._covariates.check_unchanged()
            return None, self._sample.index
        if not transform:
            columns = self._equation.design_rows(np.asarray(new), check=False)
            labelled = new if isinstance(new, pd.DataFrame) else as_frame(columns, "The new data")
            return columns, labelled.index
        if isinstance(new, pd.Series) and set(self._equation.variables) <= set(new.index):
            new = new.to_frame().T.infer_objects()
        elif isinstance(new, list) and new and isinstance(new[0], Mapping):
            new = pd.DataFrame(new)
        elif not is_labelled(new):
            new = self._equation.design_rows(new, check=True)
        return new, as_frame(new, "The new data").index

    def _new_rows(self, new: Any, transform: bool = True) -> tuple[Array, pd.Index]:
        """The response's covariates, and the rows' labels."""
        new, index = self._new_data(new, transform)
        return self._response.covariates(new), index

    def _predict(self, params: Array, x: Array, index: pd.Index) -> Any:
        complete = ~np.isnan(x).any(axis=0)
        values = np.full((len(index), self._response.outputs), np.nan)
        if complete.any():
            values[complete] = self._response(params[None], x[:, complete])[:, 0].T
        return label_rows(values, index, self._response.labels)

    # What a family supplies.

    @property
    def _intercepts(self) -> int:
        raise NotImplementedError

    def _terms(self) -> dict[str, list[int]]:
        """Each term's parameters, for `wald_test_terms`."""
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        """What a summary says about the model, however it was fitted."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return []

    @cached_property
    def _response(self) -> Response:
        raise NotImplementedError

    def _standardised(self) -> Standardised:
        raise NotImplementedError

    def _likelihood(self, domain: Array | None) -> Objective:
        """The objective to sample. Data that cannot identify the model are refused."""
        return self._objective

    def _row_scores(self, point: Array) -> Array:
        raise NotImplementedError

    def _choose_variance(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Variance:
        raise NotImplementedError

    def _with_likelihood(self, fit: Fit) -> Fit:
        """A saved maximum, joined again to whatever the results' methods need of the model."""
        return fit

    def _estimate(self, start: Array | None, search: Search, variance: Variance) -> Results:
        raise NotImplementedError
