"""Evaluate a factor for the fitted rows, and trace it as an `Expression`.

Its code is run once, an operation at a time. Whatever does not vary by row is kept as a constant:
the caller's variables, a spline's knots, x.mean(). The remaining operations are the steps.
"""

import ast
import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from rrstats.base.arrays import Array
from rrstats.base.errors import warn
from rrstats.base.reading import conditions, transforms
from rrstats.base.reading import formula as formulas
from rrstats.base.reading.constants import keep_constants
from rrstats.base.reading.expression import (
    Evaluated,
    Expression,
    as_partial,
    by_row,
    compiled,
    count_rows,
    read_value,
    run,
)
from rrstats.base.reading.names import Names, variable, variable_name
from rrstats.base.reading.spellings import as_read
from rrstats.base.reading.three_valued import complete_arguments
from rrstats.base.reading.variable import Factor, Values, take

# How many people each row stands for, or None for one each.
Counts: TypeAlias = Array | None

_PROBED_ROWS = 16
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_MOST_PEOPLE = 1_000_000


@dataclass(frozen=True)
class Term:
    """Some code, and the rows to run it on.

    Attributes
    ----------
    once
        The steps will not be used again, for new rows.
    counting
        Conditions add up to a count. To NumPy, and so in the steps, their sum is their or.
    """

    code: str
    data: Mapping[str, Values]
    rows: int
    scope: patsy.EvalEnvironment
    people: Counts
    once: bool
    counting: bool = True


class Tracer(ast.NodeTransformer):
    """Replaces each column, constant and operation by a name, whose value it keeps.

    Attributes
    ----------
    counted
        Some conditions were added up.
    learnt
        Something was learnt from the rows, with each as one person.
    elementwise
        It has only operators and ufuncs, so no row's value can depend on another's.
    """

    def __init__(self, term: Term) -> None:
        self.term, self._data, self._rows, self._scope = term, term.data, term.rows, term.scope
        self._result: str | None = None
        self._values: dict[str, Any] = {}
        self._steps: dict[str, str] = {}
        self.inputs: dict[str, str] = {}
        self._origins: dict[str, str | None] = {}
        self._summaries: set[str] = set()
        self.counted, self.learnt, self.elementwise = False, False, True
        self.evaluated = self._evaluate(formulas.tree(term.code))

    def _evaluate(self, node: ast.expr) -> Evaluated:
        options: dict[str, Any] = {}
        # What C() is told ends up in the contrast matrix, so new rows need only its first argument.
        while isinstance(node, ast.Call) and node.args and self._calls(node, patsy.builtins.C):
            empty = ast.Call(node.func, [ast.Constant(None), *node.args[1:]], node.keywords)
            box = self._value(self.visit(empty))
            told = {"contrast": box.contrast, "levels": box.levels, "in_c": True}
            node, options = node.args[0], {k: v for k, v in told.items() if v is not None} | options
        if (column := variable(node)) and column in self._data:
            self.inputs = {"_0": column}
            return replace(read_value(self._data[column]), **options)
        node = self.visit(node)
        if not (isinstance(node, ast.Name) and node.id in self._steps):
            node = self._step(node)
        self._result, value = node.id, self._values[node.id]
        bare = getattr(value, "value", value)
        if isinstance(bare, np.ndarray) and bare.dtype.kind in "iuf":
            options["dtype"] = bare.dtype if getattr(value, "gaps", None) is None else float
        return replace(read_value(value), **options)

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.Constant | ast.cmpop | ast.operator):
            return node
        if (column := variable(node)) and column in self._data:
            name = self._bind(as_partial(self._data[column], column))
            self.inputs[name] = column
            return ast.Name(name)
        if isinstance(node, (ast.Lambda, *_COMPREHENSIONS)):
            return self._own_scope(node)
        named = isinstance(node, ast.Name | ast.Attribute | ast.Subscript | ast.Call)
        if named and not self._columns_in(node):
            return self._from_scope(node)
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare) and self._columns_in(node):
            return self._operation(node)
        return self.generic_visit(node)

    def _own_scope(self, node: ast.expr) -> ast.expr:
        if not self.term.once:
            raise ValueError(
                "a covariate cannot hold a lambda or a comprehension. Compute it as a column."
            )
        if isinstance(node, ast.Lambda) or not (used := self._columns_in(node)):
            return self._from_scope(node)
        function = ast.parse(f"lambda {', '.join(used)}: {ast.unparse(node)}", mode="eval").body
        return self._call(ast.Call(function, [ast.Name(name) for name in used], []))

    def _operation(self, node: Any) -> ast.expr:
        """An operator whose operands read a column."""
        bitwise = isinstance(getattr(node, "op", None), conditions.BITWISE)
        written = [ast.unparse(each) for each in (node, *_operands(node))] if bitwise else []
        self.generic_visit(node)
        values = [self._value(each) for each in _operands(node)]
        if bitwise:
            node = conditions.logical(node, values, written)
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            self._check("eq", values)
        elif isinstance(node, ast.Compare) and any(isinstance(each, str) for each in values):
            conditions.check_order(values)
        elif (
            isinstance(node, ast.BinOp)
            and self.term.counting
            and conditions.are_counted(node, values)
        ):
            self.counted, node.left = True, ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return self._step(node)

    def _check(self, function: str, values: list[Any]) -> None:
        columns = {id(self._values[name]): self._data[at] for name, at in self.inputs.items()}
        conditions.check_lookup(function, values, columns)

    def _calls(self, node: ast.Call, function: Any) -> bool:
        return not self._is_method(node) and self._look_up(node.func) is function

    def _value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self._values[node.id]
        if isinstance(node, ast.Constant):
            return as_read(node.value)
        return run(ast.unparse(node), self._values)

    def _step(self, node: ast.expr) -> ast.Name:
        code = ast.unparse(node)
        self._steps[name := self._bind(run(code, self._values))] = code
        return ast.Name(name)

    def _bind(self, value: Any) -> str:
        self._values[name := f"_{len(self._values)}"] = value
        return name

    def _constant(self, value: Any, origin: str | None) -> ast.Name:
        """`origin` is None for what a transform has learnt."""
        self._origins[name := self._bind(value)] = origin
        return ast.Name(name)

    def _from_scope(self, node: ast.expr) -> ast.Name:
        return self._constant(as_read(self._look_up(node)), ast.unparse(node))

    def _look_up(self, node: ast.expr) -> Any:
        """The value of some code that reads no column. A name needs no compiling."""
        if isinstance(node, ast.Attribute):
            return getattr(self._look_up(node.value), node.attr)
        if isinstance(node, ast.Name) and node.id in (namespace := self._scope.namespace):
            return namespace[node.id]
        return self._scope.eval(ast.unparse(node))

    def _columns_in(self, node: ast.AST) -> list[str]:
        if isinstance(node, ast.Name):
            return [node.id] * (node.id in self._data)
        names = Names()
        names.visit(node)
        return [name for name in names.used if name in self._data]

    def _is_method(self, node: ast.Call) -> bool:
        # A column called C or scale does not hide the function.
        own = isinstance(node.func, ast.Name | ast.Lambda)
        return not own and bool(self._columns_in(node.func))

    def _call(self, node: ast.Call) -> ast.expr:
        origin, method = ast.unparse(node), self._is_method(node)
        name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        call = ast.Call(
            self.visit(node.func) if method else self._from_scope(node.func),
            [self.visit(argument) for argument in node.args],
            [self.visit(keyword) for keyword in node.keywords],
        )
        if name in conditions.LOOKUPS:
            owner = [call.func.value] if isinstance(call.func, ast.Attribute) else []
            self._check(name, [self._value(each) for each in [*owner, *call.args][:2]])
        function = None if method else self._value(call.func)
        self.elementwise &= isinstance(function, np.ufunc) or function is patsy.builtins.I
        code = self._stateless(call, function, origin) if transforms.is_stateful(function) else call
        if function is patsy.builtins.I and len(call.args) == 1 and not call.keywords:
            return call.args[0]
        step = self._step(code)
        if function is not len and self._is_summary(self._values[step.id]):
            del self._steps[step.id]
            self._origins[step.id], self.learnt = origin, True
            self._summaries.add(step.id)
        return step

    def _is_summary(self, value: Any) -> bool:
        if isinstance(value, np.ndarray | pd.Series | pd.Index | list | tuple):
            return getattr(value, "shape", None) == () or len(value) != self._rows
        times = datetime.date | datetime.timedelta
        return isinstance(value, numbers.Number | str | np.generic | times)

    def _stateless(self, call: ast.Call, function: Any, origin: str) -> ast.expr:
        items = ast.Dict(
            [keyword.arg and ast.Constant(keyword.arg) for keyword in call.keywords],  # type: ignore[misc]
            [keyword.value for keyword in call.keywords],
        )
        given = self._value(ast.List(call.args)), self._value(items)
        args, kwargs, people = complete_arguments(*given, self.term.people)
        starred = any(isinstance(argument, ast.Starred) for argument in call.args)
        if starred or (frozen := transforms.freeze(function, args, kwargs, people)) is None:
            transform = transforms.memorize(function, args, kwargs).transform
            self.learnt, own = True, self._constant(transform, origin.partition("(")[0])
            return ast.Call(own, call.args, call.keywords)
        learnt = {key: self._constant(value, None) for key, value in frozen[1].items()}
        if frozen[0] is None:
            shifted = ast.BinOp(call.args[0], ast.Sub(), learnt["shift"])
            return ast.BinOp(shifted, ast.Div(), learnt["scale"])
        self.learnt, columns = True, call.args if function is patsy.builtins.te else call.args[:1]
        return ast.Call(call.func, columns, [ast.keyword(key, at) for key, at in learnt.items()])

    def expression(self) -> Expression:
        """What the result needs, with its own copies of the constants."""
        if self._result is None:
            return Expression(self.term.code, self.inputs)
        needed = {self._result}
        for name, step in reversed(self._steps.items()):
            if name in needed:
                needed.update(compiled(step).co_names)
        inputs = {name: column for name, column in self.inputs.items() if name in needed}
        steps = [[name, step] for name, step in self._steps.items() if name in needed]
        rows = np.linspace(self._rows - 1, 0, min(self._rows, _PROBED_ROWS)).astype(np.intp)
        given = {name: take(self._data[column], rows) for name, column in inputs.items()}
        expected = by_row(self.evaluated.value, rows)
        made = Expression(self.term.code, inputs, steps, probe=(given, expected))
        origins = {name: origin for name, origin in self._origins.items() if name in needed}
        columns = [self._values[name].value for name in inputs]
        keep_constants(made, origins, self._values, self._summaries, columns, self._rows)
        return made


def _operands(node: Any) -> list[ast.expr]:
    if isinstance(node, ast.Compare):
        return [node.left, *node.comparators]
    return [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]


def trace(
    code: str,
    data: Mapping[str, Values],
    rows: int,
    scope: patsy.EvalEnvironment,
    people: Counts,
    once: bool,
) -> tuple[Expression, Evaluated]:
    """A covariate's value for the fitted rows, and how to get it for new ones."""
    if (name := variable_name(code)) and name in data:
        return Expression(code, {"_0": name}), read_value(data[name])
    tracer = Tracer(Term(code, data, rows, scope, people, once))
    if count_rows(value := tracer.evaluated.value) != rows:
        if name is not None:
            raise NameError(name=name)
        raise ValueError(f"{code} must give one value for each row. Make it a column of the data.")
    # Conditions that never hold together add up to a condition.
    if not isinstance(value, Factor) and tracer.counted and not (value > 1).any():
        tracer = _as_either(tracer)
    tracer, evaluated = _for_people(tracer)
    return tracer.expression(), evaluated


def evaluate(
    code: str, data: Mapping[str, Values], rows: int, scope: patsy.EvalEnvironment, people: Counts
) -> tuple[Array | Factor, Array | Factor | None]:
    """A term's value alone. A sum of conditions gives whether any holds, and then how many."""
    tracer = Tracer(Term(code, data, rows, scope, people, once=True))
    if count_rows(value := tracer.evaluated.value) != rows:
        return value, None
    either = _as_either(tracer) if tracer.counted else tracer
    value = _for_people(tracer)[1].value
    return (value, None) if either is tracer else (_for_people(either)[1].value, value)


def _as_either(tracer: Tracer) -> Tracer:
    """The term with + as or, if it is a sum of conditions and nothing more."""
    if isinstance(tracer.evaluated.value, Factor):
        return tracer
    either = Tracer(replace(tracer.term, counting=False))
    return either if getattr(either.evaluated.value, "is_condition", False) else tracer


def _for_people(tracer: Tracer) -> tuple[Tracer, Evaluated]:
    """Where rows count people, a median, a knot or a rank must be that of the people."""
    term = tracer.term
    if term.people is None or tracer.elementwise:
        return tracer, tracer.evaluated
    if not tracer.learnt and not tracer.expression().fails_probe():
        return tracer, tracer.evaluated
    counts = _repeats(term.people, term.code)
    person = np.repeat(np.arange(term.rows), counts)
    data = {name: take(term.data[name], person) for name in tracer.inputs.values()}
    whole = Tracer(replace(term, data=data, rows=len(person), people=None))
    # A row of nobody takes its neighbour's value, and is never fitted.
    first = np.minimum(np.cumsum(counts) - counts, len(person) - 1)
    return whole, replace(whole.evaluated, value=take(whole.evaluated.value, first))


def _repeats(people: Array, code: str) -> Array:
    most = max(_MOST_PEOPLE, 4 * len(people))
    if (total := people.sum()) > most:
        warn(
            f"The term {code!r} depends on the other rows. It is worked out from {most:,} people "
            f"in the proportions of the {total:,.0f} that are counted, so it is not exact. For "
            "exact values, write the numbers out in the formula.",
            UserWarning,
        )
        people = people * (most / total)
    return np.where(people > 0, np.maximum(np.round(people), 1), 0).astype(np.intp)
