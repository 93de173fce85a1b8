"""Read formulas: which columns they use, and the yes/no columns on their left."""

import ast
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
import patsy.parse_formula
from patsy import EvalEnvironment, ModelDesc, PatsyError

from rrstats.base import columns
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing, suggestion

# A column that only passes through one of these may be missing without harm.
_TAKE_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass
class Names:
    """The names that some terms mention. `factors` stand in `C()`, or are compared with text."""

    used: list[str] = field(default_factory=list)
    required: set[str] = field(default_factory=set)
    factors: set[str] = field(default_factory=set)

    def visit(self, node: ast.AST, required: bool = True) -> None:
        if (name := _variable(node)) is not None:
            if name not in self.used:
                self.used.append(name)
            if required:
                self.required.add(name)
            return
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Compare) and any(map(_is_text, children)):
            self.factors.update(filter(None, map(_variable, children)))
        if isinstance(node, ast.Call):
            function = getattr(node.func, "id", getattr(node.func, "attr", None))
            required = required and function not in _TAKE_MISSING
            if function == "C" and node.args and (name := _variable(node.args[0])) is not None:
                self.factors.add(name)
            if isinstance(node.func, ast.Name):
                children.remove(node.func)
        for child in children:
            self.visit(child, required)


def _variable(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError as error:
        raise InputError(
            f"The term {code!r} cannot be read. Write a column whose name has spaces or signs as "
            'Q("its name").'
        ) from error


def names_in(codes: list[str]) -> Names:
    names = Names()
    for code in codes:
        names.visit(_tree(code))
    return names


def parse(formula: str) -> ModelDesc:
    try:
        return ModelDesc.from_formula(formula)
    except PatsyError as error:
        raise InputError(f"The formula cannot be read: {error}") from error


def split(formula: Any) -> tuple[list[str], str]:
    """The code of each left-hand term, and the right-hand side."""
    terms = parse(formula).lhs_termlist if isinstance(formula, str) else []
    if not terms or any(len(term.factors) != 1 for term in terms):
        raise InputError(
            f"The formula {formula!r} needs outcome columns on its left, joined by +, as in "
            "'first + second ~ age'."
        )
    right = patsy.parse_formula.parse_formula(formula).args[1].origin
    return [term.factors[0].code for term in terms], formula[right.start : right.end]


def check_column(name: str, frame: pd.DataFrame, user: str) -> None:
    if name not in frame.columns:
        raise InputError(
            f"{user} names {name!r}, which is not a column of the data. "
            f"{suggestion(name, frame.columns)}"
        )
    if frame[name].ndim > 1:
        raise InputError(f"The data have several columns called {name!r}. Rename all but one.")


def gather(names: Names, frame: pd.DataFrame, environment: EvalEnvironment) -> dict[str, pd.Series]:
    """The per-row variables among `names`: columns, and the caller's own arrays of that length."""
    found = {}
    for name in names.used:
        if name in frame.columns:
            check_column(name, frame, "The formula")
            found[name] = frame[name]
            continue
        value = environment.namespace.get(name)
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
    return found


def incomplete(names: Names, variables: dict[str, pd.Series]) -> dict[str, Array]:
    """The missing rows of each variable that the terms cannot do without."""
    return {
        name: columns.is_missing(column)
        for name, column in variables.items()
        if name in names.required
    }


def failure(error: Exception, what: str, known: Any) -> InputError:
    """Explain why a term could not be evaluated."""
    cause = error.__cause__ or error
    if isinstance(cause, NameError):
        name = cause.name or str(cause).split("'")[1]
        return InputError(
            f"{what} uses {name!r}, which is neither a column nor a variable. "
            f"{suggestion(name, known)}"
        )
    return InputError(f"{what} cannot be evaluated: {error}")


def evaluate_outcome(
    codes: list[str], frame: pd.DataFrame, environment: EvalEnvironment
) -> pd.DataFrame:
    """Evaluate the left-hand terms one by one. patsy would drop their gaps and split their text."""
    outcome = {}
    for code in codes:
        names = names_in([code])
        variables = gather(names, frame, environment)
        if (name := _variable(_tree(code))) in variables:
            outcome[name] = variables[name].array
            continue
        # NaN >= 140 is False, which would turn a missing measurement into a no.
        known = np.ones(len(frame), dtype=bool)
        for gap in incomplete(names, variables).values():
            known &= ~gap
        tidy = {
            name: columns.for_formula(column[known], name in names.factors)
            for name, column in variables.items()
        }
        scope = environment.with_outer_namespace(_BUILTINS)
        try:
            values = np.asarray(scope.eval(code, inner_namespace=tidy))
        except Exception as error:
            raise failure(error, f"The outcome {code!r}", frame.columns) from error
        if values.shape != (np.count_nonzero(known),):
            raise InputError(f"The outcome {code!r} must give one value for each row.")
        outcome[code] = np.full(
            len(frame), np.nan, float if values.dtype.kind in "biuf" else object
        )
        outcome[code][known] = values
    if len(outcome) < len(codes):
        raise InputError(f"The outcomes {listing(codes)} repeat a column. Name each one once.")
    return pd.DataFrame(outcome, index=frame.index, copy=False)
