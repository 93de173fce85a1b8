"""One factor of a formula, such as np.log(x), in a form that means the same for new rows."""

import ast
import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from types import CodeType
from typing import Any, Self

import numpy as np
import pandas as pd
import patsy

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.base.reading import columns, literals
from rrstats.base.reading.by_row import Known
from rrstats.base.reading.spellings import as_read
from rrstats.base.reading.three_valued import Partial, call
from rrstats.base.reading.variable import Factor, Values, as_series, take

_BOX = type(patsy.builtins.C(None))
_REMEDY = (
    "Compute the term as a column of the data, and fit again; or give predict the columns of the "
    "design matrix, with transform=False."
)


@dataclass(frozen=True)
class Evaluated:
    """A factor's value, as rows by columns or as levels; and what `C()` was told.

    `dtype` is the value's if the code gave a bare array of numbers.
    """

    value: Array | Factor
    in_c: bool = False
    contrast: Any = None
    levels: Any = None
    dtype: Any = None


@dataclass
class Expression:
    """The steps, each a name and its code, read `inputs` and `constants`.

    Attributes
    ----------
    inputs
        The column that each name stands for. Without steps, the one column is the value.
    unsaved
        For each constant that a file must not or cannot hold, the reason.
    obstacle
        Why it cannot be evaluated for new rows.
    probe
        The inputs and the value of a few fitted rows.
    """

    code: str
    inputs: dict[str, str]
    steps: list[list[str]] = field(default_factory=list)
    constants: dict[str, Any] = field(default_factory=dict)
    unsaved: dict[str, str] = field(default_factory=dict)
    obstacle: str | None = None
    probe: tuple[dict[str, Values], Array] | None = None

    def evaluate(self, data: Mapping[str, Values]) -> Array | Factor:
        if obstacle := self.obstacle or self.fails_probe():
            raise InputError(
                f"The term {self.code!r} cannot be computed for new rows: {obstacle}. {_REMEDY}"
            )
        if not self.steps:
            return read_value(data[next(iter(self.inputs.values()))]).value
        return self._run({name: data[column] for name, column in self.inputs.items()})

    def _run(self, given: Mapping[str, Values]) -> Array | Factor:
        known = {name: as_partial(values, self.inputs[name]) for name, values in given.items()}
        known |= self.constants
        for name, code in self.steps:
            known[name] = run(code, known)
        return read_value(known[self.steps[-1][0]]).value

    def words(self) -> set[str]:
        """The names in the steps, among them those of the methods that they call."""
        return {word for _, code in self.steps for word in compiled(code).co_names}

    def fails_probe(self) -> str | None:
        """A rank, a quantile group or a function whose globals were edited would mislead."""
        if self.probe is None:
            return None
        given, expected = self.probe
        for rows in (slice(None), slice(1)):
            few = {name: take(part, rows) for name, part in given.items()}
            try:
                with np.errstate(all="ignore"):
                    same = _agree(by_row(self._run(few)), expected[rows])
            except Exception:
                same = False
            if not same:
                return (
                    "its value for a row depends on the other rows, or on something that has "
                    "changed since the fit"
                )
        return None

    def without_rows(self, keep_functions: bool = True) -> Self:
        lost = [
            reason
            for name, reason in self.unsaved.items()
            if not (keep_functions and _is_function(self.constants[name]))
        ]
        if obstacle := self.obstacle or self.fails_probe() or next(iter(lost), None):
            return type(self)(self.code, self.inputs, obstacle=obstacle)
        return replace(self, probe=None)

    def state(self) -> dict[str, Any]:
        kept = self.without_rows(keep_functions=False)
        return {
            "code": kept.code,
            "inputs": dict(kept.inputs),
            "steps": [list(step) for step in kept.steps],
            "constants": {name: literals.encode(value) for name, value in kept.constants.items()},
            "obstacle": kept.obstacle,
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        try:
            constants = {
                name: as_read(literals.decode(data)) for name, data in state["constants"].items()
            }
        except (AttributeError, ImportError) as error:
            obstacle = f"a function that it uses is not installed here ({error})"
            return cls(state["code"], state["inputs"], obstacle=obstacle)
        return cls(state["code"], state["inputs"], state["steps"], constants, {}, state["obstacle"])


def _is_function(value: Any) -> bool:
    """A method is not one: its object may hold rows."""
    return callable(value) and not hasattr(value, "__self__")


class _ThreeValued(ast.NodeTransformer):
    """Sends calls and subscripts through `call`. A `Partial` sees to operators and methods."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("call", ast.Load()), [node.func, *node.args], node.keywords)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        return self.visit(ast.Call(ast.Name("getitem", ast.Load()), [node.value, node.slice], []))

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant(as_read(node.value)) if isinstance(node.value, bytes) else node


@lru_cache(maxsize=512)
def compiled(code: str) -> CodeType:
    parsed = _ThreeValued().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(parsed), "<formula>", "eval")


def run(code: str, known: Mapping[str, Any]) -> Any:
    """The value of one step."""
    return eval(compiled(code), {"call": call, "getitem": operator.getitem}, known)


def as_partial(values: Values, name: str) -> Partial:
    series = as_series(values, name)
    if isinstance(values, Factor) and not values.is_condition:
        # Its codes show the gaps, which spares a slow pass over the text.
        gaps = values.codes < 0
        return Partial(series, len(series), gaps if gaps.any() else None)
    return Partial.of(series, len(series))


def read_value(value: Any) -> Evaluated:
    """Numbers stay numbers, and anything else is a factor, as in patsy."""
    if isinstance(value, Factor):
        return Evaluated(value)
    if isinstance(value, Known):
        if not value.is_condition or value.gaps is None:
            return read_value(value.with_nan())
        return Evaluated(
            Factor(
                np.where(value.gaps, -1, getattr(value.value, "values", value.value)),
                [False, True],
                True,
            )
        )
    if isinstance(value, _BOX):
        return Evaluated(read_value(value.data).value, True, value.contrast, value.levels)
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = np.asarray(pd.Categorical(value).codes, dtype=np.intp)
        return Evaluated(Factor(codes, dtype.categories.tolist(), True))
    array = np.atleast_1d(value.to_numpy() if isinstance(value, pd.Series) else np.asarray(value))
    if array.dtype.kind in "iuf" and array.ndim <= 2:
        return Evaluated(array.reshape(len(array), -1))
    if array.ndim > 1 or array.dtype.kind == "c":
        raise ValueError("it must give real numbers, or one level for each row")
    if array.dtype.kind == "b":
        return Evaluated(Factor(array.astype(np.intp), [False, True], True))
    codes, levels = pd.factorize(pd.Series(array) if array.dtype.kind in "mM" else array)
    found = [None if columns.is_blank(level) else level for level in levels.tolist()]
    if any(level is None for level in found):
        codes, found = columns.relabel(codes, found, False, "")
    return Evaluated(Factor(codes, found))


def as_factor(value: Array | Factor) -> Factor:
    if isinstance(value, Factor):
        return value
    if value.shape[1] != 1:
        raise ValueError("a factor must be one column")
    return Factor(*columns.factorize_numbers(value[:, 0]))


def count_rows(value: Array | Factor) -> int:
    return len(value.codes if isinstance(value, Factor) else value)


def gaps_in(value: Array | Factor) -> Array:
    return value.codes < 0 if isinstance(value, Factor) else np.asarray(np.isnan(value).any(axis=1))


def by_row(value: Array | Factor, rows: Any = slice(None)) -> Array:
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows]).objects()
    return value[rows]


def _agree(found: Array, expected: Array) -> bool:
    if object in (found.dtype, expected.dtype):
        first, second = (
            np.where(pd.isna(each), np.array(None), each).ravel() for each in (found, expected)
        )
        return first.tolist() == second.tolist()
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    close = np.allclose(found, expected, rtol=1e-7, atol=1e-9 * size, equal_nan=True)
    return found.shape == expected.shape and close
