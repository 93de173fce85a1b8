"""The caller's inputs, before any row is dropped, and the alignment of per-row options."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base import formula as formulas
from rrstats.base import headers
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def is_labelled(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series | Mapping) or hasattr(data, "to_pandas")


def as_frame(data: Any, name: str, prefix: str = "x") -> pd.DataFrame:
    """Anything tabular as a DataFrame, without a copy where that is possible."""
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    try:
        if isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            data = pd.DataFrame([dict(data)] if scalars and data else dict(data))
        if not isinstance(data, pd.DataFrame):
            if np.ndim(data) not in (1, 2):
                raise ValueError(f"it has {np.ndim(data)} dimensions")
            data = pd.DataFrame(data, copy=False)
            data.columns = [f"{prefix}{j + 1}" for j in range(data.shape[1])]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as a table ({error}). Pass a DataFrame or an array."
        ) from error
    return data


def align(table: pd.DataFrame, index: pd.Index, name: str, by_label: bool) -> pd.DataFrame:
    """One row of `table` for each row of the data: by index if `by_label`, else by position."""
    if by_label and not table.index.equals(index):
        if not table.index.is_unique or not index.is_unique:
            raise InputError(
                f"{name} cannot be aligned with the data: their indexes differ, and one has "
                "repeated labels. Give them the same index, or pass an array in the data's order."
            )
        if not index.isin(table.index).any():
            raise InputError(
                f"{name} is aligned by index, but shares no label with the data. Give them the "
                "same index, or pass an array in the data's order."
            )
        return table.reindex(index)
    if len(table) != len(index):
        raise InputError(
            f"{name} has {len(table):,} rows, but the data have {len(index):,}. Give one value for "
            "each row of the data, counting rows that are dropped or outside subset."
        )
    return table


@dataclass(frozen=True)
class Source:
    """Every row that the caller gave, with `subset` as a mask."""

    outcome: pd.DataFrame
    covariates: str | pd.DataFrame
    frame: pd.DataFrame
    subset: Array
    environment: EvalEnvironment
    formula: str | None = None

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any, environment: EvalEnvironment
    ) -> "Source":
        if not is_labelled(data):
            raise InputError(f"data must be a DataFrame, not {type(data).__name__}.")
        # A copy, so that later edits to the caller's frame cannot reach the results.
        frame = as_frame(data, "data").copy(deep=not _COPY_ON_WRITE)
        _check_not_empty(frame)
        mask = _subset_mask(subset, frame.index)
        left, right = formulas.split(formula)
        outcome = formulas.evaluate_outcome(left, frame, environment)
        return cls(outcome, right, frame, mask, environment, formula)

    @classmethod
    def of(cls, endog: Any, exog: Any) -> "Source":
        """A model's first two arguments; `from_formula` passes a finished source as `endog`."""
        if isinstance(endog, Source):
            return endog
        outcome = as_frame(endog, "endog", "y")
        _check_not_empty(outcome)
        if not _has_index(endog) and _has_index(exog) and len(exog) == len(outcome):
            outcome = outcome.set_axis(exog.index)
        frame = pd.DataFrame(index=outcome.index)
        if exog is not None:
            frame = align(as_frame(exog, "exog"), frame.index, "exog", _has_index(exog))
            frame = _named(frame, not is_labelled(exog))
            frame.index = outcome.index
        covariates = "1" if exog is None else frame
        mask = np.ones(len(outcome), dtype=bool)
        return cls(outcome, covariates, frame, mask, EvalEnvironment([{"np": np}]))

    def table(self, value: Any, name: str, prefix: str = "x") -> pd.DataFrame:
        """Per-row columns, from column names, a pandas object or an array."""
        if isinstance(value, str):
            value = [value]
        if isinstance(value, list | tuple) and len(value) != len(self.frame):
            by_name = all(isinstance(item, str) for item in value)
        else:
            by_name = isinstance(value, list | tuple) and all(
                isinstance(item, str) and item in self.frame for item in value
            )
        if by_name:
            found = [headers.require(item, self.frame, name) for item in value]
            if len(set(value)) < len(value):
                raise InputError(f"{name} must be distinct columns, not [{listing(value)}].")
            arrays = {column.name: column.array for column in found}
            return pd.DataFrame(arrays, index=self.frame.index, copy=False)
        return align(as_frame(value, name, prefix), self.frame.index, name, _has_index(value))

    def column(self, value: Any, name: str) -> pd.Series:
        """One per-row option, named for error messages."""
        table = self.table(value, name)
        if table.shape[1] != 1:
            raise InputError(f"{name} must be one column, not {table.shape[1]}.")
        label = value if isinstance(value, str) else getattr(value, "name", None)
        return table.iloc[:, 0].rename(name if label is None else f"{name} ({label!r})")

    def specification(self, value: Any, name: str) -> str | pd.DataFrame:
        """A further equation's covariates: a right-hand side or columns; None means the model's."""
        if value is None:
            return self.covariates
        if isinstance(value, str):
            return value.strip().removeprefix("~").strip()
        return _named(self.table(value, name), isinstance(value, np.ndarray))


def _has_index(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def _check_not_empty(frame: pd.DataFrame) -> None:
    if len(frame) == 0:
        raise InputError("The data are empty: they have no rows. Check the file and any filters.")


def _named(table: pd.DataFrame, from_array: bool) -> pd.DataFrame:
    """Give every column a text name; an array's are statsmodels' const, x1, x2 and so on."""
    names = [str(name) for name in table.columns]
    if from_array:
        ones = [j for j, first in enumerate(table.iloc[0]) if first == 1]
        ones = [j for j in ones if (table.iloc[:, j] == 1).all()]
        if ones:
            names.insert(ones[0], "const")
            names.pop()
    if len(set(names)) < len(names):
        repeated = {name for name in names if names.count(name) > 1}
        raise InputError(f"The covariates repeat the name {listing(repeated)}. Rename them.")
    table = table.copy(deep=False)
    table.columns = names
    return table


def _subset_mask(subset: Any, index: pd.Index) -> Array:
    """`subset` is a boolean mask, or labels of the index."""
    if subset is None:
        return np.ones(len(index), dtype=bool)
    table = as_frame(subset, "subset")
    if table.shape[1] == 1 and pd.api.types.infer_dtype(table.iloc[:, 0]) == "boolean":
        column = align(table, index, "subset", _has_index(subset)).iloc[:, 0]
        mask = column.astype("boolean").to_numpy(dtype=bool, na_value=False)
    else:
        labels = pd.Index(list(subset))
        if (unknown := labels[~labels.isin(index)]).size:
            raise InputError(
                f"subset has the labels {listing(unknown)}, which the data's index lacks. "
                "Pass labels of that index, or a mask of True and False."
            )
        if labels.has_duplicates and index.is_unique:
            raise InputError(
                "subset repeats labels. For a mask use True and False, not 1 and 0; to repeat "
                "rows use freq_weights."
            )
        mask = index.isin(labels)
    if not mask.any():
        raise InputError("subset selects no rows. Check its condition.")
    return mask
