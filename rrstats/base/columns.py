"""Read one column: yes/no answers, numbers, or a factor."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing

YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
CASE_CONTROL = {**YES_NO, "case": 1, "control": 0}
_BLANKS = {"", "na", "n/a", "."}
_NEARLY_A_NUMBER = re.compile(r"\s*[<>=≤≥~$€£]*\s*[-+]?\d[\d.,\s]*[%+]?\s*")


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and value.strip().casefold() in _BLANKS


def _number(value: Any) -> float:
    if isinstance(value, str) and "_" in value:
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def is_numeric(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def factorize(column: pd.Series) -> tuple[Array, list[Any]]:
    """Codes and the levels in use, sorted unless the column has its own order. Blanks get -1."""
    if not is_categorical(column) and not is_numeric(column):
        column = column.astype(object)
    try:
        codes, uniques = pd.factorize(column, sort=True)
    except TypeError as error:
        raise InputError(
            f"Column {column.name!r} holds values that cannot be compared ({error}). "
            "Make them all numbers or all text."
        ) from error
    levels = uniques.tolist()
    kept = np.array([not _is_blank(level) for level in levels], dtype=bool)
    if not kept.all():
        codes = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
        levels = [level for level, keep in zip(levels, kept, strict=True) if keep]
    return codes, levels


def tidy_levels(levels: list[Any]) -> list[Any]:
    """Whole numbers as integers: a blank cell makes pandas hold 1 as 1.0."""
    whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    return [int(level) for level in levels] if whole else levels


def is_missing(column: pd.Series) -> Array:
    if is_numeric(column):
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return factorize(column)[0] < 0


def numbers(column: pd.Series, name: str) -> Array:
    """A column as floats, with NaN for blanks."""
    if is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, levels = factorize(column)
    values = np.array([_number(level) for level in levels] + [np.nan])
    if bad := [level for level, value in zip(levels, values, strict=False) if np.isnan(value)]:
        raise InputError(
            f"{name} must hold numbers, but has {listing(bad)}. Convert these to numbers with a "
            "decimal point, or leave them blank. For a factor, use C() in a formula."
        )
    return values[codes]


def numeric_matrix(table: pd.DataFrame, noun: str) -> Array:
    """A table as floats, without a copy where it holds them already."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in table.dtypes):
        return table.to_numpy(dtype=float)
    return np.column_stack([numbers(column, f"{noun} {name!r}") for name, column in table.items()])


def yes_no(column: pd.Series, words: Mapping[str, int] = YES_NO) -> Array:
    """A yes/no column as 1, 0 and NaN."""
    if is_numeric(column):
        values = numbers(column, "")
        bad = np.unique(values[(values != 0) & (values != 1) & ~np.isnan(values)]).tolist()
    else:
        codes, levels = factorize(column)
        read = [words.get(str(level).strip().casefold(), _number(level)) for level in levels]
        bad = [level for level, value in zip(levels, read, strict=True) if value not in (0, 1)]
        values = np.array([*read, np.nan], dtype=float)[codes]
    if bad:
        raise InputError(
            f"Column {column.name!r} must be a yes/no column, but holds {listing(bad)}. Recode it "
            "as 1 for yes and 0 for no (not 1/2), and leave codes for missing values blank."
        )
    return values


def for_formula(column: pd.Series, as_factor: bool) -> pd.Series:
    """A column in a type that patsy reads rightly. `as_factor` says that it stands in `C()`."""
    name = f"Column {column.name!r}"
    if is_numeric(column):
        # Wide types, so that I(age ** 2) does not wrap round in the int8 of a Stata file.
        kind = "f" if column.hasnans else column.dtype.kind
        dtype = {"b": bool, "i": np.int64, "u": np.int64}.get(kind)
        values = column.to_numpy(dtype) if dtype else numbers(column, name)
        return pd.Series(values, name=column.name)
    if column.dtype.kind in "mM":
        return column.reset_index(drop=True)
    codes, levels = factorize(column)
    if is_categorical(column):
        values = pd.Categorical.from_codes(codes, levels, ordered=column.cat.ordered)
        return pd.Series(values, name=column.name)
    if all(isinstance(level, bool | np.bool_) for level in levels) and (codes >= 0).all():
        return pd.Series(np.array(levels, dtype=bool)[codes], name=column.name)
    if not as_factor and _looks_numeric(levels):
        return pd.Series(numbers(column, name), name=column.name)
    return pd.Series(np.array([*levels, None], dtype=object)[codes], name=column.name, dtype=object)


def numbers_as_text(levels: list[Any]) -> bool:
    """Whether these are all numbers, and some are held as text."""
    texts = [level for level in levels if isinstance(level, str)]
    return bool(texts) and not np.isnan([_number(level) for level in levels]).any()


def _looks_numeric(levels: list[Any]) -> bool:
    """Whether most of a text column's values are numbers, or nearly so."""
    numeric = [
        not isinstance(level, bool)
        and (not np.isnan(_number(level)) or bool(_NEARLY_A_NUMBER.fullmatch(str(level))))
        for level in levels
    ]
    return 2 * sum(numeric) > len(levels)


def check_weights(values: Array, name: str, whole: bool) -> None:
    known = values[~np.isnan(values)]
    if (bad := known[(known < 0) | np.isinf(known)]).size:
        raise InputError(
            f"{name} is negative or infinite in {counted(bad.size, 'row')} "
            f"({listing(np.unique(bad))}). Correct them, or use 0 to leave a row out."
        )
    if whole and (bad := known[np.abs(known - np.round(known)) > 1e-6]).size:
        raise InputError(
            f"{name} counts people, so it must be whole numbers, not {listing(np.unique(bad), 3)}. "
            "Pass sampling weights as weights=, or the standard errors would be wrong."
        )
