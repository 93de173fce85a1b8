"""Surveys by randomized response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_choice, check_probability, listing, suggestion
from rrstats.base.specifying.links import BINARY_LINKS
from rrstats.randomized.answers import assign
from rrstats.simulate import terms
from rrstats.simulate.arguments import named_numbers
from rrstats.simulate.people import People

_PROPORTIONS = ("pi_a", "pi_b", "pi_ab")
_EQUATIONS = ("a", "b", "log_or")


def rr_binary(
    people: int | pd.DataFrame,
    params: float | Mapping[str, float],
    *,
    device: Any,
    device_by: str | None = None,
    link: str = "logit",
    seed: Any = None,
) -> pd.DataFrame:
    """Answers about one sensitive trait, for `RRBinary`.

    Parameters
    ----------
    people : int or DataFrame
        How many, with standard normal covariates; or their covariates.
    params : float or dict
        The prevalence, or the coefficients by their names in a fit. Those left out are zero.
    device : Device, tuple or dict
        As for `RRBinary`.
    device_by : str, optional
        The column of `people` that says which device each uses.
    link : {"logit", "probit", "cloglog"}
        The link that the coefficients are on.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        The covariates, the hidden `trait`, and `answer`. If anyone answers several times, the
        columns are `answer1`, `answer2` and so on.

    Examples
    --------
    >>> from rrstats import RRBinary, devices, simulate
    >>> survey = simulate.rr_binary(100_000, 0.2, device=devices.Warner(0.7), seed=0)
    >>> results = RRBinary.from_formula("answer ~ 1", survey, device=devices.Warner(0.7)).fit()
    >>> round(results.prevalence()["estimate"].item(), 1)
    0.2
    """
    check_choice("link", link, BINARY_LINKS)
    if isinstance(params, Mapping | pd.Series):
        params = named_numbers("params", params)
        rows = People(people, terms.covariates_named(params), seed)
        with np.errstate(over="ignore"):
            trait = rows.draw(BINARY_LINKS[link].inverse(rows.predictor(params)))
    else:
        rows = People(people, [], seed)
        trait = rows.draw(check_probability("The prevalence", params))
    rows.add("trait", trait)

    by = None
    if device_by is not None:
        if not isinstance(device_by, str) or device_by not in rows.columns:
            raise InputError(
                f"device_by must name a column of people. {suggestion(device_by, rows.columns)}"
            )
        by = pd.Series(rows.columns[device_by], name=device_by)
        if by.hasnans:
            raise InputError(f"The column {device_by!r} has missing values. Fill or drop them.")
    assignment = assign(device, by, rows.size)
    # Every device counts, so that the columns do not depend on which groups were drawn.
    offered = device.values() if isinstance(device, Mapping) else [device]
    most = max(len(each) if isinstance(each, tuple | list) else 1 for each in offered)
    for j in range(most):
        chances = [
            (each[j].yes_if_not, each[j].yes_if_trait) if j < len(each) else (np.nan, np.nan)
            for each in assignment.devices
        ]
        chance = np.array(chances)[assignment.group, trait]
        answer, unasked = rows.draw(chance), np.isnan(chance)
        rows.add(
            f"answer{j + 1}" if most > 1 else "answer",
            np.where(unasked, np.nan, answer) if unasked.any() else answer,
        )
    return rows.frame()


def rr_crossed(
    people: int | pd.DataFrame, params: Mapping[str, float], *, p: float, t: float, seed: Any = None
) -> pd.DataFrame:
    """Answers about two sensitive attributes, for `RRCrossed`.

    Parameters
    ----------
    people : int or DataFrame
        How many, with standard normal covariates; or their covariates.
    params : dict
        ``pi_a``, ``pi_b`` and ``pi_ab``. Or the coefficients by their names in a fit, such as
        ``"a:Intercept"``, ``"b:age"`` and ``"log_or:Intercept"``. Those left out are zero.
    p, t : float
        The decks, as for `RRCrossed`.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        The covariates, the hidden `a` and `b`, and the answers `first` and `second`.

    Examples
    --------
    >>> from rrstats import RRCrossed, simulate
    >>> truth = {"pi_a": 0.3, "pi_b": 0.4, "pi_ab": 0.2}
    >>> survey = simulate.rr_crossed(100_000, truth, p=0.7, t=0.7, seed=0)
    >>> results = RRCrossed.from_formula("first + second ~ 1", survey, p=0.7, t=0.7).fit()
    >>> results.measures()["estimate"].head(3).round(1).tolist()
    [0.3, 0.4, 0.2]
    """
    return _two_cards(people, params, p, t, seed, ("b", "a"))


def rr_simple(
    people: int | pd.DataFrame, params: Mapping[str, float], *, p: float, t: float, seed: Any = None
) -> pd.DataFrame:
    """Answers about two sensitive attributes, for `RRSimple`.

    Parameters
    ----------
    people : int or DataFrame
        As for `rr_crossed`.
    params : dict
        As for `rr_crossed`.
    p, t : float
        The decks, as for `RRSimple`.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        With the columns that `rr_crossed` gives.

    Examples
    --------
    >>> from rrstats import simulate
    >>> list(simulate.rr_simple(100, {"a:age": 0.5, "log_or:Intercept": 1}, p=0.7, t=0.7, seed=0))
    ['age', 'a', 'b', 'first', 'second']
    """
    return _two_cards(people, params, p, t, seed, ("a", "b"))


def _two_cards(
    people: Any, params: Any, p: float, t: float, seed: Any, denied: tuple[str, str]
) -> pd.DataFrame:
    """`denied` is the attribute on each deck's cards that say "I am not in"."""
    decks = check_probability("p", p), check_probability("t", t)
    params = named_numbers("params", params)
    equations = terms.by_prefix(params)
    if set(params) == set(_PROPORTIONS):
        rows = People(people, [], seed)
        a, b, both = _proportions(params)
    elif set(equations) <= set(_EQUATIONS) and all(":" in name for name in params):
        named = [term for equation in equations.values() for term in equation]
        rows = People(people, terms.covariates_named(named), seed)
        logit_a, logit_b, log_or = (rows.predictor(equations.get(k, {})) for k in _EQUATIONS)
        a, b = expit(logit_a), expit(logit_b)
        both = _both(a, b, log_or)
    else:
        raise InputError(
            f"params has {listing(params)}. Give pi_a, pi_b and pi_ab; or coefficients whose "
            "names start with 'a:', 'b:' or 'log_or:'."
        )
    place = rows.rng.random(rows.size)
    rows.add("a", (place < a).astype(int))
    rows.add("b", ((place < both) | (place >= 1 - b + both)).astype(int))
    for name, share, own, other in zip(("first", "second"), decks, "ab", denied, strict=True):
        rows.add(name, np.where(rows.draw(share), rows.columns[own], 1 - rows.columns[other]))
    return rows.frame()


def _proportions(params: Mapping[str, float]) -> tuple[Any, Any, Any]:
    a, b, both = (check_probability(name, params[name]) for name in _PROPORTIONS)
    least, most = max(a + b - 1, 0), min(a, b)
    if not least - 1e-12 <= both <= most + 1e-12:
        raise InputError(
            f"pi_ab is {both:g}, but with these pi_a and pi_b it must lie from {least:g} to "
            f"{most:g}."
        )
    return a, b, both


def _both(a: Array, b: Array, log_or: Array) -> Array:
    """P(both) from the margins and the odds ratio (Plackett 1965), without cancellation."""
    # A negative association with B is a positive one with its absence.
    negative = log_or < 0
    b, inverse = np.where(negative, 1 - b, b), np.exp(-np.abs(log_or))
    rest = 1 - inverse
    root = np.sqrt(inverse**2 + 2 * inverse * rest * (a + b - 2 * a * b) + (rest * (a - b)) ** 2)
    both = 2 * a * b / np.maximum(inverse + (a + b) * rest + root, 1e-300)
    return np.where(negative, a - both, both)
