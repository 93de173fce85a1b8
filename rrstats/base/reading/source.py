"""The caller's inputs, before any row is dropped, and the alignment of per-row options."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading import columns, headers
from rrstats.base.reading import formula as formulas

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def is_labelled(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series | Mapping) or hasattr(data, "to_pandas")


def as_frame(data: Any, name: str, prefix: str = "x") -> pd.DataFrame:
    """Anything tabular as a DataFrame, without a copy where that is possible."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if hasattr(data, "to_pandas"):
        return _sorted_categories(as_frame(data.to_pandas(), name, prefix))
    try:
        if isinstance(data, Mapping):
            scalars = all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([dict(data)] if scalars and data else dict(data))
        if len(shape := np.shape(data)) not in (1, 2):
            raise ValueError(f"it has {len(shape)} dimensions")
        if isinstance(data, np.ndarray) and data.dtype.kind in "biuf":
            return pd.DataFrame(data, columns=_numbered(prefix, (*shape, 1)[1]), copy=False)
        table = pd.DataFrame(data, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as a table ({error}). Pass a DataFrame or an array."
        ) from error
    table.columns = _numbered(prefix, table.shape[1])
    return table


def _numbered(prefix: str, count: int) -> pd.Index:
    return columns.heading(*(f"{prefix}{j + 1}" for j in range(count)))


def _sorted_categories(table: pd.DataFrame) -> pd.DataFrame:
    """polars numbers its categories as it meets them, so row order would pick the reference."""
    for j, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            table = table.copy(deep=False)
            table.isetitem(j, table.iloc[:, j].cat.reorder_categories(sorted(dtype.categories)))
    return table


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
    """Every row that the caller gave, with `subset` as a mask.

    `covariates` is a right-hand side, a table, or a ready `Equation`. `empty` marks the rows
    with no cell filled in, if there are any.
    """

    outcome: pd.DataFrame
    covariates: Any
    frame: pd.DataFrame
    subset: Array
    environment: EvalEnvironment
    formula: str | None = None
    empty: Array | None = None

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
        return cls(outcome, right, frame, mask, environment, formula, _empty_rows(outcome, frame))

    @classmethod
    def of(cls, endog: Any, exog: Any) -> "Source":
        """A model's first two arguments; `from_formula` passes a finished source as `endog`."""
        if isinstance(endog, Source):
            return endog
        outcome = as_frame(endog, "endog", "y")
        _check_not_empty(outcome)
        if not _has_index(endog) and _has_index(exog) and len(exog) == len(outcome):
            outcome = outcome.set_axis(exog.index)
        if exog is None:
            frame = pd.DataFrame(index=outcome.index, columns=columns.heading())
        else:
            frame = align(as_frame(exog, "exog"), outcome.index, "exog", _has_index(exog))
            frame = _named(frame, exog)
            frame.index = outcome.index
        covariates = "1" if exog is None else frame
        mask = np.ones(len(outcome), dtype=bool)
        return cls(outcome, covariates, frame, mask, EvalEnvironment([{"np": np}]))

    def table(self, value: Any, name: str, prefix: str = "x") -> pd.DataFrame:
        """Per-row columns, from column names, a pandas object or an array."""
        if (found := self._by_name(value, name)) is not None:
            named = {column.name: columns.cells(column) for column in found}
            return pd.DataFrame(named, index=self.frame.index, copy=False)
        return align(as_frame(value, name, prefix), self.frame.index, name, _has_index(value))

    def each_column(self, value: Any, name: str, prefix: str = "x") -> list[pd.Series]:
        """The columns of `table`, without the cost of joining them."""
        found = self._by_name(value, name)
        return found or [column for _, column in self.table(value, name, prefix).items()]

    def _by_name(self, value: Any, name: str) -> list[pd.Series] | None:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
            return None
        # A list as long as the data may be the values themselves.
        may_be_values = names is value and len(names) == len(self.frame)
        if may_be_values and not all(each in self.frame for each in names):
            return None
        if len(set(names)) < len(names):
            raise InputError(f"{name} must be distinct columns, not [{listing(names)}].")
        return [headers.require(each, self.frame, name) for each in names]

    def column(self, value: Any, name: str) -> pd.Series:
        """One per-row option, named for error messages."""
        found = self.each_column(value, name)
        if len(found) != 1:
            raise InputError(f"{name} must be one column, not {len(found)}.")
        label = value if isinstance(value, str) else getattr(value, "name", None)
        return found[0].rename(name if label is None else f"{name} ({label!r})")

    def specification(self, value: Any, name: str) -> Any:
        """A further equation's covariates: a right-hand side or columns; None means the model's.

        An `Equation`, such as a saved file gives, passes through.
        """
        if value is None:
            return self.covariates
        if isinstance(value, str):
            return value.strip().removeprefix("~").strip()
        if not is_labelled(value) and hasattr(value, "gaps"):
            return value
        return _named(self.table(value, name), value if isinstance(value, np.ndarray) else {})


def _has_index(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series)


def _check_not_empty(frame: pd.DataFrame) -> None:
    if len(frame) == 0:
        raise InputError("The data are empty: they have no rows. Check the file and any filters.")


def _empty_rows(outcome: pd.DataFrame, frame: pd.DataFrame) -> Array | None:
    """A spreadsheet's blank lines. With only outcome columns, they are people with no answers."""
    if frame.shape[1] <= outcome.shape[1]:
        return None
    rows = np.flatnonzero(columns.is_missing(outcome[outcome.columns[0]]))
    # An index with a name is a column of identifiers.
    named = [k for k, name in enumerate(frame.index.names) if name is not None]
    labels = ((k, pd.Series(frame.index.get_level_values(k))) for k in named)
    cells = itertools.chain(frame.items(), outcome.items(), labels)
    while rows.size and (found := next(cells, None)):
        rows = rows[_blank(found[1], rows)]
    if not rows.size:
        return None
    empty = np.zeros(len(frame), dtype=bool)
    empty[rows] = True
    return empty


def _blank(column: pd.Series, rows: Array) -> Array:
    if columns.is_native(column):
        return np.isnan(column.values[rows])
    try:
        return columns.is_missing(column.iloc[rows])
    except InputError:
        # A column that the model does not use may hold anything.
        return column.iloc[rows].isna().to_numpy()


def _named(table: pd.DataFrame, given: Any) -> pd.DataFrame:
    """Give every column a text name; an array's are statsmodels' const, x1, x2 and so on."""
    names = [str(name) for name in table.columns.tolist()]
    if not is_labelled(given):
        values = table.to_numpy()
        ones = (
            j for j, first in enumerate(values[0].tolist()) if first is not pd.NA and first == 1
        )
        if (at := next((j for j in ones if (values[:, j] == 1).all()), None)) is not None:
            names = [*names[:at], "const", *names[at:-1]]
    if len(set(names)) < len(names):
        repeated = {name for name in names if names.count(name) > 1}
        raise InputError(f"The covariates repeat the name {listing(repeated)}. Rename them.")
    table = table.copy(deep=False)
    table.columns = columns.heading(*names)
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
