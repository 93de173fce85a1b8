"""Read one column: yes/no answers, numbers, or a factor."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.numerals import plain_number, read_numbers

YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
CASE_CONTROL = {**YES_NO, "case": 1, "control": 0}
_BLANKS = {"", "na", "n/a", "."}
_INVISIBLE = "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
# Whole numbers within this span are counted, which is several times faster than hashing them.
_COUNTED_SPAN = 1 << 16


def unpadded(value: Any) -> Any:
    return value.strip().strip(_INVISIBLE).strip() if isinstance(value, str) else value


def _is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return unpadded(value).casefold() in _BLANKS
    return isinstance(value, StataMissingValue)


def _is_native(column: pd.Series, kinds: str = "biuf") -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind in kinds


def is_numeric(column: pd.Series) -> bool:
    if isinstance(column.dtype, np.dtype):
        return column.dtype.kind in "biuf"
    return types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)


def is_categorical(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def _objects(values: Iterable[Any]) -> Array:
    return np.fromiter(values, dtype=object)


def in_use(codes: Array, levels: Any) -> tuple[Array, list[Any]]:
    """Codes and levels, without the levels that no row has."""
    used = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    if not used.all():
        codes = np.append(np.cumsum(used) - 1, -1)[codes]
    return codes, [levels[j] for j in np.flatnonzero(used)]


def factorize_numbers(values: Array) -> tuple[Array, list[Any]]:
    """Codes and sorted levels of an array of numbers. NaN gets -1."""
    if values.size and values.dtype.kind in "if":
        low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if high - low < min(_COUNTED_SPAN, 4 * values.size) and abs(low) < 1e6:
            filled = np.fmax(values, low - 1, dtype=float)
            whole = filled.astype(np.intp)
            if (whole == filled).all():
                whole -= int(low)
                return in_use(whole, np.arange(low, high + 1).astype(values.dtype).tolist())
    codes, uniques = pd.factorize(values, sort=True)
    return codes, uniques.tolist()


def relabel(codes: Array, labels: list[Any], sort: bool, name: Any) -> tuple[Array, list[Any]]:
    """Give each level a new label, merging those that share one. None means missing."""
    try:
        moved, levels = pd.factorize(_objects(labels), sort=sort)
    except TypeError as error:
        raise _incomparable(name, error) from error
    return np.append(moved, -1)[codes], levels.tolist()


def _incomparable(name: Any, error: TypeError) -> InputError:
    return InputError(
        f"Column {name!r} holds values that cannot be compared ({error}). "
        "Make them all numbers or all text."
    )


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    """As `factorize`, with every level as it is spelt."""
    if _is_native(column):
        return factorize_numbers(column.to_numpy())
    typed = is_categorical(column) or is_numeric(column)
    typed = typed or isinstance(column.dtype, pd.StringDtype)
    try:
        codes, uniques = pd.factorize(column.array if typed else column.to_numpy(dtype=object))
    except TypeError as error:
        raise _incomparable(column.name, error) from error
    labels = [None if _is_blank(level) else level for level in uniques.tolist()]
    if not is_categorical(column):
        return relabel(codes, labels, True, column.name)
    order = np.argsort(uniques.codes)
    codes = np.append(np.argsort(order), -1)[codes]
    return relabel(codes, [labels[j] for j in order], False, column.name)


def merge_spellings(
    codes: Array, levels: list[Any], sort: bool, name: Any, keep: Collection[str] = ()
) -> tuple[Array, list[Any]]:
    """Trim every level but those in `keep`. The text "1" beside the number 1 is that number."""
    written = {f"{level:.15g}": level for level in levels if type(level) in (int, float)}
    labels = [
        level if level in keep else written.get(unpadded(level), unpadded(level))
        for level in levels
    ]
    return (codes, levels) if labels == levels else relabel(codes, labels, sort, name)


def factorize(column: pd.Series) -> tuple[Array, list[Any]]:
    """Codes and the levels in use, sorted unless the column has its own order. Blanks get -1."""
    codes, levels = distinct(column)
    if is_numeric(column):
        return codes, levels
    return merge_spellings(codes, levels, not is_categorical(column), column.name)


def tidy_levels(levels: list[Any]) -> list[Any]:
    """Whole numbers as integers: a blank cell makes pandas hold 1 as 1.0."""
    whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    return [int(level) for level in levels] if whole else levels


def by_level(given: Mapping[Any, Any], name: str) -> dict[Any, Any]:
    """An option's values by level, with the keys trimmed as the levels are."""
    found = {unpadded(key): value for key, value in given.items()}
    if len(found) < len(given):
        raise InputError(
            f"{name} has keys that differ only in padding, among {listing(given, 12)}. "
            "They are one level: give it once."
        )
    return found


def case_clashes(levels: Iterable[Any]) -> list[str]:
    """The levels that differ from another only in letter case."""
    spellings: dict[str, dict[str, None]] = {}
    for level in levels:
        if isinstance(level, str):
            text = unpadded(level)
            spellings.setdefault(text.casefold(), {})[text] = None
    return [text for group in spellings.values() if len(group) > 1 for text in group]


def check_case(column: pd.Series, levels: Iterable[Any]) -> None:
    """Warn, and do not merge: "Male" and "male" are one level, but "AA" and "Aa" are two."""
    if not getattr(column.dtype, "ordered", False) and (clashing := case_clashes(levels)):
        warn(
            f"Column {column.name!r} has the spellings {listing(clashing, 12)}, which differ only "
            "in letter case, and are treated as different levels. If they are the same, spell "
            "each one way, as with .str.lower(). If not, make the column an ordered Categorical.",
            UserWarning,
        )


def labels(column: pd.Series) -> tuple[Array, list[Any]]:
    """`factorize` for a column that names groups."""
    codes, levels = factorize(column)
    if not is_numeric(column):
        check_case(column, levels)
    return codes, tidy_levels(levels)


def is_missing(column: pd.Series) -> Array:
    if _is_native(column, "biu"):
        return np.zeros(len(column), dtype=bool)
    return np.isnan(numbers(column, "")) if is_numeric(column) else distinct(column)[0] < 0


def numbers(column: pd.Series, name: str) -> Array:
    """A column as floats, with NaN for blanks."""
    if _is_native(column):
        return np.asarray(column.values, dtype=float)
    if is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, levels = distinct(column)
    return np.append(read_numbers(levels, name), np.nan)[codes]


def numeric_matrix(table: pd.DataFrame, noun: str) -> Array:
    """A table as floats, without a copy where it holds them already."""
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in table.dtypes):
        return table.to_numpy(dtype=float)
    return np.array([numbers(column, f"{noun} {name!r}") for name, column in table.items()]).T


def _yes_no_level(level: Any, words: Mapping[str, int]) -> float:
    text = unpadded(str(level)).casefold()
    # A spreadsheet with decimal commas writes 1.0 as 1,0.
    return words.get(text, plain_number(text[0] if text[1:] in (",0", ",00") else text))


def yes_no(column: pd.Series, words: Mapping[str, int] = YES_NO) -> Array:
    """A yes/no column as 1, 0 and NaN."""
    if is_numeric(column):
        values = numbers(column, "")
        other = (values != 0) & (values != 1) & (values == values)
        bad = np.unique(values[other]).tolist() if other.any() else []
    else:
        codes, levels = distinct(column)
        read = [_yes_no_level(level, words) for level in levels]
        bad = [level for level, value in zip(levels, read, strict=True) if value not in (0, 1)]
        values = np.array([*read, np.nan], dtype=float)[codes]
    if bad:
        raise InputError(
            f"Column {column.name!r} must be a yes/no column, but holds {listing(bad)}. Recode it "
            "as 1 for yes and 0 for no (not 1/2), and leave codes for missing values blank."
        )
    return values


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
