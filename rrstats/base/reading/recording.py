"""Evaluate a factor for the fitted rows, and record it as an `Expression`.

Its code is run once, a call at a time. Whatever does not vary by row is kept as a constant: the
caller's variables, a spline's knots, x.mean(). The remaining calls are the steps.
"""

import ast
import copy
import datetime
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rrstats.base.arrays import Array
from rrstats.base.reading import formula as formulas
from rrstats.base.reading import plain, transforms
from rrstats.base.reading.expression import (
    Evaluated,
    Expression,
    by_row,
    compiled,
    count_rows,
    read_value,
)
from rrstats.base.reading.variable import Factor, Values, as_series

_PROBED_ROWS = 16
# A collection with no more entries than this is a setting, however few the rows.
_FEW_VALUES = 12
_LOOKUPS = {"isin", "map", "replace", "loc", "reindex"}
_OWN_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def record(
    code: str, data: Mapping[str, Values], rows: int, scope: patsy.EvalEnvironment
) -> tuple[Expression, Evaluated]:
    """Evaluate a factor for the fitted rows."""
    if (name := formulas.variable_name(code)) and name in data:
        return Expression(code, {"_0": name}), read_value(data[name])
    recorder, node = _Recorder(data, rows, scope), formulas.tree(code)
    options: dict[str, Any] = {}
    # What C() is told ends up in the contrast matrix, so new rows need only its first argument.
    while isinstance(node, ast.Call) and node.args and recorder.calls(node, patsy.builtins.C):
        box = recorder.value(
            recorder.visit(ast.Call(node.func, [ast.Constant(None), *node.args[1:]], node.keywords))
        )
        told = {"contrast": box.contrast, "levels": box.levels, "in_c": True}
        node, options = node.args[0], {k: v for k, v in told.items() if v is not None} | options
    if (name := formulas.variable(node)) and name in data:
        return Expression(code, {"_0": name}), replace(read_value(data[name]), **options)
    node = recorder.visit(node)
    result = node.id if isinstance(node, ast.Name) and node.id in recorder.steps else None
    result = result or recorder.step(node, recorder.value(node))
    value = recorder.values[result]
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        options["dtype"] = value.dtype
    evaluated = replace(read_value(value), **options)
    if count_rows(evaluated.value) != rows:
        if name is not None:
            raise NameError(name=name)
        raise ValueError(f"{code} must give one value for each row. Make it a column of the data.")
    return recorder.expression(code, result, evaluated.value), evaluated


class _Recorder(ast.NodeTransformer):
    """Replaces each column, constant and call by a name, whose value it keeps."""

    def __init__(self, data: Mapping[str, Values], rows: int, scope: patsy.EvalEnvironment) -> None:
        self._data, self._rows, self._scope = data, rows, scope
        self.values: dict[str, Any] = {}
        self.steps: dict[str, str] = {}
        self._inputs: dict[str, str] = {}
        self._origins: dict[str, str | None] = {}
        self._summaries: set[str] = set()

    def visit(self, node: Any) -> Any:
        if isinstance(node, _OWN_SCOPES):
            raise ValueError("a formula cannot hold a lambda or a comprehension")
        if (column := formulas.variable(node)) and column in self._data:
            name = self._bind(as_series(self._data[column], column))
            self._inputs[name] = column
            return ast.Name(name)
        named = isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call)
        if named and not self._reads_columns(node):
            return self._from_scope(node)
        return self._call(node) if isinstance(node, ast.Call) else self._operation(node)

    def _operation(self, node: Any) -> ast.AST:
        is_xor = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        code, visited = ast.unparse(node) if is_xor else "", self.generic_visit(node)
        if is_xor:
            formulas.check_xor(code, [self.value(node.left), self.value(node.right)])
        return visited

    def calls(self, node: ast.Call, function: Any) -> bool:
        return not self._is_method(node) and self._scope.eval(ast.unparse(node.func)) is function

    def value(self, node: ast.expr) -> Any:
        return eval(compiled(ast.unparse(node)), {}, self.values)

    def step(self, node: ast.expr, value: Any) -> str:
        name = self._bind(value)
        self.steps[name] = ast.unparse(node)
        return name

    def _bind(self, value: Any) -> str:
        self.values[name := f"_{len(self.values)}"] = value
        return name

    def _constant(self, value: Any, origin: str | None) -> ast.Name:
        """`origin` is None for what a transform has learnt."""
        self._origins[name := self._bind(value)] = origin
        return ast.Name(name)

    def _from_scope(self, node: ast.expr) -> ast.Name:
        code = ast.unparse(node)
        return self._constant(self._scope.eval(code), code)

    def _reads_columns(self, node: ast.AST) -> bool:
        names = formulas.Names()
        names.visit(node)
        return any(name in self._data for name in names.used)

    def _is_method(self, node: ast.Call) -> bool:
        # A column called C or scale does not hide the function.
        return not isinstance(node.func, ast.Name) and self._reads_columns(node.func)

    def _call(self, node: ast.Call) -> ast.expr:
        origin, method = ast.unparse(node), self._is_method(node)
        call = ast.Call(
            self.visit(node.func) if method else self._from_scope(node.func),
            [self.visit(argument) for argument in node.args],
            [self.visit(keyword) for keyword in node.keywords],
        )
        function = None if method else self.value(call.func)
        code = self._stateless(call, function, origin) if transforms.is_stateful(function) else call
        value = self.value(code)
        if function is not len and self._is_summary(value):
            summary = self._constant(value, origin)
            self._summaries.add(summary.id)
            return summary
        return ast.Name(self.step(code, value))

    def _is_summary(self, value: Any) -> bool:
        if isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple):
            return getattr(value, "shape", None) == () or len(value) != self._rows
        times = datetime.date | datetime.timedelta
        return isinstance(value, numbers.Number | str | np.generic | times)

    def _stateless(self, call: ast.Call, function: Any, origin: str) -> ast.expr:
        collect = self._constant(lambda *args, **kwargs: (list(args), kwargs), None)
        args, kwargs = self.value(ast.Call(collect, call.args, call.keywords))
        starred = any(isinstance(argument, ast.Starred) for argument in call.args)
        if starred or (frozen := transforms.freeze(function, args, kwargs)) is None:
            transform = transforms.memorize(function, args, kwargs).transform
            own = self._constant(transform, origin.partition("(")[0])
            return ast.Call(own, call.args, call.keywords)
        learnt = {key: self._constant(value, None) for key, value in frozen[1].items()}
        if frozen[0] is None:
            shifted = ast.BinOp(call.args[0], ast.Sub(), learnt["shift"])
            return ast.BinOp(shifted, ast.Div(), learnt["scale"])
        given = call.args if function is patsy.builtins.te else call.args[:1]
        return ast.Call(call.func, given, [ast.keyword(key, name) for key, name in learnt.items()])

    def expression(self, code: str, result: str, value: Array | Factor) -> Expression:
        """What `result` needs, with its own copies of the constants."""
        needed = {result}
        for name, step in reversed(self.steps.items()):
            if name in needed:
                needed.update(compiled(step).co_names)
        inputs = {name: column for name, column in self._inputs.items() if name in needed}
        steps = [[name, step] for name, step in self.steps.items() if name in needed]
        rows = np.linspace(self._rows - 1, 0, min(self._rows, _PROBED_ROWS)).astype(np.intp)
        probe = {name: self.values[name].array[rows] for name in inputs}, by_row(value, rows)
        made = Expression(code, inputs, steps, probe=probe)
        called = {self._origins.get(name) or name for name in needed}
        looked_up = inputs if any(name.split(".")[-1] in _LOOKUPS for name in called) else {}
        for name, origin in self._origins.items():
            if name not in needed:
                continue
            constant = self.values[name]
            if origin is not None and self._describes_people(name, looked_up):
                made.constants[name] = copy.deepcopy(constant)
                made.unsaved[name] = f"{origin} was not saved, as it may describe single people"
                continue
            made.constants[name], is_plain = _snapshot(constant)
            if not is_plain:
                made.unsaved[name] = (
                    f"{origin} was not saved, as it is neither plain data nor a function of "
                    "NumPy, SciPy, pandas or patsy"
                )
        return made

    def _describes_people(self, constant: str, looked_up: Iterable[str]) -> bool:
        count = plain.count_values(self.values[constant])
        # A long result from the columns, such as one group's sorted values, is those people's data.
        if count > _FEW_VALUES and (2 * count >= self._rows or constant in self._summaries):
            return True
        # Even a short list of identifiers says something about each of those people.
        return (
            count > 1
            and self._rows > 2 * _FEW_VALUES
            and any(_is_identifier(self.values[name]) for name in looked_up)
        )


def _snapshot(value: Any) -> tuple[Any, bool]:
    """A constant as it is now, and whether it has a plain form."""
    try:
        return plain.decode(plain.encode(value)), True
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
