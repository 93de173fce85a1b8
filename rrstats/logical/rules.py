"""Turn a rule into a truth table. A rule is parsed and walked, never evaluated as code."""

import ast
import functools
import operator
import re
from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing, suggestion

_LONGEST_RULE = 1000
_SIGNS = {"and": "&", "or": "|", "not": "~"}
# Quoted names are matched too, so that the words inside them are passed over.
_WORD = re.compile(r"""\b(?:and|or|not)\b|"[^"]*"|'[^']*'""")
_OPERATORS = {
    ast.BitAnd: operator.and_,
    ast.And: operator.and_,
    ast.BitOr: operator.or_,
    ast.Or: operator.or_,
    ast.BitXor: operator.xor,
}


def truth_table(names: list[str], bits: Array, rule: Any, at_least: Any) -> tuple[Array, str]:
    """The outcome of each pattern in `bits`, and the rule in words."""
    if (rule is None) == (at_least is None):
        raise InputError("Give either rule, such as 'a & (b | ~c)', or at_least, but not both.")
    if rule is None:
        whole = isinstance(at_least, int | np.integer) and not isinstance(at_least, bool)
        if not whole or not 1 <= at_least <= len(names):
            raise InputError(
                f"at_least is {at_least!r}, but must be a whole number from 1 to {len(names)}, "
                "the number of components."
            )
        wording = (
            " or ".join(names) if at_least == 1 else f"{at_least} or more of {', '.join(names)}"
        )
        return bits.sum(axis=1) >= at_least, wording
    if not isinstance(rule, str) or len(rule) > _LONGEST_RULE:
        raise InputError(
            f"rule must be text of at most {_LONGEST_RULE:,} characters, such as 'a & (b | ~c)'. "
            "To count components, use at_least."
        )
    try:
        components = dict(zip(names, bits.T, strict=True))
        signed = _WORD.sub(lambda found: _SIGNS.get(found[0], found[0]), rule)
        truth, by_signs = (
            _walk(ast.parse(text.strip(), mode="eval").body, components) for text in (rule, signed)
        )
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"The rule {rule[:60]!r} cannot be read, or is nested too deeply. Write it like "
            "'a & (b | ~c)', with Q(\"its name\") for a name that has spaces or signs."
        ) from error
    if (truth != by_signs).any():
        raise InputError(
            f"The rule {rule!r} mixes words with signs, and its meaning depends on which bind "
            "first. Add brackets."
        )
    if truth.all() or not truth.any():
        raise InputError(
            f"The rule {rule!r} is always {str(truth[0]).lower()}, so there is no prevalence to "
            "estimate. Check its operators."
        )
    return truth, rule.strip()


def _walk(node: ast.expr, components: dict[str, Array]) -> Array:
    match node:
        case (
            ast.Name(id=name)
            | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[])
        ):
            if name not in components:
                raise InputError(
                    f"The rule names {name!r}, which is not among the components on the left "
                    f"({listing(components, 12)}). {suggestion(name, components)}"
                )
            return components[name]
        case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=operand):
            return ~_walk(operand, components)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(left, components), _walk(right, components))
        case ast.BoolOp(op=word, values=values):
            parts = [_walk(value, components) for value in values]
            return functools.reduce(_OPERATORS[type(word)], parts)
    # A computed component, such as I(sbp >= 140), is named by its text.
    for name, column in components.items():
        if name.replace(" ", "") == ast.unparse(node).replace(" ", ""):
            return column
    kind = "calls a function" if isinstance(node, ast.Call) else "has something else"
    raise InputError(
        "A rule may hold only components, brackets, &, |, ~, ^, and the words and, or, not. "
        f"This one {kind}: {ast.unparse(node)!r}. Compute that as a column first."
    )
