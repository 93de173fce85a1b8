"""Components of a logically defined outcome."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_probability
from rrstats.logical.patterns import MOST_COMPONENTS, component_bits
from rrstats.logical.rules import truth_table
from rrstats.simulate import terms
from rrstats.simulate.arguments import named_numbers
from rrstats.simulate.people import People

_BITS = re.compile("[01]+")
_NUISANCE = re.compile(r"pattern\[(.*?)\]:(.+)")


def logical_prevalence(
    people: int | pd.DataFrame,
    params: Mapping[str, float],
    *,
    components: Sequence[str],
    rule: str | None = None,
    at_least: int | None = None,
    missing: Any = 0,
    seed: Any = None,
) -> pd.DataFrame:
    """Yes/no components with gaps, for `LogicalPrevalence` and `LogicalOrPrevalence`.

    Parameters
    ----------
    people : int or DataFrame
        How many, with standard normal covariates; or their covariates.
    params : dict
        The share of people with each pattern, keyed like ``"101"``. Or the coefficients by their
        names in a fit, such as ``"Intercept"``, ``"age"`` and ``"pattern[101]:age"``. Those left
        out are zero.
    components : list of str
        The names of 2 to 12 columns.
    rule, at_least : str or int, optional
        The outcome that the coefficients describe, as for `LogicalPrevalence`. By default, having
        any component.
    missing : float, function or dict
        The chance that a component is blank; or a function from the complete frame to each row's
        chance; or a dict from component to either.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        The covariates, the components, and the `outcome` before anything was blanked.

    Examples
    --------
    >>> from rrstats import LogicalOrPrevalence, simulate
    >>> shares = {"00": 0.4, "01": 0.1, "10": 0.1, "11": 0.4}
    >>> people = simulate.logical_prevalence(
    ...     10_000, shares, components=["high_bp", "medication"], missing=0.3, seed=0
    ... )
    >>> results = LogicalOrPrevalence.from_formula("high_bp + medication ~ 1", people).fit()
    >>> round(results.prevalence()["estimate"].item(), 1)
    0.6
    """
    names = list(components) if np.ndim(components) == 1 else []
    if not 2 <= len(set(names)) == len(names) <= MOST_COMPONENTS:
        raise InputError(
            f"components is {components!r}. Give a list of 2 to {MOST_COMPONENTS} distinct names."
        )
    bits = component_bits(len(names))
    outcome, _ = truth_table(names, bits, rule, 1 if rule is at_least is None else at_least)
    params = named_numbers("params", params)
    if any(_BITS.fullmatch(str(key)) for key in params):
        rows = People(people, [], seed)
        pattern = rows.rng.choice(len(bits), rows.size, p=_shares(params, len(names)))
    else:
        main, nuisance = _equations(params, len(names))
        named = [term for equation in (main, *nuisance.values()) for term in equation]
        rows = People(people, terms.covariates_named(named), seed)
        pattern = _patterns(rows, outcome, main, nuisance)
    for name, present in zip(names, bits.T, strict=True):
        rows.add(name, present[pattern].astype(float))
    rows.add("outcome", outcome[pattern].astype(int))
    rows.blank(names, missing)
    return rows.frame()


def _number(pattern: Any, count: int) -> int:
    if not (isinstance(pattern, str) and _BITS.fullmatch(pattern) and len(pattern) == count):
        raise InputError(
            f"params has the pattern {pattern!r}. Write one 0 or 1 for each component, as "
            f"{'1'.zfill(count)!r}, and do not mix shares with coefficients."
        )
    return int(pattern, 2)


def _shares(params: Mapping[str, float], count: int) -> Array:
    shares = np.zeros(2**count)
    for pattern, share in params.items():
        shares[_number(pattern, count)] = check_probability(f"params[{pattern!r}]", share)
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"The patterns' shares sum to {shares.sum():.7g}. They must sum to 1.")
    return shares / shares.sum()


def _equations(
    params: Mapping[str, float], count: int
) -> tuple[dict[str, float], dict[int, dict[str, float]]]:
    """The outcome's coefficients, and each pattern's."""
    main: dict[str, float] = {}
    nuisance: dict[int, dict[str, float]] = {}
    for name, value in params.items():
        if found := _NUISANCE.fullmatch(str(name)):
            nuisance.setdefault(_number(found[1], count), {})[found[2]] = value
        else:
            main[name] = value
    return main, nuisance


def _patterns(
    rows: People,
    outcome: Array,
    main: Mapping[str, float],
    nuisance: Mapping[int, Mapping[str, float]],
) -> Array:
    """Draw the outcome, then a pattern within it: the largest log odds plus Gumbel noise."""
    has = rows.draw(expit(rows.predictor(main))) == 1
    pattern, best = np.zeros(rows.size, dtype=int), np.full(rows.size, -np.inf)

    def offer(candidate: Any, side: Any, log_odds: Any) -> None:
        score = log_odds + rows.rng.gumbel(size=rows.size)
        wins = (has == side) & (score > best)
        np.copyto(pattern, candidate, where=wins)
        np.copyto(best, score, where=wins)

    for side in (False, True):
        # The patterns without coefficients are equally likely, so they compete as one.
        if (plain := np.setdiff1d(np.flatnonzero(outcome == side), list(nuisance))).size:
            offer(rows.rng.choice(plain, rows.size), side, np.log(plain.size))
    for number, equation in nuisance.items():
        offer(number, outcome[number], rows.predictor(equation))
    return pattern
