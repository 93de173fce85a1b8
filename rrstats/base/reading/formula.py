"""Read formulas: which columns they use, and the yes/no columns on their left."""

import ast
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
import patsy.parse_formula
from patsy import EvalEnvironment, ModelDesc, PatsyError

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading import columns, headers
from rrstats.base.reading.variable import Variable, as_series

# A column that only passes through one of these may be missing without harm.
_TAKE_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
# Their arguments describe a transformation, so a Series among them is not a column.
_TAKE_SETTINGS = {"map", "isin", "replace", "C", "bs", "cr", "cc", "cut", "digitize"}
_COMPARE = {"map", "replace", "isin", "eq", "ne", "lt", "le", "gt", "ge", "between", "equal"}
_TAKE_TEXT = {"C", "to_datetime", "to_numeric"}
_FROM_R = {
    **dict.fromkeys(["factor", "relevel"], "Write C(g), or C(g, Treatment('reference'))."),
    **dict.fromkeys(["ns", "rcs", "s"], "Write cr(x, df=4, constraints='center'), or bs(x, df=4)."),
    **{name: f"Write np.{name}, after import numpy as np." for name in ("log", "exp", "sqrt")},
    "np": "First import numpy as np.",
    "poly": "Write x + I(x ** 2).",
    "ifelse": "Write np.where, after import numpy as np.",
}
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass
class Names:
    """The names that some terms mention.

    `required` ones may not be missing. `factors` stand in `C()`, or are handled as text.
    `by_row` are those that stand somewhere other than among a function's settings. `lookups`
    pair a column with what it is compared with, and say whether that is a mapping's keys.
    """

    used: list[str] = field(default_factory=list)
    required: set[str] = field(default_factory=set)
    factors: set[str] = field(default_factory=set)
    by_row: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    lookups: list[tuple[str, ast.AST, bool]] = field(default_factory=list)

    def visit(self, node: ast.AST, required: bool = True, by_row: bool = True) -> None:
        if (name := variable(node)) is not None:
            if name not in self.used:
                self.used.append(name)
            if required:
                self.required.add(name)
            if by_row:
                self.by_row.add(name)
            return
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            self.texts.add(node.value)
        children, settings = list(ast.iter_child_nodes(node)), []
        if isinstance(node, ast.Compare):
            self._compare([node.left, *node.comparators])
        if isinstance(node, ast.Attribute) and node.attr == "str":
            self.factors.update(filter(None, [variable(node.value)]))
        if isinstance(node, ast.Call):
            function = getattr(node.func, "id", getattr(node.func, "attr", None))
            required = required and function not in _TAKE_MISSING
            if (
                function in _TAKE_TEXT
                and node.args
                and (name := variable(node.args[0])) is not None
            ):
                self.factors.add(name)
            if function in _COMPARE:
                operands = [*node.args, *(keyword.value for keyword in node.keywords)]
                owner = [node.func.value] if isinstance(node.func, ast.Attribute) else []
                keys = function in ("map", "replace")
                self._compare(owner + (operands[:1] if keys else operands), keys)
            if function in _TAKE_SETTINGS:
                method = function in ("map", "isin", "replace")
                first = int(not method or len(node.args) > 1)
                settings = [*node.args[first:], *node.keywords]
            if isinstance(node.func, ast.Name):
                children.remove(node.func)
        for child in children:
            self.visit(child, required, by_row and child not in settings)

    def _compare(self, operands: list[Any], keys: bool = False) -> None:
        for one, other in itertools.permutations(operands, 2):
            if (name := variable(one)) is not None:
                self.lookups.append((name, other, keys))

    def read(self, column: pd.Series) -> Variable:
        return Variable(column, column.name in self.factors, self.texts)


def variable(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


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
    return isinstance(value, str) or (many and any(isinstance(item, str) for item in value))


def tree(code: str) -> ast.expr:
    try:
        parsed = ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        remedy = 'Write a column whose name has spaces or signs as Q("its name").'
        if code.strip() == ".":
            remedy = "List the covariates, joined by +."
        elif code.replace(" ", "").startswith("as.factor("):
            remedy = _FROM_R["factor"]
        raise InputError(f"The term {code!r} cannot be read. {remedy}") from error
    for node in ast.walk(parsed) if "^" in code else ():
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            check_xor(code, [_literal(node.left), _literal(node.right)])
    return parsed


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return 0


def check_xor(code: str, operands: list[Any]) -> None:
    """In R, age^2 is a square. Python would quietly flip one of the age's bits."""
    if not all(np.isin(operand, [0, 1]).all() for operand in operands):
        raise InputError(
            f"In the term {code!r}, ^ means exclusive or, which suits only yes/no values. "
            "For a power write **, as in I(age ** 2)."
        )


@lru_cache(maxsize=1024)
def variable_name(code: str) -> str | None:
    """The variable, if the code is nothing else."""
    return variable(tree(code))


def names_in(codes: list[str]) -> Names:
    names = Names()
    for code in codes:
        names.visit(tree(code))
    return names


@lru_cache(maxsize=256)
def _parse(formula: str) -> tuple[ModelDesc, str]:
    try:
        parsed = patsy.parse_formula.parse_formula(formula)
        description, right = ModelDesc.from_formula(parsed), parsed.args[-1].origin
    except PatsyError as error:
        raise InputError(f"The formula cannot be read: {error}") from error
    return description, formula[right.start : right.end]


def parse(formula: str) -> ModelDesc:
    """patsy's reading of a formula. It is shared between calls, so it must not be changed."""
    return _parse(formula)[0]


def split(formula: Any) -> tuple[list[str], str]:
    """The code of each left-hand term, and the right-hand side."""
    terms = parse(formula).lhs_termlist if isinstance(formula, str) else []
    if not terms or any(len(term.factors) != 1 for term in terms):
        raise InputError(
            f"The formula {formula!r} needs outcome columns on its left, joined by +, as in "
            "'first + second ~ age'."
        )
    return [term.factors[0].code for term in terms], _parse(formula)[1]


def with_builtins(environment: EvalEnvironment) -> EvalEnvironment:
    return environment.with_outer_namespace(_BUILTINS)


def gather(names: Names, frame: pd.DataFrame, environment: EvalEnvironment) -> dict[str, pd.Series]:
    """The per-row variables among `names`: columns, and the caller's own arrays of that length.

    Those that are compared with text are added to `names.factors`.
    """
    found = {}
    for name in names.used:
        if (column := headers.find(name, frame)) is not None:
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


def incomplete(names: Names, variables: dict[str, Variable]) -> dict[str, Array]:
    """The missing rows of each variable that the terms cannot do without."""
    return {name: each.missing for name, each in variables.items() if name in names.required}


def failure(error: Exception, what: str, frame: pd.DataFrame) -> InputError:
    """Explain why a term could not be evaluated."""
    cause = error.__cause__ or error
    # patsy's Q() gives the name only in its message.
    if isinstance(cause, NameError) and (name := cause.name or "".join(str(cause).split("'")[1:2])):
        if name in frame.columns and not cause.name:
            return InputError(f"{what} must quote the column's own name, as in Q({name!r}).")
        return InputError(
            f"{what} uses {name!r}, which is neither a column nor a variable that fits the rows. "
            + (headers.misreading(name, frame) or _FROM_R.get(name) or headers.advice(name, frame))
        )
    return InputError(f"{what} cannot be evaluated: {error}")


def evaluate_outcome(
    codes: list[str], frame: pd.DataFrame, environment: EvalEnvironment
) -> pd.DataFrame:
    """Evaluate the left-hand terms one by one. patsy would drop their gaps and split their text."""
    outcome = {}
    for code in codes:
        name = variable_name(code)
        names = Names([name], by_row={name}) if name else names_in([code])
        found = gather(names, frame, environment)
        if name and name in found:
            outcome[name] = columns.cells(found[name])
            continue
        # NaN >= 140 is False, which would turn a missing measurement into a no.
        variables = {name: names.read(column) for name, column in found.items()}
        known = np.ones(len(frame), dtype=bool)
        for gap in incomplete(names, variables).values():
            known &= ~gap
        tidy = {name: as_series(each.take(known), name) for name, each in variables.items()}
        what = f"The outcome {code!r}"
        try:
            values = np.asarray(with_builtins(environment).eval(code, inner_namespace=tidy))
        except Exception as error:
            raise failure(error, "The formula" if name else what, frame) from error
        if values.shape != (np.count_nonzero(known),):
            raise InputError(
                f"{what} must give one value for each row. "
                + ("" if name is None else headers.advice(name, frame))
            )
        outcome[code] = np.full(
            len(frame), np.nan, float if values.dtype.kind in "biuf" else object
        )
        outcome[code][known] = values
    if len(outcome) < len(codes):
        raise InputError(f"The outcomes {listing(codes)} repeat a column. Name each one once.")
    if all(isinstance(part, np.ndarray) and part.dtype.kind in "biuf" for part in outcome.values()):
        block = np.array(list(outcome.values()), dtype=float).T
        return pd.DataFrame(block, frame.index, columns.heading(*outcome), copy=False)
    return pd.DataFrame(outcome, index=frame.index, copy=False)
