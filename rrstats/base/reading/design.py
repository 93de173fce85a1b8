"""A formula's columns. patsy orders the terms, codes the factors and names the columns."""

import datetime
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import patsy

from rrstats.base.arrays import Array, Rows
from rrstats.base.errors import InputError
from rrstats.base.reading import columns, plain
from rrstats.base.reading.expression import Evaluated, Expression, as_factor, count_rows
from rrstats.base.reading.recording import record
from rrstats.base.reading.variable import Factor, Values, Variable, doubt_text, match_levels

_MOST_LEVELS = 8192
# By default patsy would take the text "Nan" for a missing value.
_NO_GAPS = patsy.NAAction(NA_types=[])
_KINDS = {"b": "boolean", "i": "integer", "f": "float"}
_TIMES = (datetime.date, datetime.time, datetime.timedelta)


@dataclass(frozen=True)
class Design:
    """How columns of data become the columns of a design matrix.

    Attributes
    ----------
    kinds
        For each variable, the arguments that `Variable.like` needs.
    levels
        For each expression, its levels, or None if it gives numbers.
    blocks
        Adjacent columns of the matrix. Each is a product of expressions, given as pairs of a
        position and a contrast matrix (None for numbers).
    """

    names: list[str]
    terms: dict[str, list[int]]
    kinds: dict[str, tuple[str, list[Any], bool]]
    expressions: list[Expression]
    levels: list[list[Any] | None]
    blocks: list[list[tuple[int, Array | None]]]

    @classmethod
    def learn(
        cls,
        termlist: Sequence[patsy.Term],
        variables: Mapping[str, Variable],
        keep: Array,
        scope: patsy.EvalEnvironment,
        texts: Collection[str],
    ) -> tuple[Self, Array]:
        """The design of the fitted rows, and their matrix."""
        # Incomplete rows go first: one NaN would make center(x) NaN for everyone.
        rows = int(np.count_nonzero(keep))
        kept: Rows = slice(None) if rows == len(keep) else keep
        data = {name: variable.take(kept) for name, variable in variables.items()}
        codes = list(dict.fromkeys(factor.code for term in termlist for factor in term.factors))
        expressions, values, examples = [], [], {}
        for code in codes:
            expression, evaluated = record(code, data, rows, scope)
            value, examples[code] = _example(code, evaluated, texts)
            expressions.append(expression)
            values.append(value)

        # patsy is shown each level once: its own passes over the rows are loops in Python.
        factors = {code: patsy.LookupFactor(code) for code in codes}
        terms = [patsy.Term([factors[each.code] for each in term.factors]) for term in termlist]
        info = patsy.design_matrix_builders([terms], lambda: iter([examples]), scope, _NO_GAPS)[0]
        found = [info.factor_infos[factor].categories for factor in factors.values()]
        blocks = [
            [
                (codes.index(factor.name()), _contrast(block.contrast_matrices.get(factor)))
                for factor in block.factors
            ]
            for parts in info.term_codings.values()
            for block in parts
        ]
        computed = {name for each in expressions if each.steps for name in each.inputs.values()}
        design = cls(
            list(info.column_names),
            {name: [*range(at.start, at.stop)] for name, at in info.term_name_slices.items()},
            {name: _kind(variables[name], data[name], name in computed, rows) for name in data},
            expressions,
            [None if levels is None else list(levels) for levels in found],
            blocks,
        )
        return design, design._matrix(values, rows)

    def build(self, variables: Mapping[str, Variable], keep: Array) -> Array:
        """The matrix for the kept rows of new data."""
        data = {name: each.like(keep, *self.kinds[name]) for name, each in variables.items()}
        values, rows = [], int(np.count_nonzero(keep))
        for expression, levels in zip(self.expressions, self.levels, strict=True):
            try:
                value = expression.evaluate(data)
                if count_rows(value) != rows or (levels is None and isinstance(value, Factor)):
                    raise ValueError("it does not give the kind of value that it gave in the fit")
                values.append(value if levels is None else as_factor(value))
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"The new data do not suit the term {expression.code!r}: {error}\nUse only the "
                    "levels and ranges that the model was fitted to."
                ) from error
        return self._matrix(values, rows)

    def _matrix(self, values: Sequence[Array | Factor], rows: int) -> Array:
        """Each column is contiguous, as the fit wants it."""
        by_row = [
            _positions(value, levels or [], expression.code) if isinstance(value, Factor) else value
            for value, levels, expression in zip(values, self.levels, self.expressions, strict=True)
        ]
        matrix = np.empty((len(self.names), rows))
        lines = iter(matrix)
        for block in self.blocks:
            widths = [
                (by_row[k] if contrast is None else contrast).shape[1] for k, contrast in block
            ]
            # As in patsy, the first factor's columns change fastest.
            for backwards in itertools.product(*map(range, reversed(widths))):
                line = next(lines)
                parts = (
                    by_row[k][:, j]
                    if contrast is None
                    else np.append(contrast[:, j], np.nan)[by_row[k]]
                    for (k, contrast), j in zip(block, reversed(backwards), strict=True)
                )
                line[:] = next(parts, 1)
                for part in parts:
                    line *= part
        if next(lines, None) is not None:
            raise InputError("A term has fewer columns for the new data than it had in the fit.")
        return matrix.T

    def without_rows(self) -> Self:
        return replace(self, expressions=[each.without_rows() for each in self.expressions])

    def state(self) -> dict[str, Any]:
        return {
            "kinds": {
                name: [kind, _encode_labels(categories), ordered]
                for name, (kind, categories, ordered) in self.kinds.items()
            },
            "expressions": [each.state() for each in self.expressions],
            "levels": [
                None if levels is None else _encode_labels(levels) for levels in self.levels
            ],
            "blocks": [[list(pair) for pair in block] for block in self.blocks],
        }

    @classmethod
    def restore(
        cls, state: Mapping[str, Any], names: list[str], terms: dict[str, list[int]]
    ) -> Self:
        return cls(
            names,
            terms,
            {name: tuple(plain.decode(kind)) for name, kind in state["kinds"].items()},
            [Expression.restore(each) for each in state["expressions"]],
            plain.decode(state["levels"]),
            [[(k, contrast) for k, contrast in block] for block in state["blocks"]],
        )


def _example(code: str, evaluated: Evaluated, texts: Collection[str]) -> tuple[Array | Factor, Any]:
    """A factor's value with its levels trimmed, and the least that shows patsy its type."""
    if not evaluated.in_c and not isinstance(evaluated.value, Factor):
        return evaluated.value, evaluated.value[:1]
    factor = as_factor(evaluated.value)
    if not evaluated.in_c and any(isinstance(level, _TIMES) for level in factor.levels):
        raise InputError(
            f"The covariate {code!r} holds dates or durations. Convert it to a number, such as "
            "days from a start, or write C() for one level each."
        )
    if len(factor.levels) > _MOST_LEVELS:
        raise InputError(
            f"The covariate {code!r} has {len(factor.levels):,} levels, and the limit is "
            f"{_MOST_LEVELS:,}. Remove it if it is an identifier."
        )
    if not evaluated.in_c and not factor.declared:
        doubt_text(factor.levels, f"The covariate {code!r}")
    merged = columns.merge_spellings(factor.codes, factor.levels, False, code, texts)
    factor = replace(factor, codes=merged[0], levels=merged[1])
    levels = factor.levels if evaluated.levels is None and factor.declared else evaluated.levels
    # patsy names an array's levels after NumPy's scalars, and a Series' after Python's.
    shown = factor.levels if evaluated.dtype is None else np.array(factor.levels, evaluated.dtype)
    return factor, patsy.builtins.C(shown, evaluated.contrast, levels)


def _contrast(coded: patsy.ContrastMatrix | None) -> Array | None:
    return None if coded is None else np.array(coded.matrix, dtype=float)


def _kind(
    variable: Variable, values: Values, computed: bool, rows: int
) -> tuple[str, list[Any], bool]:
    """Only code such as `grade > "low"` needs a categorical's levels, which may be identifiers."""
    if variable.grouped:
        return "grouped", [], False
    if not isinstance(values, Factor):
        return _KINDS.get(values.dtype.kind, "date"), [], False
    if values.declared and computed and len(values.levels) <= max(rows // 2, 12):
        return "category", values.levels, values.ordered
    return "text" if all(isinstance(each, str) for each in values.levels) else "mixed", [], False


def _positions(factor: Factor, levels: list[Any], code: str) -> Array:
    if factor.levels == levels:
        return factor.codes
    codes, found = columns.in_use(factor.codes, factor.levels)
    return match_levels(found, levels, f"The covariate {code!r}")[codes]


def _encode_labels(labels: list[Any]) -> list[Any]:
    return [plain.encode_label(label) for label in labels]
