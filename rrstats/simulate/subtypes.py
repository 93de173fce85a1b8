"""Case-control studies of a disease with subtypes."""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.errors import InputError
from rrstats.base.limits import check_memory
from rrstats.base.reading.columns import CASE_CONTROL, yes_no
from rrstats.simulate import terms
from rrstats.simulate.arguments import generator, named_numbers, whole_number
from rrstats.simulate.people import People, choose
from rrstats.subtypes.characteristics import MOST_SUBTYPES

_PEOPLE_AT_ONCE = 1 << 17
_MOST_PEOPLE = 10**8


def two_stage_polytomous(
    cases: int,
    params: Mapping[str, float],
    *,
    characteristics: Mapping[str, int | Sequence[Any]],
    controls: int | None = None,
    baseline: Mapping[str, float] | None = None,
    covariates: Callable[[np.random.Generator, int], Any] | pd.DataFrame | None = None,
    missing: Any = 0,
    seed: Any = None,
) -> pd.DataFrame:
    """A case-control study for `TwoStagePolytomous`, sampled from a fresh population.

    People are drawn, and given a subtype or none by the polytomous model, until there are enough
    cases and controls. Nobody is sampled twice.

    Parameters
    ----------
    cases : int
        How many cases there are.
    params : dict
        The second-stage parameters, by their names in a fit: ``"age"``, ``"age:er[T.1]"``, or
        ``"age:grade"`` for a trend. Those left out are zero.
    characteristics : dict
        Each one's levels, or their number: 3 means 0, 1 and 2.
    controls : int, optional
        By default, as many as `cases`.
    baseline : dict, optional
        The log odds of each subtype in the population, at covariates of zero, in terms such as
        ``"Intercept"``, ``"er[T.1]"`` and ``"er[T.1]:pr[T.1]"``. The default ``"Intercept"``
        gives 10% of those people the disease.
    covariates : function or DataFrame, optional
        ``covariates(rng, size)`` returns a frame of that many people. A frame is a population,
        drawn from with replacement. By default, covariates are standard normal.
    missing : float, function or dict
        The chance that a case's characteristic is blank; or a function from the complete frame
        to each row's chance; or a dict from characteristic to either.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    DataFrame
        The covariates, `case` and the characteristics. The cases come first.

    Examples
    --------
    >>> from rrstats import TwoStagePolytomous, simulate
    >>> study = simulate.two_stage_polytomous(
    ...     5000, {"x": 0.3, "x:er[T.1]": 0.5}, characteristics={"er": 2}, seed=0
    ... )
    >>> model = TwoStagePolytomous.from_formula("case ~ x", study, characteristics=["er"])
    >>> model.fit().params.round(1).tolist()
    [0.3, 0.5]
    """
    cases = whole_number("cases", cases)
    controls = cases if controls is None else whole_number("controls", controls)
    population = _Population(params, _subtypes(characteristics), baseline, covariates)
    rng = generator(seed)
    sample, subtype = population.sample(cases, controls, rng)
    people = People(sample, [], rng)
    people.add("case", np.repeat([1, 0], [cases, controls]))
    for name, column in population.subtypes.items():
        codes = np.append(column.codes[subtype], np.full(controls, -1))
        if column.categories.dtype.kind in "iuf":
            people.add(name, np.append(column.categories, np.nan)[codes])
        else:
            people.add(name, pd.Categorical.from_codes(codes, dtype=column.dtype))
    people.blank(list(population.subtypes), missing)
    return people.frame()


def genotypes(case: Any, variants: int, *, odds_ratio: float = 1, seed: Any = None) -> Array:
    """Independent variants for `score_scan`, with the same odds ratio for every subtype.

    Parameters
    ----------
    case : array_like
        Each person's case status.
    variants : int
        How many. Their allele frequencies among controls are uniform from 0.1 to 0.5.
    odds_ratio : float
        For each copy of the allele.
    seed : int or Generator, optional
        It makes the result repeatable.

    Returns
    -------
    ndarray
        People by variants: 0, 1 or 2, in one byte each.

    Examples
    --------
    >>> from rrstats import simulate
    >>> simulate.genotypes([1, 1, 0, 0], 3, seed=0).shape
    (4, 3)
    """
    status = yes_no(pd.Series(case, name="case"), CASE_CONTROL)
    if np.isnan(status).any():
        raise InputError("case is missing for some people. Drop them first.")
    if not isinstance(odds_ratio, numbers.Real) or not 0 < odds_ratio < np.inf:
        raise InputError(f"odds_ratio is {odds_ratio!r}. Give a positive number; 1 is no effect.")
    rng = generator(seed)
    variants = whole_number("variants", variants)
    check_memory(variants * len(status) / 8, "The genotypes", "Make fewer variants at a time.")
    frequencies = rng.uniform(0.1, 0.5, variants)
    chances = expit(logit(frequencies)[:, None] + [0, math.log(odds_ratio)])
    copies, group = np.empty((len(chances), len(status)), np.int8), status.astype(int)
    for row, chance in zip(copies, chances, strict=True):
        row[:] = (rng.random((2, len(group))) < chance[group]).sum(axis=0)
    return copies.T


def _subtypes(characteristics: Any) -> dict[str, pd.Categorical]:
    """Each subtype's level of each characteristic."""
    if not isinstance(characteristics, Mapping) or not characteristics:
        raise InputError(
            f"characteristics is {characteristics!r}. Give each one's levels or their number, as "
            "{'er': 2, 'grade': [1, 2, 3]}."
        )
    levels = {}
    for name, given in characteristics.items():
        if not np.ndim(given):
            given = range(whole_number(f"characteristics[{name!r}]", given, 2))
        levels[name] = pd.Index(given)
        if len(given) < 2 or not levels[name].is_unique or levels[name].hasnans:
            raise InputError(f"{name!r} has the levels {given!r}. Give two or more that differ.")
    shape = [len(each) for each in levels.values()]
    if math.prod(shape) > MOST_SUBTYPES:
        raise InputError(
            f"The characteristics define {math.prod(shape):,} subtypes, and the limit is "
            f"{MOST_SUBTYPES:,}. Use fewer levels."
        )
    grid = np.indices(shape).reshape(len(shape), -1)
    return {
        name: pd.Categorical.from_codes(codes, each, validate=False)
        for (name, each), codes in zip(levels.items(), grid, strict=True)
    }


class _Population:
    """`slopes` maps a product of covariates to its log odds ratio for each subtype."""

    def __init__(
        self, params: Any, subtypes: dict[str, pd.Categorical], baseline: Any, covariates: Any
    ) -> None:
        if not (covariates is None or callable(covariates) or isinstance(covariates, pd.DataFrame)):
            raise InputError("covariates must be a DataFrame, or a function of (rng, size).")
        self.subtypes, self._covariates = subtypes, covariates
        count = len(next(iter(subtypes.values())))
        params = named_numbers("params", params)
        self._names = terms.covariates_named(params, subtypes)
        self._slopes: dict[tuple[str, ...], Any] = {}
        for term, value in params.items():
            parts = terms.factors(term)
            own = tuple(part for part in parts if terms.column_of(part) not in subtypes)
            if not own:
                raise InputError(f"params has {term!r}, with no covariate. Move it to baseline.")
            contrast = terms.product([part for part in parts if part not in own], subtypes, count)
            self._slopes[own] = self._slopes.get(own, 0) + value * contrast
        if not params:
            raise InputError("params is empty. Name a covariate, as {'x': 0} for no effect.")
        baseline = named_numbers("baseline", {} if baseline is None else baseline)
        self._intercepts = terms.linear_predictor(baseline, subtypes, count)
        if all(map(terms.factors, baseline)):
            self._intercepts += logit(0.1) - np.logaddexp.reduce(self._intercepts)

    def sample(
        self, cases: int, controls: int, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, Array]:
        """The covariates of the first cases and then the first controls, and the subtypes."""
        wanted, expected, drawn = np.array([cases, controls]), np.zeros(2), 0
        lacking, size = wanted.copy(), cases + controls
        chosen: tuple[list[dict[str, Any]], ...] = ([], [])
        subtypes = []
        while lacking.any():
            people = self._people(min(size, _PEOPLE_AT_ONCE), rng)
            x = np.column_stack(
                [terms.product(k, people.columns, people.size) for k in self._slopes]
            )
            risk = self._risk(x)
            ill = people.draw(risk) == 1
            rows = [np.flatnonzero(ill)[: lacking[0]], np.flatnonzero(~ill)[: lacking[1]]]
            subtypes += [choose(rng, odds) for odds in self._odds(x[rows[0]])]
            for group, at in zip(chosen, rows, strict=True):
                group.append({name: column[at] for name, column in people.columns.items()})
            lacking -= [len(at) for at in rows]
            drawn += people.size
            expected += [risk.sum(), (1 - risk).sum()]
            needed = drawn * lacking / np.maximum(expected, 1e-100)
            if needed.max() > _MOST_PEOPLE and drawn > 10_000:
                raise InputError(
                    f"The risk of disease averages {expected[0] / drawn:.3g}, so finding enough "
                    f"{['cases', 'controls'][needed.argmax()]} would take over {_MOST_PEOPLE:,} "
                    "people. Change baseline's 'Intercept', or centre the covariates."
                )
            size = int(1.1 * needed.max()) + 100
        parts = [*chosen[0], *chosen[1]]
        columns = {name: _joined([part[name] for part in parts]) for name in parts[0]}
        return pd.DataFrame(columns), np.concatenate(subtypes)

    def _people(self, size: int, rng: np.random.Generator) -> People:
        if self._covariates is None:
            return People(size, self._names, rng)
        if not callable(self._covariates):
            pool = People(self._covariates, [], rng)
            # A level may be missing from one draw, so the whole pool says which levels exist.
            text = [name for name, kind in self._covariates.dtypes.items() if kind.kind == "O"]
            frame = self._covariates.astype(dict.fromkeys(text, "category"))
            return People(frame.iloc[rng.integers(pool.size, size=size)], [], rng)
        frame = self._covariates(rng, size)
        if not isinstance(frame, pd.DataFrame) or len(frame) != size:
            raise InputError("covariates(rng, size) must return a DataFrame with size rows.")
        return People(frame, [], rng)

    def _odds(self, x: Array) -> Iterator[Array]:
        """People by subtypes, a block at a time."""
        slopes = np.array(list(self._slopes.values()))
        for rows in row_blocks(len(x), len(self._intercepts)):
            odds = x[rows] @ slopes
            odds += self._intercepts
            if odds.max() > 600:
                raise InputError(
                    f"Someone's log odds of disease are {odds.max():.3g}. Check the units of "
                    "params."
                )
            yield np.exp(odds, out=odds)

    def _risk(self, x: Array) -> Array:
        ones = np.ones(len(self._intercepts))
        odds = np.concatenate([block @ ones for block in self._odds(x)])
        return odds / (1 + odds)


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    return pd.concat(map(pd.Series, parts), ignore_index=True)
