"""A formula's columns. patsy orders the terms, codes the factors and names the columns."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import patsy

from rrstats.base.arrays import Array, Rows, has_nan
from rrstats.base.errors import InputError
from rrstats.base.reading import columns, literals
from rrstats.base.reading.coding import check_size, example
from rrstats.base.reading.expression import Expression, as_factor, count_rows, gaps_in
from rrstats.base.reading.terms import trace
from rrstats.base.reading.tracing import Counts
from rrstats.base.reading.variable import Factor, Values, Variable, match_levels

# By default patsy would take the text "Nan" for a missing value.
_NO_GAPS = patsy.NAAction(NA_types=[])
_KINDS = {"b": "boolean", "i": "integer", "f": "float"}


@dataclass(frozen=True)
class MatrixBuilder:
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
        people: Counts = None,
        once: bool = False,
    ) -> tuple[Self, Array, bool]:
        """The builder for the fitted rows, their matrix, and whether that is free of NaN.

        If `once`, the rows are a grid of levels, and there will be no new ones.
        """
        rows = int(np.count_nonzero(keep))
        kept: Rows = slice(None) if rows == len(keep) else np.flatnonzero(keep)
        data = {name: variable.take(kept) for name, variable in variables.items()}
        codes = list(dict.fromkeys(factor.code for term in termlist for factor in term.factors))
        expressions, values, examples, bare = [], [], {}, set[str]()
        people = people if people is None else people[kept]
        total = None if once else rows if people is None else people.sum()
        for code in codes:
            expression, evaluated = trace(code, data, rows, scope, people, once)
            value, examples[code] = example(code, evaluated, texts, total)
            expressions.append(expression)
            values.append(value)
            if not expression.steps and not evaluated.in_c:
                bare.update(expression.inputs.values())
        check_size(termlist, dict(zip(codes, values, strict=True)), rows)

        # patsy is shown each level once: its own passes over the rows are loops in Python.
        factors = {code: patsy.LookupFactor(code) for code in codes}
        terms = [patsy.Term([factors[each.code] for each in term.factors]) for term in termlist]
        info = patsy.design_matrix_builders([terms], lambda: iter([examples]), scope, _NO_GAPS)[0]
        found = [info.factor_infos[factor].categories for factor in factors.values()]
        position = {code: k for k, code in enumerate(codes)}
        blocks = [
            [
                (position[factor.name()], _contrast(block.contrast_matrices.get(factor)))
                for factor in block.factors
            ]
            for parts in info.term_codings.values()
            for block in parts
        ]
        computed = {name for each in expressions if each.steps for name in each.inputs.values()}
        builder = cls(
            list(info.column_names),
            {name: [*range(at.start, at.stop)] for name, at in info.term_name_slices.items()},
            {name: _kind(variables[name], data[name], name in computed, rows) for name in data},
            expressions,
            [None if levels is None else list(levels) for levels in found],
            blocks,
        )
        matrix = builder._matrix(values, rows)
        # If some term has made gaps of its own, these are not yet the rows that will be fitted.
        if (complete := not has_nan(matrix)) and not once:
            for name, each in variables.items():
                each.doubt(data[name], slice(None), name in computed, name in bare)
        return builder, matrix, complete

    def build(self, variables: Mapping[str, Variable], rows: int) -> Array:
        """The matrix for new data, with NaN wherever a term has no value."""
        coded = any("cat" in each.words() for each in self.expressions)
        data = {name: each.like(*self.kinds[name], coded) for name, each in variables.items()}
        values: list[Array | Factor] = []
        for expression, levels in zip(self.expressions, self.levels, strict=True):
            try:
                if gaps_in(value := expression.evaluate(data)).all():
                    return np.full((rows, len(self.names)), np.nan)
                if count_rows(value) != rows or (levels is None and isinstance(value, Factor)):
                    raise ValueError("it does not give the kind of value that it gave in the fit")
                values.append(value if levels is None else as_factor(value))
            except InputError:
                raise
            except Exception as error:
                if any(variables[name].missing.all() for name in expression.inputs.values()):
                    return np.full((rows, len(self.names)), np.nan)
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
                line, parts = next(lines), zip(block, reversed(backwards), strict=True)
                if not block:
                    line[:] = 1
                for place, ((k, contrast), j) in enumerate(parts):
                    if contrast is None:
                        part = by_row[k][:, j]
                    else:
                        coded = np.append(contrast[:, j], np.nan)
                        part = coded.take(by_row[k], out=None if place else line, mode="wrap")
                    if place:
                        line *= part
                    elif part is not line:
                        line[:] = part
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
            {name: tuple(literals.decode(kind)) for name, kind in state["kinds"].items()},
            [Expression.restore(each) for each in state["expressions"]],
            literals.decode(state["levels"]),
            [[(k, contrast) for k, contrast in block] for block in state["blocks"]],
        )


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
    if values.is_condition and not values.declared:
        return "boolean", [], False
    if values.declared and computed and len(values.levels) <= max(rows // 2, 12):
        return "category", values.levels, values.ordered
    return "text" if all(isinstance(each, str) for each in values.levels) else "mixed", [], False


def _positions(factor: Factor, levels: list[Any], code: str) -> Array:
    if factor.levels == levels:
        return factor.codes
    codes, found = columns.in_use(factor.codes, factor.levels)
    return match_levels(found, levels, f"The covariate {code!r}")[codes]


def _encode_labels(labels: list[Any]) -> list[Any]:
    return [literals.encode_label(label) for label in labels]
