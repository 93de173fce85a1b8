"""A value for each row, together with the rows where it is unknown."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api import types

from rrstats.base.arrays import Array
from rrstats.base.reading.numerals import plain_number

_DATA = (pd.Series, np.ndarray, pd.DataFrame)
_HELPERS = ("pandas.core", "pandas.api.typing")


@dataclass(eq=False, repr=False)
class Known:
    """`gaps` marks the unknown rows, and is None if there are none.

    Where `value` has room for NaN, it holds one in each of those rows. Conditions and whole numbers
    keep their type, and hold anything there. `value` may also be a helper of pandas', such as
    ``x.str``, which takes the gaps of its columns. A table of conditions has its unknown `cells`.
    """

    value: Any
    rows: int
    gaps: Array | None
    cells: Array | None = None

    @classmethod
    def of(cls, value: Any, rows: int, unknown: Array | None = None) -> Self | Any:
        """Wrap a value, if it varies by row. It is also unknown wherever `unknown` says."""
        if isinstance(value, pd.api.extensions.ExtensionArray):
            value = pd.Series(value)
        if not isinstance(value, _DATA):
            helper = type(value).__module__.startswith(_HELPERS) and not types.is_scalar(value)
            helper &= not hasattr(value, "kind") and not hasattr(value, "shape")
            return cls(value, rows, unknown) if helper else value
        if not value.ndim or rows not in (len(value), value.shape[-1]):
            return value
        if unknown is not None and unknown.ndim > 1:
            by_row = union([np.asarray(unknown.any(axis=int(len(unknown) == rows)))])
            return cls(value, rows, by_row, unknown) if has_no_room(value) else cls.of(value, rows)
        own = _gaps(value, rows)
        if value.ndim == 1 and _holds_conditions(value, own):
            value = _like(value, pd.Series(value).to_numpy(object, na_value=False).astype(bool))
        elif value.ndim == 1 and _is_nullable_number(value):
            whole = own is None and value.dtype.kind in "iu"
            value = value.astype(np.int64) if whole else _floats(value)
        unknown = union([unknown])
        further = unknown is not None and (own is None or value.ndim > 1 or (unknown & ~own).any())
        if unknown is not None and further and not has_no_room(value):
            value = _blank(value, unknown)
        return cls(value, rows, union([own, unknown]))

    @property
    def is_data(self) -> bool:
        return isinstance(self.value, _DATA)

    @property
    def is_condition(self) -> bool:
        return self.is_data and self.value.ndim == 1 and self.value.dtype.kind == "b"

    @property
    def is_categorical(self) -> bool:
        return isinstance(getattr(self.value, "dtype", None), pd.CategoricalDtype)

    @property
    def is_yes_no(self) -> bool:
        if not self.is_data or self.is_condition:
            return self.is_data
        values = np.asarray(self.filled(0, whole=False))
        return values.dtype.kind in "biufO" and bool(((values == 0) | (values == 1)).all())

    def with_nan(self, objects: bool = False) -> Any:
        """The value with NaN in each gap. A condition becomes 1 and 0, or else `objects`."""
        if self.gaps is None or not self.is_data or not has_no_room(self.value):
            return self.value
        if self.cells is not None:
            return _like(self.value, np.where(self.cells, np.nan, _cells(self.value)))
        text = _cells(self.value).dtype.kind in "US"
        wide = object if text or (objects and self.is_condition) else float
        return _blank(self.value.astype(wide), self.gaps)

    def filled(self, answer: int, whole: bool = True) -> Any:
        """A yes/no value with this answer in each gap."""
        if self.is_condition and self.gaps is not None:
            plain = _cells(self.value)
            return _like(self.value, plain | self.gaps if answer else plain & ~self.gaps)
        if self.is_condition:
            return self.value
        values = _cells(self.with_nan())
        values = np.where(pd.isna(values), answer, values)
        exact = whole and bool(((values == 0) | (values == 1)).all())
        return _like(self.value, values.astype(np.int64) if exact else values)

    def among(self, rows: Array) -> Any:
        if isinstance(self.value, np.ndarray):
            return self.value.compress(rows, axis=0 if len(self.value) == self.rows else -1)
        return self.value[rows].reset_index(drop=True)


def union(masks: Iterable[Array | None]) -> Array | None:
    found = None
    for mask in masks:
        if mask is not None:
            found = mask if found is None else found | mask
    return found if found is not None and found.any() else None


def has_no_room(value: Any) -> bool:
    """Whether its type cannot hold NaN."""
    kinds = value.dtypes if isinstance(value, pd.DataFrame) else [value.dtype]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuUS" for dtype in kinds)


def spread(value: Any, known: Array) -> Any:
    """A result for the `known` rows, with some other row's value in the rest. A summary stays."""
    value = np.array(value) if isinstance(value, list) else value
    if not getattr(value, "ndim", 0) or len(value) != np.count_nonzero(known):
        return value
    taken = value.take(np.maximum(np.cumsum(known) - 1, 0), axis=0)
    return taken.reset_index(drop=True) if hasattr(taken, "reset_index") else taken


def uncategorised(value: Any, text: bool) -> Any:
    """A categorical as the numbers that it holds, or if `text` allows, as its labels."""
    if not isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return value
    numbers = np.array([plain_number(level) for level in value.cat.categories], dtype=float)
    if np.isnan(numbers).any():
        return value.astype(object) if text else value
    return _like(value, np.append(numbers, np.nan)[value.cat.codes])


def branches(values: list[Any]) -> list[Any]:
    """The alternatives of a choice. Beside text, NumPy would turn NaN into the text "nan"."""
    blank = [np.ndim(value) == 0 and bool(pd.isna(value)) for value in values]
    values = [np.nan if gap else value for value, gap in zip(values, blank, strict=True)]
    kinds = {np.asarray(value).dtype.kind for value in values}
    mixed = kinds & set("US") and kinds - set("US")
    return [np.asarray(value, dtype=object) for value in values] if mixed else values


def _cells(value: Any) -> Array:
    # np.asarray would first ask a Series for several attributes that it lacks, which is slow.
    return np.asarray(getattr(value, "values", value))


def _gaps(value: Any, rows: int) -> Array | None:
    if has_no_room(value):
        return None
    missing: Any = np.asarray(pd.isna(getattr(value, "values", value)))
    if missing.ndim > 1:
        missing = (missing if len(missing) == rows else missing.T).reshape(rows, -1).any(axis=1)
    return missing if missing.any() else None


def _holds_conditions(value: Any, gaps: Array | None) -> bool:
    """Whether it holds True and False in some type other than NumPy's own."""
    if value.dtype != object:
        return value.dtype.kind == "b" and not isinstance(value.dtype, np.dtype)
    first = np.asarray(value)[0 if gaps is None else np.argmin(gaps)] if len(value) else None
    return isinstance(first, bool | np.bool_) and types.infer_dtype(value) == "boolean"


def _is_nullable_number(value: Any) -> bool:
    return value.dtype.kind in "iuf" and not isinstance(value.dtype, np.dtype)


def _floats(value: pd.Series) -> pd.Series:
    return _like(value, value.to_numpy(float, na_value=np.nan))


def _like(value: Any, cells: Array) -> Any:
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(cells, value.index, value.columns)
    if isinstance(value, pd.Series):
        return pd.Series(cells, value.index, cells.dtype, value.name, copy=False)
    return cells


def _blank(value: Any, rows: Array) -> Any:
    if isinstance(value, np.ndarray):
        value = value.copy()
        (value if len(value) == len(rows) else value.T)[rows] = None
        return value
    return value.mask(pd.Series(rows, value.index), axis=0)
