"""A column that a formula uses, in the type that it means."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, Rows
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.reading import columns, spellings
from rrstats.base.reading.numerals import (
    groups_by_points,
    looks_numeric,
    plain_number,
    read_numbers,
    refuse_lists,
)

# Up to these many levels, a categorical's numbers are codes, and text such as "10-19" is a band.
_MOST_CODES, _MOST_BANDS = 10, 20
_STARTS_WITH_A_NUMBER = re.compile(r"\W{0,2}\d")


@dataclass(frozen=True)
class Factor:
    """Each row's level, or -1. If `declared`, the levels and their order are the caller's."""

    codes: Array
    levels: list[Any]
    declared: bool = False
    ordered: bool = False

    def objects(self) -> Array:
        return np.fromiter([*self.levels, None], dtype=object)[self.codes]


Values: TypeAlias = Array | Factor | pd.Series


def as_series(values: Values, name: str) -> pd.Series:
    """What the code in a formula is given. It is a copy, which that code may change."""
    if not isinstance(values, Factor):
        return pd.Series(values, name=name, copy=True)
    if values.declared:
        categories = pd.Categorical.from_codes(values.codes, values.levels, values.ordered)
        return pd.Series(categories, name=name)
    return pd.Series(values.objects(), name=name, dtype=object)


class Variable:
    """One column, whose text is hashed only once.

    Parameters
    ----------
    as_factor
        It stands in `C()` or is compared with text, so its text is not to be read as numbers.
    texts
        The texts that the formula quotes.

    Attributes
    ----------
    grouped
        `take` read it as numbers whose thousands are marked by points.
    """

    def __init__(self, column: pd.Series, as_factor: bool, texts: Collection[str]) -> None:
        self._column, self._as_factor, self._texts = column, as_factor, texts
        self._name = f"Column {column.name!r}"
        self.grouped = False
        self._factor: tuple[Array, list[Any]] | None = None
        if columns.is_numeric(column):
            self.missing = columns.is_missing(column)
        elif column.dtype.kind in "mM":
            self.missing = column.isna().to_numpy()
        else:
            self._factor = columns.distinct(column)
            self.missing = self._factor[0] < 0

    def take(self, rows: Rows) -> Values:
        """These rows, in the type that their values show."""
        column = self._column
        if column.dtype.kind in "mM":
            return column.iloc[rows].reset_index(drop=True)
        if self._factor is None:
            return self._numbers(rows)
        codes, levels = columns.in_use(self._factor[0][rows], self._factor[1])
        complete, declared = bool((codes >= 0).all()), columns.is_categorical(column)
        kinds = {type(level) for level in levels}
        if complete and not declared and kinds <= {bool, np.bool_}:
            return np.array(levels, dtype=bool)[codes]
        if complete and not declared and self._as_factor and kinds == {int}:
            return np.array(levels)[codes]
        if not self._as_factor and declared:
            _doubt_categories(levels, column.dtype.ordered, self._name)
        elif not self._as_factor and looks_numeric(levels):
            refuse_lists(levels, self._name)
            self.grouped = groups_by_points(self._factor[1])
            return np.append(read_numbers(levels, self._name, self.grouped), np.nan)[codes]
        return self._text(codes, levels, declared)

    def like(self, rows: Rows, kind: str, categories: list[Any], ordered: bool) -> Values:
        """These rows of new data, in the type that the fitted rows had."""
        if kind == "date":
            return self._dates(rows)
        column = self._column.iloc[rows]
        if kind == "boolean":
            return columns.yes_no(column) == 1
        if kind == "grouped" and self._factor is not None:
            codes, levels = columns.in_use(self._factor[0][rows], self._factor[1])
            return np.append(read_numbers(levels, self._name, grouped=True), np.nan)[codes]
        if kind in ("integer", "float", "grouped"):
            values = columns.numbers(column, self._name)
            whole = kind == "integer" and ((np.abs(values) < 2**53) & (values == values.round()))
            return values.astype(np.int64) if np.all(whole) else values
        codes, levels = columns.distinct(column)
        if kind == "category":
            at = match_levels(columns.tidy_levels(levels), categories, self._name)
            return Factor(at[codes], categories, True, ordered)
        if kind == "text" and columns.is_numeric(column):
            levels = [str(level) for level in columns.tidy_levels(levels)]
        return self._text(codes, levels, False)

    def _numbers(self, rows: Rows) -> Array:
        # Wide types, so that I(age ** 2) does not wrap round in the int8 of a Stata file.
        column = self._column
        dtype = {"b": bool, "i": np.int64, "u": np.int64}.get(column.dtype.kind)
        if dtype is None or self.missing[rows].any():
            return columns.numbers(column, self._name)[rows]
        return np.asarray(column.values[rows], dtype=dtype)

    def _dates(self, rows: Rows) -> pd.Series:
        if self._column.dtype.kind not in "mM":
            raise InputError(
                f"{self._name} held dates or durations in the fitted rows. Convert it with "
                "pandas.to_datetime or to_timedelta."
            )
        return self._column.iloc[rows].reset_index(drop=True)

    def _text(self, codes: Array, levels: list[Any], declared: bool) -> Factor:
        column, texts = self._column, self._texts
        # Code sees the text as it is, unless padding alone would hide it from a quoted text.
        spelt = [
            spellings.unpadded(level)
            if level not in texts and spellings.unpadded(level) in texts
            else level
            for level in levels
        ]
        if spelt != levels:
            codes, levels = columns.relabel(codes, spelt, not declared, column.name)
        present = {spellings.gist(level) for level in levels if isinstance(level, str)}
        quoted = [text for text in texts if spellings.gist(text) in present]
        spellings.check_spellings(column, [*levels, *sorted(quoted)])
        return Factor(codes, levels, declared, declared and column.dtype.ordered)


def _doubt_categories(levels: list[Any], ordered: bool, name: str) -> None:
    """Warn of one that may be a measurement: Stata makes such by labelling 99 "refused"."""
    texts = [level for level in levels if isinstance(level, str)]
    meant = all(text.strip().isdigit() for text in texts) or (ordered and texts == levels)
    if len(levels) > _MOST_CODES and not meant and looks_numeric(levels):
        warn(
            f"{name} is a categorical with {len(levels):,} levels, and is fitted as a factor, but "
            f"most are numbers ({listing([*texts[-2:], levels[0]])}). If it is a measurement, "
            "convert it with pandas.to_numeric. If it is a factor, write C() around it.",
            UserWarning,
        )


def doubt_text(levels: list[Any], name: str, remedy: str = "write C() around the column") -> None:
    """Warn of a factor that may be a measurement with its unit, or a date."""
    if len(levels) > _MOST_BANDS:
        numbered = sum(bool(_STARTS_WITH_A_NUMBER.match(str(level))) for level in levels)
        if 2 * numbered > len(levels):
            warn(
                f"{name} holds text with {len(levels):,} levels, most of which start with a "
                f"number ({listing(levels, 3)}). If they are measurements or dates, convert them "
                f"to numbers. If they are a factor, {remedy}.",
                UserWarning,
            )


def _spelling(level: Any) -> Any:
    number = plain_number(level)
    return spellings.unpadded(str(level)) if np.isnan(number) else number


def match_levels(found: list[Any], known: list[Any], name: str) -> Array:
    """Where each level stands among the known ones, followed by -1 for a missing value."""
    place = {level: j for j, level in enumerate(known)}
    if any(level not in place for level in found):
        alike: dict[Any, list[int]] = {}
        for j, level in enumerate(known):
            alike.setdefault(_spelling(level), []).append(j)
        for level in found:
            if len(at := alike.get(_spelling(level), [])) == 1:
                place.setdefault(level, at[0])
    if unseen := [level for level in found if level not in place]:
        raise InputError(
            f"{name} has {listing(unseen)}, which the model's levels lack. "
            f"Use only {listing(known, 12)}."
        )
    return np.array([*(place[level] for level in found), -1])
