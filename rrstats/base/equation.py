"""One right-hand side: its design matrix for the fitted rows, and for new ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from rrstats.base import columns
from rrstats.base import formula as formulas
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing
from rrstats.base.source import Source, as_frame, is_labelled

_KEEP_NAN = patsy.NAAction(NA_types=[])


class Equation:
    """Covariates given as columns of numbers.

    `gaps` maps a covariate to the rows where it is missing. `select` then builds `matrix` from
    the rows that are kept, with `names` for its columns and `terms` to group them.
    """

    matrix: Array
    names: list[str]
    terms: dict[str, list[int]]
    variables: list[str]
    gaps: dict[str, Array]

    def __init__(self, table: pd.DataFrame) -> None:
        self.names = self.variables = list(table.columns)
        self.terms = {name: [j] for j, name in enumerate(self.names)}
        self._given = columns.numeric_matrix(table, "The covariate")
        self.gaps = {}
        with np.errstate(invalid="ignore", over="ignore"):
            if np.isnan(self._given.sum()):
                self.gaps = dict(zip(self.names, np.isnan(self._given).T, strict=True))

    def select(self, keep: Array) -> bool:
        """Build the matrix. False means that it found further gaps, and needs fewer rows."""
        self.matrix = self._given if keep.all() else self._given[keep]
        del self._given
        return True

    def build(self, new: Any) -> Array:
        """The matrix for new rows, with NaN where one is incomplete."""
        table = as_frame(new, "The new data")
        if is_labelled(new):
            table = table.rename(columns=str)
            if set(self.names) <= set(table.columns):
                table = table[self.names]
            elif set(self.names) & set(table.columns):
                _refuse_absent(self.names, table)
        if table.shape[1] != len(self.names):
            raise InputError(
                f"The new data have {counted(table.shape[1], 'column')}, but the model has "
                f"{listing(self.names, 15)}. Pass these, in this order."
            )
        return columns.numeric_matrix(table, "The covariate")


class InterceptOnly(Equation):
    def __init__(self) -> None:
        self.names, self.terms = ["Intercept"], {"Intercept": [0]}
        self.variables, self.gaps = [], {}

    def select(self, keep: Array) -> bool:
        self.matrix = np.broadcast_to(1.0, (int(np.count_nonzero(keep)), 1))
        return True

    def build(self, new: Any) -> Array:
        return np.ones((len(as_frame(new, "The new data")), 1))


class FormulaEquation(Equation):
    """Covariates given by a patsy formula."""

    def __init__(self, formula: str, frame: pd.DataFrame, environment: Any) -> None:
        self._formula, self._environment, self._known = formula, environment, list(frame.columns)
        self._description = formulas.parse(formula)
        if self._description.lhs_termlist or not self._description.rhs_termlist:
            raise InputError(f"{formula!r} must be the right-hand side of a formula, such as '1'.")
        factors = [factor for term in self._description.rhs_termlist for factor in term.factors]
        self._names = formulas.names_in([factor.code for factor in factors])
        self._columns = formulas.gather(self._names, frame, environment)
        self.variables = list(self._columns)
        self.gaps = formulas.incomplete(self._names, self._columns)

    def select(self, keep: Array) -> bool:
        # Incomplete rows go first: one NaN would make center(x) NaN for everyone.
        data = pd.DataFrame(
            {
                name: columns.for_formula(column[keep], name in self._names.factors)
                for name, column in self._columns.items()
            },
            index=pd.RangeIndex(np.count_nonzero(keep)),
        )
        try:
            design = patsy.dmatrix(self._description, data, self._environment, _KEEP_NAN)
            _check_one_kind_of_value(design.design_info)
        except patsy.PatsyError as error:
            raise formulas.failure(error, f"The formula {self._formula!r}", self._known) from error
        self._design, self._dtypes = design.design_info, dict(data.dtypes)
        self.matrix, self.names = np.asarray(design), list(self._design.column_names)
        self.terms = {
            name: list(range(span.start, span.stop))
            for name, span in self._design.term_name_slices.items()
        }
        undefined = np.isnan(self.matrix)
        for term, span in self.terms.items():
            if not span:
                raise InputError(
                    f"The covariate {term!r} has one level in the rows used, so it has no effect "
                    "to estimate. Remove it from the formula."
                )
            if undefined[:, span].any():
                self.gaps.setdefault(term, np.zeros_like(keep))[keep] = undefined[:, span].any(1)
        if undefined.any():
            return False
        del self._columns
        return True

    def build(self, new: Any) -> Array:
        if not is_labelled(new):
            return super().build(new)
        table = as_frame(new, "The new data")
        _refuse_absent(self.variables, table)
        variables = {name: table[name] for name in self.variables}
        keep = np.ones(len(table), dtype=bool)
        for gap in formulas.incomplete(self._names, variables).values():
            keep &= ~gap
        matrix = np.full((len(table), len(self.names)), np.nan)
        if keep.any():
            data = pd.DataFrame(
                {name: self._like_fitted(column[keep]) for name, column in variables.items()},
                index=pd.RangeIndex(np.count_nonzero(keep)),
            )
            try:
                matrix[keep] = patsy.build_design_matrices([self._design], data, _KEEP_NAN)[0]
            except patsy.PatsyError as error:
                raise InputError(
                    f"The new data do not suit the formula: {error}\nUse only the levels and "
                    "ranges that the model was fitted to."
                ) from error
        return matrix

    def _like_fitted(self, column: pd.Series) -> pd.Series:
        dtype, name = self._dtypes[column.name], f"Column {column.name!r}"
        if dtype.kind in "if" and not columns.is_numeric(column):
            return pd.Series(columns.numbers(column, name))
        if dtype.kind == "b":
            return pd.Series(columns.yes_no(column) == 1)
        if dtype.kind == "f":
            return pd.Series(columns.numbers(column, name))
        if dtype.kind != "O":
            return columns.for_formula(column, as_factor=True)
        values = pd.Series(column.to_numpy(dtype=object), dtype=object)
        if isinstance(dtype, pd.CategoricalDtype):
            if (unseen := values[values.notna() & ~values.isin(dtype.categories)]).size:
                raise InputError(
                    f"{name} has {listing(unseen.unique())}, which the fitted rows lack. "
                    f"Use only {listing(dtype.categories)}."
                )
            return values.astype(dtype)
        return values


def make_equation(specification: str | pd.DataFrame, source: Source) -> Equation:
    if not isinstance(specification, str):
        return Equation(specification)
    if specification.strip() == "1":
        return InterceptOnly()
    return FormulaEquation(specification, source.frame, source.environment)


def _refuse_absent(needed: Sequence[str], table: pd.DataFrame) -> None:
    if absent := [name for name in needed if name not in table.columns]:
        raise InputError(f"The new data lack {listing(absent)}. Add every covariate of the model.")


def _check_one_kind_of_value(design: patsy.DesignInfo) -> None:
    """Refuse the factors that patsy would quietly make of dates, or of a term's gaps."""
    for factor, info in design.factor_infos.items():
        levels = info.categories or ()
        if any(pd.isna(level) is True for level in levels):
            raise InputError(
                f"The term {factor.name()!r} is missing for some rows whose columns are not. "
                "Compute it as a column of the data, so that those rows are dropped and counted."
            )
        dates = any(isinstance(level, pd.Timestamp | pd.Timedelta) for level in levels)
        if dates and not factor.name().startswith("C("):
            raise InputError(
                f"The covariate {factor.name()!r} holds dates or durations. Convert it to a "
                "number, such as days from a start, or write C() for one level each."
            )
