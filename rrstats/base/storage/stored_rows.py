"""A sample's rows as a record, and the source from which a constructor makes that sample again.

The record holds design matrices, so no formula is evaluated for the fitted rows a second time.
"""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.base.reading import columns
from rrstats.base.reading.equation import Equation
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.source import Source


class StoredEquation(Equation):
    """An equation whose matrix is already known, for the rows of the mask `keep`."""

    def __init__(self, record: Mapping[str, Any], keep: Array) -> None:
        self._recipe = recipe = record["equation"]
        self.names, self.terms, self.variables = recipe.names, recipe.terms, recipe.variables
        self.gaps, self.matrix = {"covariates": ~keep}, record["matrix"]

    def select(self, keep: Array) -> bool:
        assert np.count_nonzero(keep) == len(self.matrix)
        return True

    def build(self, new: Any) -> Array:
        return self._recipe.build(new)

    def without_rows(self) -> Any:
        return self._recipe

    def state(self) -> dict[str, Any]:
        return self._recipe.state()


def record_equation(equation: Equation) -> dict[str, Any]:
    return {"equation": equation, "matrix": equation.matrix}


def record_sample(sample: Sample, outcome: Array, equation: Equation) -> dict[str, Any]:
    """`outcome` is the source's rows by the outcomes, as numbers."""
    source = sample.source
    return {
        "formula": source.formula,
        "outcome": outcome,
        "outcome names": [str(name) for name in source.outcome.columns],
        "covariates": record_equation(equation),
        "subset": source.subset,
        "empty": source.empty,
        "keep": sample.keep,
        "dropped": sample.dropped,
    }


def restore_source(record: Mapping[str, Any], frame: pd.DataFrame) -> Source:
    """The sample that is built from this has the same rows, but not the reasons in `dropped`."""
    outcome = pd.DataFrame(record["outcome"], frame.index, record["outcome names"])
    return replace(
        Source.of(outcome, None),
        covariates=StoredEquation(record["covariates"], record["keep"]),
        frame=frame,
        subset=record["subset"],
        formula=record["formula"],
        empty=record["empty"],
    )


def snapshot(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, out of the reach of the caller's later edits."""
    changeable = list | dict | np.ndarray | pd.Series | pd.DataFrame
    return {
        name: copy.copy(value) if isinstance(value, changeable) else value
        for name, value in options.items()
        if value is not None
    }


def record_column(source: Source, value: Any, name: str) -> pd.Series:
    """A per-row option by position, named as the caller knew it."""
    label = value if isinstance(value, str) else getattr(value, "name", None)
    column = source.column(value, name).reset_index(drop=True)
    column.name = label
    return column


def fitted_values(sample: Sample, names: list[str]) -> pd.DataFrame:
    """These columns of the frame. A row that was not fitted repeats the first that was."""
    frame, keep = sample.source.frame, sample.keep
    # A blank in its place would change the columns' types.
    rows = np.where(keep, np.arange(len(keep)), np.argmax(keep))
    values = frame[names].iloc[rows].set_axis(frame.index)
    for name in values.select_dtypes("category"):
        values[name] = values[name].cat.remove_unused_categories()
    return values


def grouping_columns(sample: Sample, variables: list[str]) -> list[str]:
    """The columns that `by` could use: covariates, and any with two people to a level."""
    frame, chosen = sample.source.frame, []
    for name in frame.columns[~frame.columns.duplicated(keep=False)]:
        column = sample.cut(frame[name])
        try:
            people = sample.people[~columns.is_missing(column)].sum()
            if isinstance(name, str) and (name in variables or 2 * column.nunique() <= people):
                chosen.append(name)
        except (InputError, TypeError, NotImplementedError):
            # Lists and the like cannot be levels.
            continue
    return chosen
