"""Evaluate the left of a formula term by term. patsy would drop its gaps and split its text."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading import columns, headers
from rrstats.base.reading.expression import by_row, count_rows, gaps_in
from rrstats.base.reading.formula import explained
from rrstats.base.reading.names import gather, names_in, variable_name, with_builtins
from rrstats.base.reading.terms import evaluate
from rrstats.base.reading.tracing import Counts
from rrstats.base.reading.variable import Factor


def evaluate_outcome(
    codes: list[str],
    frame: pd.DataFrame,
    environment: EvalEnvironment,
    subset: Array,
    people: Callable[[], Counts],
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The terms of every row.

    A sum of conditions stands in the table as whether any holds. How many do is returned beside it.
    """
    table, tallies = {}, {}
    for code in codes:
        name, names = variable_name(code), names_in([code])
        found = gather(names, frame, environment)
        if name and name in found:
            table[name] = columns.cells(found[name])
            continue
        variables = {name: names.read(column) for name, column in found.items()}
        with explained(code, "The formula" if name else f"The outcome {code!r}", frame):
            data = {name: each.take(slice(None)) for name, each in variables.items()}
            value, tally = evaluate(code, data, len(frame), with_builtins(environment), people())
        if count_rows(value) != len(frame) or (
            not isinstance(value, Factor) and value.shape[1] > 1
        ):
            raise InputError(
                f"The outcome {code!r} must give one value for each row. "
                + ("" if name is None else headers.advice(name, frame))
            )
        used = np.flatnonzero(subset & ~gaps_in(value))
        for name, each in variables.items():
            each.doubt(data[name], used, computed=True)
        table[code] = _cells(value)
        if tally is not None:
            tallies[code] = _cells(tally)
    if len(table) < len(codes):
        raise InputError(f"The outcomes {listing(codes)} repeat a column. Name each one once.")
    if all(isinstance(part, np.ndarray) and part.dtype.kind in "biuf" for part in table.values()):
        block = np.array(list(table.values()), dtype=float).T
        return pd.DataFrame(block, frame.index, columns.heading(*table), copy=False), tallies
    return pd.DataFrame(table, index=frame.index, copy=False), tallies


def _cells(value: Any) -> Array:
    if not isinstance(value, Factor):
        return value[:, 0].astype(float, copy=False)
    if value.is_condition:
        return np.array([*value.levels, np.nan], dtype=float)[value.codes]
    return by_row(value)
