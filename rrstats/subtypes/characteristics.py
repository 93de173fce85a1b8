"""The characteristics of the cases, and the subtypes that they define."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base import columns
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.numerals import plain_number

MOST_SUBTYPES = 4096
_MISSING_CODES = {9, 77, 88, 98, 99, 777, 888, 998, 999, 7777, 8888, 9998, 9999, -9, -99, -999}


@dataclass(frozen=True)
class Characteristics:
    """Every combination of levels is a subtype, numbered with the last characteristic fastest.

    `codes` is cases by characteristics, with -1 where one is missing.
    """

    names: list[str]
    levels: list[list[Any]]
    categorical: list[bool]
    ordered: list[bool]
    codes: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    @cached_property
    def grid(self) -> Array:
        """Subtypes by characteristics, as codes."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def subtype(self) -> Array:
        """Each case's subtype, or -1 if it is not known."""
        number, unknown = np.zeros(len(self.codes), dtype=np.intp), np.zeros(len(self.codes), bool)
        for codes, size in zip(self.codes.T, self.shape, strict=True):
            number, unknown = number * size + codes, unknown | (codes < 0)
        return np.where(unknown, -1, number)

    def frame(self) -> pd.DataFrame:
        """The subtypes' levels. A column given as a categorical stays one."""
        table = {}
        for k, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            values = pd.Categorical.from_codes(self.grid[:, k], levels)
            table[name] = values if self.categorical[k] else np.asarray(values)
        return pd.DataFrame(table)

    def labels(self, subtypes: Array) -> list[str]:
        parts = [
            [f"{name}={level}" for level in levels]
            for name, levels in zip(self.names, self.levels, strict=True)
        ]
        return [
            ",".join(part[code] for part, code in zip(parts, codes, strict=True))
            for codes in self.grid[subtypes].tolist()
        ]


def check_controls(table: pd.DataFrame, controls: Array) -> None:
    for name, column in table.items():
        filled = controls & ~columns.is_missing(column)
        if filled.any():
            raise InputError(
                f"The characteristic {name!r} is filled in for {counted(filled.sum(), 'control')} "
                f"(index {listing(table.index[filled], 3)}; values "
                f"{listing(column[filled].unique(), 3)}). Controls have no disease to describe: "
                "make these cells blank (NaN), or correct the case column."
            )


def read_characteristics(table: pd.DataFrame) -> Characteristics:
    """Read the cases' rows."""
    names = [str(name) for name in table.columns]
    if not names or len(set(names)) < len(names):
        raise InputError(f"characteristics must be distinct columns, not [{listing(names)}].")
    read = [_read(column) for _, column in table.items()]
    levels = [found for _, found in read]
    if (count := math.prod(map(len, levels))) > MOST_SUBTYPES:
        worst = int(np.argmax(list(map(len, levels))))
        raise InputError(
            f"The characteristics define {count:,} subtypes, and the limit is {MOST_SUBTYPES:,}. "
            f"{names[worst]!r} has the most levels ({len(levels[worst]):,}): remove it if it is an "
            "identifier, or bin it if it is a measurement."
        )
    categorical = [columns.is_categorical(column) for _, column in table.items()]
    ordered = [bool(getattr(dtype, "ordered", False)) for dtype in table.dtypes]
    return Characteristics(
        names, levels, categorical, ordered, np.array([codes for codes, _ in read]).T
    )


def _read(column: pd.Series) -> tuple[Array, list[Any]]:
    name = f"The characteristic {column.name!r}"
    codes, levels = columns.factorize(column)
    if not columns.is_categorical(column) and _numbers_as_text(levels):
        codes, levels = columns.factorize(pd.Series(columns.numbers(column, name)))
    if not levels:
        raise InputError(f"{name} is missing for every case. Check the column, or leave it out.")
    levels = columns.tidy_levels(levels)
    spellings: dict[str, list[Any]] = {}
    for level in levels:
        spellings.setdefault(str(level).strip().casefold(), []).append(level)
    if clashing := [level for group in spellings.values() if len(group) > 1 for level in group]:
        raise InputError(
            f"{name} has levels that differ only in letter case or padding: "
            f"{listing(clashing, 12)}. Spell each level one way."
        )
    if all(isinstance(level, int | float) for level in levels):
        _check_codes(name, levels)
    return codes, levels


def _numbers_as_text(levels: list[Any]) -> bool:
    """Whether these are all numbers, and some are held as text."""
    texts = [level for level in levels if isinstance(level, str)]
    return bool(texts) and not np.isnan([plain_number(level) for level in levels]).any()


def _check_codes(name: str, levels: list[Any]) -> None:
    if not np.isfinite(levels).all():
        raise InputError(f"{name} has an infinite value. Correct it, or make it blank.")
    largest = max((abs(level) for level in levels if level not in _MISSING_CODES), default=np.inf)
    if odd := [level for level in levels if level in _MISSING_CODES and abs(level) > 2 * largest]:
        warn(
            f"{name} has the value {listing(odd)} among small codes, and it is treated as a level. "
            "If it means missing, make it blank (NaN).",
            UserWarning,
        )
