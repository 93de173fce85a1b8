"""A term's value for some rows, once it is known what the term means there."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import patsy

from rrstats.base.arrays import Array
from rrstats.base.errors import warn
from rrstats.base.reading.expression import Evaluated, Expression, count_rows, read_value
from rrstats.base.reading.names import variable_name
from rrstats.base.reading.tracing import Counts, Term, Tracer
from rrstats.base.reading.variable import Factor, Values, take

_MOST_PEOPLE = 1_000_000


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
