"""The rows in which a right-hand side's terms have no value."""

import ast
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
import patsy

from rrstats.base.arrays import Array, Rows
from rrstats.base.reading.expression import count_rows, gaps_in
from rrstats.base.reading.names import used_in, variable
from rrstats.base.reading.syntax import tree
from rrstats.base.reading.terms import evaluate
from rrstats.base.reading.variable import Values, Variable

# These only recode their first argument, and a spline would be slow to work out twice.
_RECODINGS = {"C", "I", "bs", "cr", "cc", "center", "standardize", "scale"}


@lru_cache(maxsize=1024)
def _core(code: str) -> tuple[str, str | None, tuple[str, ...]]:
    """The code inside any recodings, the variable if it is nothing else, and those recodings."""
    node, outer = tree(code), []
    while isinstance(node, ast.Call) and getattr(node.func, "id", "") in _RECODINGS and node.args:
        outer.append(ast.unparse(node.func))
        node = node.args[0]
    return ast.unparse(node), variable(node), tuple(outer)


def term_gaps(
    codes: Sequence[str],
    variables: Mapping[str, Variable],
    keep: Array,
    scope: patsy.EvalEnvironment,
) -> dict[str, Array]:
    """Those rows, under the name of a column that is missing there, or else of the term.

    They are found first, so that the design matrix takes its means and knots from the fitted rows.
    """
    found: dict[str, Array] = {}
    computed = {}
    for code in codes:
        inner, name, outer = _core(code)
        if any(scope.namespace.get(each) is not getattr(patsy.builtins, each) for each in outer):
            inner, name = code, None
        if name is not None and name in variables:
            found[name] = variables[name].missing
            keep = keep & ~found[name]
        else:
            computed[code] = inner
    own, data = {}, dict[str, Values]()
    count = int(np.count_nonzero(keep))
    rows: Rows = slice(None) if count == len(keep) else np.flatnonzero(keep)
    for code, inner in computed.items():
        used = [name for name in used_in(inner) if name in variables]
        if not any((variables[name].missing & keep).any() for name in used):
            continue
        data |= {name: variables[name].take(rows) for name in used if name not in data}
        if count_rows(value := evaluate(inner, data, count, scope, None)[0]) != count:
            continue
        own[code] = np.zeros_like(keep)
        own[code][rows] = gaps_in(value)
        for name in used:
            found[name] = found.get(name, False) | (own[code] & variables[name].missing)
    return {name: found[name] for name in variables if name in found} | own
