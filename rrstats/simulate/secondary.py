"""Cohorts in which a new outcome is measured on a case-control sample."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats.base.errors import InputError, check_choice, check_probability
from rrstats.simulate import terms
from rrstats.simulate.arguments import named_numbers, whole_number
from rrstats.simulate.people import People


def secondary_outcome(
    people: int | pd.DataFrame,
    params: Mapping[str, float],
    *,
    case: float | Mapping[str, float],
    cases: int,
    controls: int | None = None,
    exposure: float | Mapping[str, float] | None = None,
    family: str = "binomial",
    sd: float = 1,
    seed: Any = None,
) -> pd.DataFrame:
    """A cohort for `SecondaryOutcome`, with the outcome measured on some cases and controls.

    Parameters
    ----------
    people : int or DataFrame
        The cohort's size, with standard normal covariates; or its covariates.
    params : dict
        The outcome's coefficients, which may involve ``case`` and ``exposure``, as in
        ``"exposure:case"``. `SecondaryOutcome` averages over case status, so it estimates these
        only if none involves ``case``. Otherwise its target is the `effect` that
        `planning.case_control_allocation` gives.
    case : float or dict
        The chance of being a case, or the coefficients of its logit.
    cases, controls : int
        How many of each are sampled, without replacement. By default, the same number.
    exposure : float or dict, optional
        Adds a yes/no column `exposure`, from its chance or the coefficients of its logit.
    family : {"binomial", "poisson", "gaussian"}
    sd : float
        A Gaussian outcome's standard deviation about its mean.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        The covariates, `case`, and `y`, which is NaN for those who were not sampled.

    Examples
    --------
    >>> from rrstats import SecondaryOutcome, simulate
    >>> cohort = simulate.secondary_outcome(
    ...     100_000, {"Intercept": -1, "exposure": 0.5}, exposure=0.3,
    ...     case={"Intercept": -1.4, "exposure": 0.7}, cases=10_000, controls=40_000, seed=0,
    ... )
    >>> results = SecondaryOutcome.from_formula("y ~ exposure", cohort, sampled_on="case").fit()
    >>> results.params.round(1).tolist()
    [-1.0, 0.5]
    """
    check_choice("family", family, ["binomial", "poisson", "gaussian"])
    if not isinstance(sd, numbers.Real) or not 0 < sd < np.inf:
        raise InputError(f"sd is {sd!r}. Give a positive number.")
    cases = whole_number("cases", cases)
    controls = cases if controls is None else whole_number("controls", controls)
    params = named_numbers("params", params)
    given = {"case": case} if exposure is None else {"exposure": exposure, "case": case}
    logits = {
        name: named_numbers(name, value)
        for name, value in given.items()
        if isinstance(value, Mapping | pd.Series)
    }
    named = [term for equation in (*logits.values(), params) for term in equation]
    cohort = People(people, terms.covariates_named(named, ["exposure", "case"]), seed)
    for name, value in given.items():
        if name in logits:
            cohort.add(name, cohort.draw(expit(cohort.predictor(logits[name]))))
        else:
            cohort.add(name, cohort.draw(check_probability(name, value)))

    rng, chosen = cohort.rng, []
    for status, (name, size) in enumerate({"controls": controls, "cases": cases}.items()):
        members = np.flatnonzero(cohort.columns["case"] == status)
        if size > len(members):
            raise InputError(
                f"This cohort has {len(members):,} {name}, and {size:,} were to be sampled. "
                "Sample fewer, or enlarge the cohort."
            )
        chosen.append(rng.choice(members, size, replace=False))
    sampled = np.concatenate(chosen)
    predictor, y = cohort.predictor(params)[sampled], np.full(cohort.size, np.nan)
    if family == "gaussian":
        y[sampled] = rng.normal(predictor, sd)
    elif family == "binomial":
        y[sampled] = rng.random(len(sampled)) < expit(predictor)
    elif predictor.max() > 40:
        raise InputError(f"Someone's log mean is {predictor.max():.3g}. Check the units of params.")
    else:
        y[sampled] = rng.poisson(np.exp(predictor))
    cohort.add("y", y)
    return cohort.frame()
