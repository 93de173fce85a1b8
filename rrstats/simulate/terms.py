"""Linear predictors from coefficients that are named as a fit names them."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing, suggestion
from rrstats.base.reading.spellings import as_read

_COLON_OUTSIDE_BRACKETS = re.compile(r":(?![^\[]*\])")
_LEVEL = re.compile(r"(?:C\((.+)\)|(.+?))\[T\.(.*)\]")


def factors(term: Any) -> list[str]:
    """``"age:er[T.1]"`` has two factors, and ``"Intercept"`` or ``"const"`` none."""
    if not isinstance(term, str):
        raise InputError(f"A coefficient is named {term!r}. Name it as a fit does, such as 'age'.")
    parts = _COLON_OUTSIDE_BRACKETS.split(term)
    return [factor for factor in parts if factor not in ("Intercept", "const")]


def column_of(factor: str) -> str:
    level = _LEVEL.fullmatch(factor)
    return level[1] or level[2] if level else factor


def covariates_named(terms: Iterable[str], besides: Collection[str] = ()) -> list[str]:
    """The plain names that are terms by themselves.

    A name that is seen only in a product is likelier to be misspelt than to be a new covariate.
    """
    alone = [parts[0] for parts in map(factors, terms) if len(parts) == 1]
    return [name for name in dict.fromkeys(alone) if name.isidentifier() and name not in besides]


def product(parts: Iterable[str], columns: Mapping[str, Any], rows: int) -> Array:
    values = np.ones(rows)
    for factor in parts:
        values *= _values(factor, columns)
    return values


def linear_predictor(
    coefficients: Mapping[str, float], columns: Mapping[str, Any], rows: int
) -> Array:
    total = np.zeros(rows)
    for term, coefficient in coefficients.items():
        total += coefficient * product(factors(term), columns, rows)
    return total


def by_prefix(coefficients: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """Split ``{"a:age": 1}`` into ``{"a": {"age": 1}}``."""
    groups: dict[str, dict[str, float]] = {}
    for name, value in coefficients.items():
        prefix, _, term = str(name).partition(":")
        groups.setdefault(prefix, {})[term] = value
    return groups


def _values(factor: str, columns: Mapping[str, Any]) -> Array:
    name = factor if factor in columns else column_of(factor)
    if name not in columns:
        raise InputError(
            f"A coefficient names {factor!r}, but there is no column {name!r}. "
            + (f"{suggestion(name, columns)} " if len(columns) else "")
            + "A term is a column, a level as in 'region[T.west]', or their product with ':'. "
            "Give any other covariate as a column of your own."
        )
    if name != factor:
        return _indicator(columns[name], name, factor[factor.index("[T.") + 3 : -1])
    try:
        values = np.asarray(columns[name], dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"The column {name!r} is not all numbers. Name a level, as in '{name}[T.level]'."
        ) from None
    if not np.isfinite(values).all():
        raise InputError(f"The column {name!r} has missing or infinite values. Fill or drop them.")
    return values


def _indicator(column: Any, name: str, level: str) -> Array:
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        categorical = pd.Categorical(column)
        codes, levels = categorical.codes, categorical.categories
    else:
        codes, levels = pd.factorize(np.asarray(column))
    if (codes < 0).any():
        raise InputError(f"The column {name!r} has missing values. Fill or drop them.")
    spelt = [str(as_read(one)) for one in levels]
    wanted = np.array([level in (text, text.removesuffix(".0")) for text in spelt])
    if not wanted.any():
        raise InputError(
            f"The column {name!r} has no level {level!r}, only {listing(levels)}. Check its "
            "spelling. If the level is rare, make the column a categorical that lists it."
        )
    return wanted[codes]
