"""Which of a term's constants a saved file may hold."""

import copy
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from rrstats.base.reading import literals
from rrstats.base.reading.expression import Expression

# A collection with no more entries than this is a setting, however few the rows.
_FEW_VALUES = 12
_LOOKUPS = {"isin", "map", "replace", "loc", "reindex"}


def keep_constants(
    made: Expression,
    origins: Mapping[str, str | None],
    values: Mapping[str, Any],
    summaries: Collection[str],
    columns: list[pd.Series],
    rows: int,
) -> None:
    """Give an expression its own copies. `origins` has the code that gave each, if any did."""
    called = {origin for origin in origins.values() if origin} | made.words()
    looked_up = columns if any(name.split(".")[-1] in _LOOKUPS for name in called) else []
    for name, origin in origins.items():
        constant = values[name]
        if origin is not None and _describes_people(constant, name in summaries, looked_up, rows):
            made.constants[name] = copy.deepcopy(constant)
            made.unsaved[name] = f"{origin} was not saved, as it may describe single people"
            continue
        made.constants[name], is_literal = _snapshot(constant)
        if not is_literal:
            made.unsaved[name] = (
                f"{origin} was not saved, as it is neither simple data nor a function of "
                "NumPy, SciPy, pandas or patsy"
            )


def _describes_people(constant: Any, summary: bool, looked_up: list[pd.Series], rows: int) -> bool:
    count = literals.count_values(constant)
    # A long result from the columns, such as one group's sorted values, is those people's data.
    if count > _FEW_VALUES and (2 * count >= rows or summary):
        return True
    # Even a short list of identifiers says something about each of those people.
    return count > 1 and rows > 2 * _FEW_VALUES and any(map(_is_identifier, looked_up))


def _snapshot(value: Any) -> tuple[Any, bool]:
    """A constant as it is now, and whether it has a literal form."""
    try:
        return literals.decode(literals.encode(value)), True
    except TypeError:
        pass
    try:
        return value if callable(value) else copy.deepcopy(value), False
    except Exception:
        return value, False


def _is_identifier(column: pd.Series) -> bool:
    if column.dtype.kind == "f" and (column % 1 > 0).any():
        return False
    return 2 * column.nunique() > len(column)
