"""The columns that a formula's terms use."""

import ast
import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from rrstats.base.errors import InputError
from rrstats.base.reading import columns, tables
from rrstats.base.reading.doubts import is_code
from rrstats.base.reading.formula import tree
from rrstats.base.reading.variable import Variable

# Their arguments describe a transformation, so a Series among them is not a column.
_TAKE_SETTINGS = {"map", "isin", "replace", "C", "bs", "cr", "cc", "cut", "digitize"}
_COMPARE = {"map", "replace", "isin", "eq", "ne", "lt", "le", "gt", "ge", "between", "equal"}
_TAKE_TEXT = {"C", "to_datetime", "to_numeric"}
_CLEAN = {"where", "mask", "select", "case_when"}
_RECASE = {"lower", "upper", "casefold", "title", "capitalize"}
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass
class Names:
    """The names that some terms mention.

    `factors` stand in `C()`, or are handled as text. `by_row` are those that stand somewhere other
    than among a function's settings. `lookups` pair a column with what it is compared with, and say
    whether that is a mapping's keys. `texts` and `numbers` are the constants that are written out.
    The `cleaned` are kept in some rows and replaced in others, and the `recased` put in one case.
    """

    used: list[str] = field(default_factory=list)
    factors: set[str] = field(default_factory=set)
    by_row: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    numbers: set[float] = field(default_factory=set)
    cleaned: set[str | None] = field(default_factory=set)
    recased: set[str] = field(default_factory=set)
    lookups: list[tuple[str, ast.AST, bool]] = field(default_factory=list)

    def visit(self, node: ast.AST, by_row: bool = True) -> None:
        if (name := variable(node)) is not None:
            if name not in self.used:
                self.used.append(name)
            if by_row:
                self.by_row.add(name)
            return
        match node:
            case ast.Constant(value=str(text)):
                self.texts.add(text)
                return
            case ast.Constant(value=int(number) | float(number)):
                self.numbers.add(number)
                return
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(size) | float(size))):
                self.numbers.add(-size)
                return
            case ast.Compare():
                self._compare([node.left, *node.comparators])
            case ast.Attribute(attr="str"):
                self.factors.update(filter(None, [variable(node.value)]))
        children, settings = list(ast.iter_child_nodes(node)), []
        if isinstance(node, ast.Call):
            settings = self._call(node)
            if isinstance(node.func, ast.Name):
                children.remove(node.func)
        for child in children:
            self.visit(child, by_row and child not in settings)

    def _call(self, node: ast.Call) -> list[Any]:
        """Note how a call uses its columns, and return its settings."""
        function = getattr(node.func, "id", getattr(node.func, "attr", None))
        if function in _TAKE_TEXT and node.args and (name := variable(node.args[0])) is not None:
            self.factors.add(name)
        operands = [*node.args, *(keyword.value for keyword in node.keywords)]
        owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
        if function in _CLEAN:
            self.cleaned.update(map(variable, owner + operands))
        if function in _RECASE and owner:
            self.recased.update(used_in(ast.unparse(owner[0])))
        if function in _COMPARE:
            keys = function in ("map", "replace")
            self._compare(owner + (operands[:1] if keys else operands), keys)
        if function not in _TAKE_SETTINGS:
            return []
        method = function in ("map", "isin", "replace")
        return [*node.args[int(not method or len(node.args) > 1) :], *node.keywords]

    def _compare(self, operands: list[Any], keys: bool = False) -> None:
        for one, other in itertools.permutations(operands, 2):
            if (name := variable(one)) is not None:
                self.lookups.append((name, other, keys))

    def read(self, column: pd.Series) -> Variable:
        asked = Names()
        for name, other, _ in self.lookups:
            if name == column.name:
                asked.visit(other)
        # A cutoff that only sorts the rows, as in sbp >= 180, does nothing about a 999.
        cutoffs = [each for each in asked.numbers if column.name in self.cleaned or is_code(each)]
        as_factor, recased = column.name in self.factors, column.name in self.recased
        return Variable(column, as_factor, self.texts, asked.texts, cutoffs, recased)


def variable(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


@lru_cache(maxsize=1024)
def variable_name(code: str) -> str | None:
    """The variable, if the code is nothing else."""
    return variable(tree(code))


@lru_cache(maxsize=1024)
def used_in(code: str) -> tuple[str, ...]:
    return tuple(names_in([code]).used)


def names_in(codes: Iterable[str]) -> Names:
    names = Names()
    for code in codes:
        names.visit(ast.Name(name) if (name := variable_name(code)) else tree(code))
    return names


def with_builtins(environment: EvalEnvironment) -> EvalEnvironment:
    return environment.with_outer_namespace(_BUILTINS)


def gather(names: Names, frame: pd.DataFrame, environment: EvalEnvironment) -> dict[str, pd.Series]:
    """The per-row variables among `names`: columns, and the caller's own arrays of that length.

    Those that are compared with text are added to `names.factors`.
    """
    found = {}
    for name in names.used:
        if (column := tables.find(name, frame)) is not None:
            found[name] = column
            continue
        value = environment.namespace.get(name)
        if name not in names.by_row:
            continue
        if isinstance(value, pd.DataFrame):
            raise InputError(
                f"The formula reaches into the frame {name!r}, whose missing values it cannot "
                "follow. Write a column's name alone, as in I(sbp >= 140)."
            )
        if isinstance(value, pd.Series) and value.index.is_unique and frame.index.is_unique:
            if frame.index.isin(value.index).any():
                found[name] = value.reindex(frame.index).rename(name)
        elif isinstance(value, np.ndarray | pd.Series) and value.shape == (len(frame),):
            found[name] = pd.Series(np.asarray(value), name=name)
    # The code "401" must stay text if it is to match the caller's "401".
    for name, other, keys in names.lookups:
        text = name in found and not columns.is_numeric(found[name])
        if text and _is_text(other, keys, found, environment):
            names.factors.add(name)
    return found


def _is_text(node: ast.AST, keys: bool, by_row: Collection[str], scope: EvalEnvironment) -> bool:
    """Whether some code that reads no column gives text, or a collection that holds some."""
    names = Names()
    names.visit(node)
    if any(name in by_row for name in names.used):
        return False
    try:
        value = with_builtins(scope).eval(ast.unparse(node))
    except Exception:
        # Evaluating the whole term will report it.
        return False
    if keys and isinstance(value, pd.Series):
        value = value.index
    many = isinstance(value, Collection) and getattr(value, "ndim", 1) > 0
    items = value if many and not isinstance(value, str | bytes) else [value]
    return any(isinstance(item, str | bytes) for item in items)
