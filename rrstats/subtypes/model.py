"""The two-stage polytomous logistic model."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from rrstats.base.arrays import Array
from rrstats.base.bayes.prior import Standardised
from rrstats.base.errors import InputError, check_choice
from rrstats.base.fitting.optimizers import Search
from rrstats.base.fitting.variance import Variance
from rrstats.base.model import Model
from rrstats.base.reading.columns import CASE_CONTROL
from rrstats.base.reading.sample import DESIGN_OPTIONS, Sample, read_outcome
from rrstats.base.reading.source import Source
from rrstats.base.reporting.response import Response
from rrstats.base.reporting.results import Estimates
from rrstats.base.storage.keeping import Kept, answer
from rrstats.subtypes import effects
from rrstats.subtypes.characteristics import characterise
from rrstats.subtypes.description import cases_by_subtype, describe, reading_notes
from rrstats.subtypes.mle import LikelihoodEstimator
from rrstats.subtypes.pcl import PseudoEstimator
from rrstats.subtypes.posterior import SubtypePosterior
from rrstats.subtypes.results import SubtypeResults
from rrstats.subtypes.stored_study import record_study, study_arguments
from rrstats.subtypes.study import Study

_ESTIMATORS: dict[str, Any] = {"pcl": PseudoEstimator, "mle": LikelihoodEstimator}


class TwoStagePolytomous(Model, saved_as="TwoStagePolytomous"):
    """How risk factors act on the subtypes of a disease, in a case-control study.

    The first stage gives each subtype its own log odds ratios against the controls. The second
    builds those from a few parameters, through the characteristics that define the subtypes.

    Parameters
    ----------
    endog : array_like
        Case status: yes/no, or case/control.
    exog : array_like
        The covariates. A constant column is ignored.
    characteristics : list of str, DataFrame or array
        The columns that describe the disease, blank for controls.
    second_stage : str or dict
        ``"common"``, ``"additive"``, ``"pairwise"`` or ``"saturated"``, in which every
        characteristic is categorical and its first level the reference. Or a patsy formula over
        the characteristics, in which a numeric column is a linear trend. Or a dict from covariate
        term to one of these, additive for the terms that it leaves out.
    estimator : {"pcl", "mle"}
        The pseudo-conditional likelihood of Chatterjee (2004), which has no intercepts to
        estimate; or maximum likelihood, which is more precise, and keeps cases with missing
        characteristics.
    **options
        `freq_weights` and `missing`, as for every model. Maximum likelihood also takes a survey
        design: `weights`, `strata`, `psu`, `population_sizes`, `fpc` and `single_psu`.

    Notes
    -----
    The parameter ``age`` is the log odds ratio for the reference subtype, and ``age:er[T.1]`` is
    what the level 1 of ``er`` adds to it. Maximum likelihood adds an intercept for each subtype,
    ``Intercept[er=1,pr=0]``.

    Under PCL, `predict` gives each subtype's log odds ratio against a person whose covariates are
    all zero. Under maximum likelihood it gives each subtype's probability, given that the person
    is a case: a case-control sample cannot give risk.

    Examples
    --------
    >>> from rrstats import TwoStagePolytomous, datasets
    >>> results = TwoStagePolytomous.from_formula(
    ...     "case ~ bmi", datasets.subtype_study(), characteristics=["er"]
    ... ).fit()
    >>> list(results.params.index)
    ['bmi', 'bmi:er[T.positive]']
    """

    _title = "Two-stage polytomous logistic regression"
    _results_class, _posterior_class = SubtypeResults, SubtypePosterior
    _kept: ClassVar[dict[str, Kept]] = {
        "slopes": Kept("_is_slope"),
        "cases": answer("_cases"),
        "effect index": answer("_effect_index"),
        "effect matrix": answer("_effect_matrix"),
    }

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        characteristics: Any = None,
        second_stage: str | Mapping[str, str] = "additive",
        estimator: str = "pcl",
        **options: Any,
    ) -> None:
        self._check_options(options)
        check_choice("estimator", estimator, _ESTIMATORS)
        self._remember(options)
        self.second_stage = (
            copy.copy(second_stage) if isinstance(second_stage, dict) else second_stage
        )
        for name in DESIGN_OPTIONS:
            if estimator == "pcl" and options.get(name) is not None:
                raise InputError(
                    f"PCL cannot honour {name}: it takes no survey design, and no weights but "
                    "freq_weights. Use estimator='mle'."
                )
        source = Source.of(endog, exog)
        if source.outcome.shape[1] != 1 or characteristics is None:
            raise InputError(
                "TwoStagePolytomous needs one case/control column on the left, and the columns "
                "that define the subtypes as characteristics=[...]."
            )
        status = read_outcome(source, CASE_CONTROL)
        name = source.outcome.columns[0]
        sample = Sample(
            source, {"slopes": source.covariates}, options, required={name: np.isnan(status[:, 0])}
        )
        is_case = sample.cut(status[:, 0]) == 1
        if is_case.all() or not is_case.any():
            raise InputError(
                f"Column {name!r} has no {'controls' if is_case.any() else 'cases'} in the rows "
                "used, and the model compares the two. Code cases as 1 and controls as 0, and "
                "check subset and the missing covariates."
            )
        found = characterise(sample, characteristics, is_case)
        self._study, self._status = Study(sample, is_case, found, second_stage), status
        self._use(estimator)

    def _with_estimator(self, estimator: str) -> Self:
        other = copy.copy(self)
        other._use(estimator)
        return other

    def _use(self, estimator: str) -> None:
        self.estimator, self._method = estimator, _ESTIMATORS[estimator](self._study)
        self._covariates, self._units = self._study.covariates, self._method.units
        self._objective = self._method.objective
        names = [*self._method.intercepts, *self._study.stage.names]
        self._is_slope = np.arange(len(names)) >= self._intercepts
        self.__dict__.pop("_response", None)
        super().__init__(self._study.sample, self._status, self._study.equation, names)

    @property
    def _intercepts(self) -> int:
        return len(self._method.intercepts)

    def _settings(self) -> dict[str, Any]:
        stage = self.second_stage
        plain = str(stage) if isinstance(stage, str) else {k: str(v) for k, v in stage.items()}
        return {"second_stage": plain, "estimator": self.estimator}

    def _family_rows(self) -> Any:
        return record_study(self._study)

    @classmethod
    def _rebuild(cls, source: Any, options: dict[str, Any], family_rows: Any) -> Self:
        model = cls._from_source(source, options | study_arguments(family_rows, source))
        model.second_stage = options["second_stage"]
        return model

    def _facts(self) -> dict[str, str]:
        return describe(self._study)

    def _notes(self) -> list[str]:
        return reading_notes(self._study)

    def _cases(self) -> tuple[str, pd.DataFrame]:
        return cases_by_subtype(self._study, None)

    def _effect_index(self) -> pd.MultiIndex:
        return effects.effect_index(self._study)

    def _effect_matrix(self) -> sparse.csr_array:
        return effects.effect_matrix(self._study)

    @cached_property
    def _response(self) -> Response:
        return effects.response(self._study, self._method.predicted, self.estimator == "mle")

    def _standardised(self) -> Standardised:
        return effects.standardised(self._study, self._method.predicted)

    def _check_bayes(self) -> None:
        if self.estimator == "pcl":
            raise InputError(
                "fit_bayes needs a true likelihood, and PCL is not one: the cases share their "
                "controls, so its posterior would be too narrow. Build the model with "
                "estimator='mle'."
            )
        super()._check_bayes()

    def _terms(self) -> dict[str, list[int]]:
        groups = self._study.stage.wald_terms()
        return {name: [self._intercepts + j for j in at] for name, at in groups.items()}

    def _same_data(self, other: Any) -> bool:
        return (
            isinstance(other, TwoStagePolytomous)
            and np.array_equal(self.endog, other.endog)
            and np.array_equal(self._sample.weight, other._sample.weight)
            and np.array_equal(self._study.found.codes, other._study.found.codes)
        )

    def _contains(self, other: Any) -> bool:
        return self._study.contains(other._study)

    def _row_scores(self, point: Array) -> Array:
        return self._method.row_scores(point)

    def _choose_variance(
        self, cov_type: str | None, cov_kwds: Mapping[str, Any] | None
    ) -> Variance:
        return self._method.variance(cov_type, cov_kwds)

    def _estimate(self, start: Array | None, search: Search, variance: Variance) -> SubtypeResults:
        fit, working = self._method.fit(start, search, variance)
        estimates = Estimates.from_working(fit, self._units.to_params, working, self._intercepts)
        return SubtypeResults(self, fit, estimates, variance, search)
