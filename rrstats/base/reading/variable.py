"""A column that a formula uses, in the type that it means."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, Rows
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.reading import columns, doubts, spellings
from rrstats.base.reading.numerals import (
    MOST_CODES,
    are_bands,
    groups_by_points,
    looks_numeric,
    read_numbers,
    refuse_lists,
)

# Up to this many levels, text such as "10-19" is a band.
_MOST_BANDS = 20
_STARTS_WITH_A_NUMBER = re.compile(r"\W{0,2}\d")


@dataclass(frozen=True)
class Factor:
    """Each row's level, or -1. If `declared`, the levels and their order are the caller's.

    `absent` are levels that only the column's other rows have.
    """

    codes: Array
    levels: list[Any]
    declared: bool = False
    ordered: bool = False
    absent: list[Any] = field(default_factory=list)

    @property
    def is_condition(self) -> bool:
        return bool(self.levels) and all(isinstance(each, bool | np.bool_) for each in self.levels)

    def objects(self, gap: Any = None) -> Array:
        return np.fromiter([*self.levels, gap], dtype=object)[self.codes]


Values: TypeAlias = Array | Factor | pd.Series


def take(values: Any, rows: Rows) -> Any:
    if isinstance(values, Factor):
        return replace(values, codes=values.codes[rows], absent=[])
    return (
        values.iloc[rows].reset_index(drop=True) if isinstance(values, pd.Series) else values[rows]
    )


def as_series(values: Values, name: str) -> pd.Series:
    """What the code in a formula is given. It is a copy, which that code may change."""
    if not isinstance(values, Factor):
        return pd.Series(values, name=name, copy=True)
    if values.is_condition and not values.declared:
        answers = np.array([*values.levels, False], dtype=bool)[values.codes]
        return pd.Series(pd.arrays.BooleanArray(answers, values.codes < 0), name=name)
    if values.declared:
        categories = pd.Categorical.from_codes(values.codes, values.levels, values.ordered)
        return pd.Series(categories, name=name)
    return pd.Series(values.objects(np.nan), name=name, dtype=object)


class Variable:
    """One column, whose text is hashed only once.

    Parameters
    ----------
    as_factor
        It stands in `C()` or is compared with text, so its text is not to be read as numbers.
    texts
        The texts that the formula quotes.
    asked
        Those that it compares with this column. One such as "N/A" is then an answer, and no gap.
    cutoffs
        The numbers by which it picks out codes for missing in this column.
    recased
        It puts the text in one letter case.

    Attributes
    ----------
    grouped
        `take` read it as numbers whose thousands are marked by points.
    """

    def __init__(
        self,
        column: pd.Series,
        as_factor: bool,
        texts: Collection[str],
        asked: Collection[str],
        cutoffs: Collection[float],
        recased: bool,
    ) -> None:
        self._cutoffs, self._recased = cutoffs, recased
        self._column, self._as_factor, self._texts, self._asked = column, as_factor, texts, asked
        self._name = f"Column {column.name!r}"
        self.grouped = False
        self._factor: tuple[Array, list[Any]] | None = None
        self._numerals: list[Any] = []
        if columns.is_numeric(column):
            self.missing = columns.is_missing(column)
        elif column.dtype.kind in "mM":
            self.missing = column.isna().to_numpy()
        else:
            self._factor = codes, levels = columns.distinct(column, asked)
            self.missing = codes < 0
            if asked and (blank := [j for j, each in enumerate(levels) if columns.is_blank(each)]):
                self.missing |= np.isin(codes, blank)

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
        if not declared and kinds <= {bool, np.bool_}:
            return np.array(levels, dtype=bool)[codes] if complete else Factor(codes, levels)
        if complete and not declared and self._as_factor and kinds == {int}:
            return np.array(levels)[codes]
        if not self._as_factor and not declared and looks_numeric(levels) and not are_bands(levels):
            refuse_lists(levels, self._name)
            self.grouped, self._numerals = groups_by_points(self._factor[1]), levels
            return np.append(read_numbers(levels, self._name, self.grouped), np.nan)[codes]
        made = self._text(codes, levels, declared)
        if len(levels) == len(self._factor[1]):
            return made
        return replace(made, absent=list(set(self._factor[1]) - set(levels)))

    def doubt(self, values: Values, rows: Rows, computed: bool, bare: bool = False) -> None:
        """Warn of whatever was guessed in taking these `values`, of which `rows` are used.

        The column is `computed` on, or is a `bare` term, or both.
        """
        if isinstance(values, Factor):
            levels = values.levels
            if bare and values.declared and not self._as_factor:
                _doubt_categories(levels, values.ordered, self._name)
            # As a level of its own it shows in the summary, unless it is NaN that became text.
            unknown = doubts.unknown_labels(levels) if computed else {"nan", "<NA>"} & {*levels}
            if unknown := [label for label in unknown if label not in self._texts]:
                used = columns.in_use(values.codes[rows], levels)[1]
                if unknown := [label for label in unknown if label in used]:
                    warn(
                        f"{self._name} has {listing(unknown)}, which is taken as an answer like "
                        "any other. If it means missing, blank it first, as with "
                        f".mask(column.isin([{listing(unknown)}])).",
                        UserWarning,
                    )
        elif values.dtype.kind in "iuf" and (computed or bare):
            doubts.doubt_column(values[rows], self._name, self._cutoffs)
            if bare:
                doubt_trend(self._numerals, self._name)

    def like(self, kind: str, categories: list[Any], ordered: bool, coded: bool) -> Values:
        """New data, in the type that the fitted rows had.

        A category that those lacked has no place in an order, or if a term uses the `coded` levels.
        """
        column = self._column
        if kind == "date":
            return self._dates()
        if kind == "boolean":
            answers = columns.yes_no(column)
            return Factor(np.nan_to_num(answers, nan=-1).astype(np.intp), [False, True])
        if kind == "grouped" and self._factor is not None:
            codes, levels = self._factor
            return np.append(read_numbers(levels, self._name, grouped=True), np.nan)[codes]
        if kind in ("integer", "float", "grouped"):
            values = columns.numbers(column, self._name)
            whole = kind == "integer" and ((np.abs(values) < 2**53) & (values == values.round()))
            return values.astype(np.int64) if np.all(whole) else values
        codes, levels = columns.distinct(column, self._asked)
        if kind == "category":
            numeric = not any(isinstance(each, str) for each in [*levels, *categories])
            if (
                numeric
                and not coded
                and columns.is_numeric(column)
                and not set(levels) <= set(categories)
            ):
                return columns.numbers(column, self._name)
            levels = columns.tidy_levels(levels)
            if not ordered and not coded:
                found = zip(levels, spellings.positions(levels, categories), strict=True)
                categories = categories + [level for level, j in found if j is None]
            at = match_levels(levels, categories, self._name)
            return Factor(at[codes], categories, True, ordered)
        if kind == "text" and columns.is_numeric(column):
            levels = [str(level) for level in columns.tidy_levels(levels)]
        return self._text(codes, levels, False)

    def _numbers(self, rows: Rows) -> Array | Factor:
        # Wide types, so that I(age ** 2) does not wrap round in the int8 of a Stata file.
        column = self._column
        dtype = {"b": bool, "i": np.int64, "u": np.int64}.get(column.dtype.kind)
        if dtype is bool and self.missing[rows].any():
            return Factor(*columns.distinct(column.iloc[rows]))
        if dtype is None or self.missing[rows].any():
            return columns.numbers(column, self._name)[rows]
        return np.asarray(column.values[rows], dtype=dtype)

    def _dates(self) -> pd.Series:
        if self._column.dtype.kind not in "mM":
            raise InputError(
                f"{self._name} held dates or durations in the fitted rows. Convert it with "
                "pandas.to_datetime or to_timedelta."
            )
        return self._column.reset_index(drop=True)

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
        if not self._recased:
            spellings.check_spellings(column, [*levels, *sorted(quoted)])
        return Factor(codes, levels, declared, declared and column.dtype.ordered)


def _doubt_categories(levels: list[Any], ordered: bool, name: str) -> None:
    """Warn of one that may be a measurement: Stata makes such by labelling 99 "refused"."""
    texts = [level for level in levels if isinstance(level, str)]
    if len(levels) > MOST_CODES and not (ordered and texts == levels) and looks_numeric(levels):
        warn(
            f"{name} is a categorical with {len(levels):,} levels, and is fitted as a factor, but "
            f"most are numbers ({listing([*texts[-2:], levels[0]])}). If it is a measurement, "
            "read the file's codes, as with convert_categoricals=False, or replace any labels "
            "and use .astype(float). If it is a factor, write C() around it.",
            UserWarning,
        )


def doubt_trend(levels: list[Any], name: str) -> None:
    """Warn of text that is fitted as numbers, but may be codes. Two values fit alike either way."""
    texts = [level.strip() for level in levels if isinstance(level, str)]
    whole = len(texts) == len(levels) and all(each.removesuffix(".0").isdigit() for each in texts)
    padded = any(re.match(r"0\d", text) for text in texts)
    if whole and len(levels) > 2 and (len(levels) <= _MOST_BANDS or padded):
        warn(
            f"{name} holds the text {listing(levels)}, which is read as numbers, and fitted as a "
            "trend. If these are codes, write C() around it. If they are amounts, convert the "
            "column with pandas.to_numeric.",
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


def match_levels(found: list[Any], known: list[Any], name: str) -> Array:
    """Where each level stands among the known ones, followed by -1 for a missing value."""
    at = spellings.positions(found, known)
    at = [
        -1 if j is None and columns.is_blank(each) else j for each, j in zip(found, at, strict=True)
    ]
    if unseen := [level for level, j in zip(found, at, strict=True) if j is None]:
        raise InputError(
            f"{name} has {listing(unseen)}, which the model's levels lack. "
            f"Use only {listing(known, 12)}."
        )
    return np.array([*at, -1])
