"""The strata that a sample is drawn from, and how many people each row stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading import columns, doubts, spellings
from rrstats.base.reading.source import Source


def _status(label: Any) -> int | None:
    """1 for a label that means a case, and 0 for one that means a control."""
    if isinstance(label, str):
        words = columns.CASE_CONTROL | {"0": 0, "1": 1, "0.0": 0, "1.0": 1}
        return words.get(label.strip().casefold())
    return int(label) if label in (0, 1) else None


@dataclass(frozen=True)
class Strata:
    """The strata's labels. If `case_control`, they are the controls' and then the cases'."""

    labels: list[Any]
    case_control: bool = False

    def relabel(self, given: Mapping[Any, Any] | pd.Series, name: str) -> dict[Any, Any]:
        """Values by stratum, under these labels: 1, True and "case" are one stratum."""
        found = {}
        for (key, value), at in zip(
            given.items(), spellings.positions(given.keys(), self.labels), strict=True
        ):
            label = spellings.unpadded(spellings.as_read(key)) if at is None else self.labels[at]
            if self.case_control and (status := _status(label)) is not None:
                label = self.labels[status]
            if label in found:
                raise InputError(f"{name} has the stratum {listing([label])} twice. Give it once.")
            found[label] = value
        return found


def read_strata(source: Source, sampled_on: Any, people: Array) -> tuple[Strata, Array, str]:
    """The strata that hold someone, each row's stratum or else -1, and the column's name."""
    if sampled_on is None:
        raise InputError(
            "sampled_on is needed: the column that the sample was drawn by, such as case status."
        )
    column = source.column(sampled_on, "sampled_on")
    codes = np.full(len(column), -1)
    codes[people > 0], levels = columns.factorize(column[people > 0])
    if not levels:
        raise InputError(f"{column.name} is missing for everyone. Fill in each person's stratum.")
    levels = columns.tidy_levels(levels)
    status = [_status(level) for level in levels]
    if set(status) != {0, 1}:
        return Strata(levels), codes, column.name
    labels = [levels[status.index(0)], levels[status.index(1)]]
    return Strata(labels, True), np.array([*status, -1])[codes], column.name


def read_people(source: Source, freq_weights: Any, whole: bool) -> Array:
    """How many people each row stands for, or NaN. Rows outside `subset` count in a design."""
    if freq_weights is None:
        return np.ones(len(source.frame))
    column = source.column(freq_weights, "freq_weights")
    people = columns.numbers(column, column.name)
    columns.check_weights(people, column.name, whole)
    if not whole:
        doubts.doubt_weights(source.frame, people, column.name, counts=True)
    if not (people > 0).any():
        raise InputError(f"{column.name} counts nobody, so the data are empty. Check it.")
    return np.round(people) if whole else people


def totals(stratum: Array, values: Array, count: int) -> Array:
    """Sums by stratum, over the rows that have one."""
    known = stratum >= 0
    return np.bincount(stratum[known], values[known], count)
