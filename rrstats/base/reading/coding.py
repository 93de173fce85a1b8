"""What patsy is told of each factor, and whether the matrix that it would code can be fitted."""

import datetime
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.limits import MOST_PARAMETERS, check_memory, check_parameters
from rrstats.base.reading import columns, doubts, spellings
from rrstats.base.reading.expression import Evaluated, as_factor
from rrstats.base.reading.numerals import plain_number
from rrstats.base.reading.variable import Factor, doubt_text

_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_RANKED = (patsy.Poly, patsy.Helmert, patsy.Diff)
# With fewer columns than this, a hopeless model soon fails with a more exact message.
_SMALL = 500


def example(
    code: str, evaluated: Evaluated, texts: Collection[str], people: float | None
) -> tuple[Array | Factor, Any]:
    """A factor's value with its levels trimmed, and the least that shows patsy its type.

    The rows stand for `people`, or for none if they are a grid of levels.
    """
    if not evaluated.in_c and not isinstance(evaluated.value, Factor):
        return evaluated.value, evaluated.value[:1]
    factor = as_factor(evaluated.value)
    if not evaluated.in_c and any(isinstance(level, _TIMES) for level in factor.levels):
        raise InputError(
            f"The covariate {code!r} holds dates or durations. Convert it to a number, such as "
            "days from a start, or write C() for one level each."
        )
    _check_levels(code, factor, people)
    if not evaluated.in_c and not factor.declared:
        doubt_text(factor.levels, f"The covariate {code!r}")
    merged = columns.merge_spellings(factor.codes, factor.levels, False, code, texts)
    factor = replace(factor, codes=merged[0], levels=merged[1])
    levels = factor.levels if evaluated.levels is None and factor.declared else evaluated.levels
    # patsy names an array's levels after NumPy's scalars, and a Series' after Python's.
    shown = factor.levels if evaluated.dtype is None else np.array(factor.levels, evaluated.dtype)
    ranked = any(evaluated.contrast is each for each in _RANKED) or isinstance(
        evaluated.contrast, _RANKED
    )
    if ranked and evaluated.levels is None and not factor.ordered:
        doubts.doubt_order(factor.levels, f"The contrast of {code!r}")
    contrast = _with_reference(evaluated.contrast, factor, evaluated.levels, code)
    return factor, patsy.builtins.C(shown, contrast, levels)


def _check_levels(code: str, factor: Factor, people: float | None) -> None:
    count = len(factor.levels)
    if count > MOST_PARAMETERS:
        raise InputError(
            f"The covariate {code!r} has {count:,} levels, and the limit is {MOST_PARAMETERS:,}. "
            "Remove it if it is an identifier."
        )
    if people is None:
        return
    alone = count > 100 and count >= len(factor.codes)
    if alone or (count > 1000 and 3 * count > people):
        share = "one for each row" if alone else "with under three people to each"
        raise InputError(
            f"The covariate {code!r} has {count:,} levels, {share}, so their effects cannot be "
            "estimated. Remove it if it is an identifier, or convert it if it is a measurement."
        )


def _with_reference(contrast: Any, factor: Factor, given: Any, code: str) -> Any:
    """patsy takes a whole number that is not a level for a position among the levels."""
    attribute = {patsy.Treatment: "reference", patsy.Sum: "omit"}.get(type(contrast), "")
    levels = factor.levels if given is None else list(given)
    if (wanted := getattr(contrast, attribute, None)) is None or wanted in levels:
        return contrast
    if (at := spellings.positions([wanted], levels)[0]) is not None:
        return type(contrast)(levels[at])
    if not isinstance(wanted, int) or not -len(levels) <= wanted < len(levels):
        raise InputError(
            f"The reference level {wanted!r} of {code!r} is not in the rows used. Choose from "
            f"{listing(levels, 12)}."
        )
    coded = any(not np.isnan(plain_number(level)) for level in levels)
    if (coded and wanted >= 0) or (factor.declared and given is None and wanted > 0):
        warn(
            f"In {code!r}, {wanted} is no level of the rows used ({listing(levels, 12)}). "
            "It is taken as a position, counted from 0. Write the level itself to be sure.",
            UserWarning,
        )
    return contrast


def check_size(
    termlist: Sequence[patsy.Term], values: Mapping[str, Array | Factor], rows: int
) -> None:
    """Count the columns from below, before patsy lists them."""
    own, spanned = {}, {}
    for code, value in values.items():
        spanned[code] = len(value.levels) if isinstance(value, Factor) else value.shape[1]
        own[code] = spanned[code] - isinstance(value, Factor)
    codes = [[factor.code for factor in term.factors] for term in termlist]
    # A term spans every combination of its levels, whichever other terms hold part of them.
    spans = [math.prod(spanned[code] for code in term) for term in codes]
    count = max([sum(math.prod(own[code] for code in term) for term in codes), *spans])
    if count <= _SMALL:
        return
    what = f"The formula, whose largest term is {':'.join(codes[spans.index(max(spans))])!r},"
    check_parameters(count, what)
    if count > rows:
        raise InputError(
            f"{what} has {count:,} columns or more, and the data only {rows:,} rows. Use a simpler "
            "formula, and check that no identifier is used as a factor."
        )
    check_memory(
        2 * count * rows, what, "Use a simpler formula, or count alike rows with freq_weights."
    )
