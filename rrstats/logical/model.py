"""The prevalence of an outcome that is a rule over yes/no components."""

from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

from rrstats.base.hidden.prevalence_posterior import PrevalencePosterior
from rrstats.base.model import Model
from rrstats.base.options import Option, SurveyOptions
from rrstats.logical.results import LogicalResults
from rrstats.logical.specification import specify


class OrOptions(SurveyOptions, total=False):
    patterns: Annotated[
        Any,
        Option(
            "str or array_like",
            "Covariates of the nuisance model, which says what components are present given the "
            "outcome: a right-hand side, or columns. By default, those of the outcome.",
            kind="formula",
        ),
    ]


class RuleOptions(OrOptions, total=False):
    rule: Annotated[
        str | None,
        Option(
            "str",
            "The outcome, from the components' names, brackets, ``&``, ``|``, ``~``, ``^`` and the "
            "words and, or, not. Mixing words and signs needs brackets. A component that the rule "
            "leaves out still helps to fill in the others.",
        ),
    ]
    at_least: Annotated[
        int | None,
        Option("int", "Instead of `rule`: the outcome is having this many components, or more."),
    ]


class LogicalPrevalence(
    Model,
    specify=specify,
    options=RuleOptions,
    results=LogicalResults,
    posterior=PrevalencePosterior,
):
    """The prevalence of an outcome that is a rule over components, when some are missing.

    A missing component is data: the row counts for every pattern that it could have. This needs
    components to be missing at random, given the other components and the covariates.

    Parameters
    ----------
    endog : array_like
        From 2 to 12 yes/no columns, with NaN or a blank where one is missing. An array's columns
        are called ``y1``, ``y2`` and so on.
    exog : array_like, optional
        Covariates of the outcome's logit, with a constant column if one is wanted. None means an
        intercept alone.

    Notes
    -----
    The outcome's coefficients have plain names. The nuisance parameters are
    ``pattern[101]:<column>``. `predict` gives the probability of the outcome.

    Examples
    --------
    >>> from rrstats import LogicalPrevalence, datasets
    >>> untreated = LogicalPrevalence.from_formula(
    ...     "high_bp + medication ~ 1",
    ...     datasets.sleep_hypertension(),
    ...     rule="high_bp and not medication",
    ...     freq_weights="count",
    ... )
    >>> round(untreated.fit().prevalence()["estimate"].item(), 4)
    0.1317
    """

    if TYPE_CHECKING:

        def __init__(
            self, endog: Any, exog: Any = None, **options: Unpack[RuleOptions]
        ) -> None: ...

        @classmethod
        def from_formula(  # type: ignore[override]
            cls,
            formula: str,
            data: Any,
            subset: Any = None,
            *,
            eval_env: Any = 0,
            **options: Unpack[RuleOptions],
        ) -> Self: ...


class LogicalOrPrevalence(LogicalPrevalence, options=OrOptions):
    """The prevalence of having any of several components, when some are missing.

    This is `LogicalPrevalence` with ``at_least=1``.

    Parameters
    ----------
    endog : array_like
        From 2 to 12 yes/no columns, with NaN or a blank where one is missing. An array's columns
        are called ``y1``, ``y2`` and so on.
    exog : array_like, optional
        Covariates of the outcome's logit, with a constant column if one is wanted. None means an
        intercept alone.

    Examples
    --------
    >>> from rrstats import LogicalOrPrevalence, datasets
    >>> model = LogicalOrPrevalence.from_formula(
    ...     "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
    ... )
    >>> model.fit().prevalence().round(4)
         estimate  std_err  ci_lower  ci_upper
    all     0.549   0.0067    0.5358    0.5621
    """

    rule, at_least = None, 1

    if TYPE_CHECKING:

        def __init__(self, endog: Any, exog: Any = None, **options: Unpack[OrOptions]) -> None: ...

        @classmethod
        def from_formula(  # type: ignore[override]
            cls,
            formula: str,
            data: Any,
            subset: Any = None,
            *,
            eval_env: Any = 0,
            **options: Unpack[OrOptions],
        ) -> Self: ...
