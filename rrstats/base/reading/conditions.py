"""What the signs between conditions mean, and whether a comparison can ever hold."""

import ast
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, warn
from rrstats.base.reading import doubts
from rrstats.base.reading import formula as formulas
from rrstats.base.reading.by_row import Known
from rrstats.base.reading.variable import Factor, Values

BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
LOOKUPS = {"eq", "ne", "equal", "not_equal", "isin", "map", "replace"}


def are_counted(node: ast.BinOp, values: list[Any]) -> bool:
    """Whether two conditions are added or subtracted."""
    conditions = all(isinstance(each, Known) and each.is_condition for each in values)
    return conditions and isinstance(node.op, ast.Add | ast.Sub)


def logical(node: Any, values: list[Any], written: list[str]) -> ast.expr:
    """The node to run for &, |, ^ or ~. `written` is its code, and then each operand's."""
    if isinstance(node.op, ast.BitXor):
        plain = [each.filled(0) if isinstance(each, Known) else each for each in values]
        formulas.check_xor(written[0], plain)
        return node
    # A number on the right, as in flags & 4, picks out bits on purpose.
    masked = (
        isinstance(node.op, ast.BitAnd) and np.ndim(getattr(values[1], "value", values[1])) == 0
    )
    for value, code in zip(values, written[1:], strict=True):
        if isinstance(value, Known) and not value.is_yes_no and not masked:
            if getattr(value.value, "dtype", np.dtype(object)).kind not in "iu":
                raise InputError(formulas.not_yes_no(written[0], code))
            warn(formulas.not_yes_no(written[0], code), UserWarning)
            return node
    if (
        isinstance(node, ast.UnaryOp)
        and isinstance(values[0], Known)
        and not values[0].is_condition
    ):
        # The bits of 0 and 1 would turn into -1 and -2.
        return ast.BinOp(ast.Constant(1), ast.Sub(), node.operand)
    return node


def check_order(values: list[Any]) -> None:
    """For <, <=, > and >=, which compare text by the alphabet."""
    for column, other in (values[:2], values[1::-1]):
        text = isinstance(column, Known) and column.is_data and column.value.ndim == 1
        if text and isinstance(other, str) and not column.is_categorical:
            levels = pd.Series(column.value).dropna().unique().tolist()
            doubts.doubt_order(sorted(levels, key=str), f"The comparison with {other!r}")


def check_lookup(function: str, values: list[Any], columns: Mapping[int, Values]) -> None:
    """`columns` has the tidied form of each value that is a column, by the value's identity."""
    if len(values) != 2 or isinstance(values[0], Known) == isinstance(values[1], Known):
        return
    column, wanted = values if isinstance(values[0], Known) else values[::-1]
    if not column.is_data or column.value.ndim > 1 or not column.rows:
        return
    if column.gaps is not None and column.gaps.all():
        return
    if isinstance(wanted, pd.Series) and function in ("map", "replace"):
        wanted = wanted.index
    if (
        isinstance(wanted, str)
        or not isinstance(wanted, Collection)
        or not getattr(wanted, "ndim", 1)
    ):
        wanted = [wanted]
    wanted = [each.item() if isinstance(each, np.generic) else each for each in wanted]
    if isinstance(tidied := columns.get(id(column)), Factor):
        levels: Any = tidied.levels + tidied.absent
    elif column.value.dtype.kind in "OU":
        levels = pd.Series(column.value).dropna().unique().tolist()
    elif column.value.dtype.kind in "biuf":
        levels = None
    else:
        return
    name = getattr(column.value, "name", None)
    what = f"Column {name!r}" if name else "A term's value"
    doubts.check_comparison(what, levels, wanted, needed=function != "replace")
