"""Split a formula into its terms, and question operators that do not mean what they seem to."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import pandas as pd
import patsy.parse_formula
from patsy import ModelDesc, PatsyError

from rrstats.base.errors import InputError, warn
from rrstats.base.limits import MOST_PARAMETERS
from rrstats.base.reading import columns, headers, syntax

# Counting is rough, since terms can repeat or be taken out again.
_MOST_TERMS_COUNTED = 4 * MOST_PARAMETERS
_MOST_GROUPS = 10


@dataclass(frozen=True)
class _Parsed:
    """`doubts` are warnings. `ratios` are the two sides of each ``a / b``."""

    description: ModelDesc
    right: str
    doubts: list[str]
    ratios: list[tuple[str, str]]


@lru_cache(maxsize=256)
def _parse(formula: str) -> _Parsed:
    try:
        parsed = patsy.parse_formula.parse_formula(formula)
        if _count_terms(parsed) > _MOST_TERMS_COUNTED:
            raise InputError(
                f"The formula expands to more terms than the limit of {MOST_PARAMETERS:,} "
                "parameters: a*b*c holds every interaction. Join terms with +, or write "
                "(a + b + c) ** 2 for the pairs."
            )
        description, right = ModelDesc.from_formula(parsed), parsed.args[-1]
        if len(parsed.args) == 2 and any(node.type == "-" for node in _nodes(parsed.args[0])):
            left = _text(parsed.args[0])
            raise InputError(
                f"On the left of a formula, - takes a column out, so {left!r} is no difference. "
                f"Write I({left}) to subtract, or join outcomes with +."
            )
        doubts = [doubt for node in _nodes(parsed) if (doubt := _doubt(node))]
    except (PatsyError, AssertionError) as error:
        numbers = "numbers" in str(error)
        remedy = "Put arithmetic inside I()." if numbers else syntax.remedy_for(formula)
        raise InputError(f"The formula cannot be read: {error}\n{remedy}") from error
    except RecursionError as error:
        raise InputError(
            "The formula has too many terms in a row for patsy. Put them in brackets, a hundred "
            "to each, or pass the covariates as exog."
        ) from error
    divisions = (node.args for node in _nodes(right) if node.type == "/")
    return _Parsed(description, _text(right), doubts, [(_text(a), _text(b)) for a, b in divisions])


def _nodes(node: Any) -> Iterator[Any]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += node.args


def _text(node: Any) -> str:
    return node.origin.relevant_code()


def _count_terms(node: Any) -> int:
    """The most terms that patsy would hold, found without listing them."""
    if len(node.args) < 2:
        return _count_terms(node.args[0]) if node.args else 1
    left, right = _count_terms(node.args[0]), _count_terms(node.args[1])
    if node.type == "**" and (power := _text(node.args[1])).isdigit():
        return sum(math.comb(left, k) for k in range(1, min(int(power), left, 64) + 1))
    return {":": left * right, "*": left + right + left * right}.get(node.type, left + right)


def _doubt(node: Any) -> str | None:
    """In a formula these signs arrange terms, and here they would change nothing."""
    if len(node.args) < 2 or node.type not in ("**", "*", ":", "-"):
        return None
    left, right = node.args
    if node.type == "-" and right.type == "PYTHON_EXPR":
        terms = ModelDesc.from_formula(_text(left)).rhs_termlist
        idle = ModelDesc.from_formula(_text(right)).rhs_termlist[-1] not in terms
    else:
        repeated = node.type == "**" or (node.type != "-" and _text(left) == _text(right))
        idle = left.type == "PYTHON_EXPR" and repeated
    if not idle:
        return None
    return (
        f"In a formula, {_text(node)} is only {_text(left)}, since {node.type} arranges terms and "
        f"does no arithmetic. For that write I({_text(node).replace(':', '*')})."
    )


def parse(formula: str) -> ModelDesc:
    """patsy's reading of a formula. It is shared between calls, so it must not be changed."""
    return _parse(formula).description


def question(formula: str, frame: pd.DataFrame) -> None:
    """Warn of signs that were probably meant as arithmetic."""
    parsed = _parse(formula)
    if parsed.doubts and (advice := syntax.quoting_advice(formula, frame)):
        raise InputError(f"The formula cannot be read. {advice}")
    for doubt in parsed.doubts:
        warn(doubt, UserWarning)
    for left, right in parsed.ratios:
        column = headers.find(left, frame)
        if column is not None and columns.is_numeric(column) and column.nunique() > _MOST_GROUPS:
            warn(
                f"In a formula, {left} / {right} means {left} + {left}:{right}. Write that, or "
                f"for a ratio I({left} / {right}).",
                UserWarning,
            )


def split(formula: Any) -> tuple[list[str], str]:
    """The code of each left-hand term, and the right-hand side."""
    terms = parse(formula).lhs_termlist if isinstance(formula, str) else []
    if not terms or any(len(term.factors) != 1 for term in terms):
        raise InputError(
            f"The formula {formula!r} needs outcome columns on its left, joined by +, as in "
            "'first + second ~ age'."
        )
    return [term.factors[0].code for term in terms], _parse(formula).right


@contextmanager
def explained(formula: Any, what: str, frame: pd.DataFrame) -> Iterator[None]:
    """Turn any failure in reading a formula into an error with a remedy."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(formula, str) and (advice := syntax.quoting_advice(formula, frame)):
            raise InputError(f"{what} cannot be read. {advice}") from error
        if isinstance(error, InputError):
            raise
        raise syntax.failure(error, what, frame) from error
