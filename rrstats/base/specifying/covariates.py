"""Standardised covariates: they are fitted on a range of -1 to 1, whatever units they came in."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from rrstats._core import scaling
from rrstats.base.arrays import Array, Rows, dependent_columns, indices
from rrstats.base.errors import InputError, counted, listing
from rrstats.base.reading.doubts import wild_columns
from rrstats.base.reading.equation import Equation


class Covariates:
    """The columns of some equations, scaled, checked and stacked in `x`: covariates by rows.

    An equation is centred only if it has a constant to absorb the shift. Wild values are left out
    of a column's centre and scale, lest the rest shrink to rounding; `reach` bounds them all.

    Parameters
    ----------
    own_intercept
        The model has intercepts apart from its one equation, or needs none. The first covariate
        is then a constant, which replaces the equation's.
    order
        The order in which `x` stores the rows, if not the sample's.
    """

    def __init__(
        self, equations: Iterable[Equation], own_intercept: bool = False, order: Array | None = None
    ) -> None:
        # The kernels are fastest with the short equations first.
        distinct = sorted(dict.fromkeys(equations), key=lambda equation: len(equation.names))
        self._order = None if order is None else indices(order)
        summaries = {each: _summarize(each) for each in distinct}
        # A constant column varies by no more than rounding.
        self._constant = {
            each: high - low <= 1e-13 * np.abs(high) for each, (_, low, high) in summaries.items()
        }
        self._taken: dict[Equation, Array] = {}
        self._columns: dict[Equation, Array] = {}
        width = int(own_intercept)
        for equation in distinct:
            taken = ~(self._constant[equation] & own_intercept)
            self._columns[equation] = np.where(taken, width + np.cumsum(taken) - 1, 0)
            self._taken[equation] = np.flatnonzero(taken)
            width += int(taken.sum())
        self.centre, self.scale, self.reach = np.zeros(width), np.ones(width), 1.0
        self.intercept_only = all(
            self._constant[each].tolist() == [True] and each.matrix[0, 0] == 1 for each in distinct
        )
        self.x: Array = np.broadcast_to(1.0, (width, len(distinct[0].matrix)))
        if not self.intercept_only:
            self.x = np.empty(self.x.shape)
            self.x[:own_intercept] = 1
            for equation in distinct:
                self._standardize(equation, summaries[equation], own_intercept)

    def columns(self, equation: Equation) -> Array:
        """Where an equation's columns stand in `x`."""
        return self._columns[equation]

    def of(self, equation: Equation) -> Array:
        """An equation's own lines of `x`."""
        return self.x[self._columns[equation]]

    def check_unchanged(self) -> None:
        """An array of covariates is not copied, as it may be large. So its owner can edit it."""
        for equation, taken in self._taken.items():
            for j in taken if type(equation) is Equation else ():
                at = self._columns[equation][j]
                now = (self.stored(equation.matrix[:, j]) - self.centre[at]) / self.scale[at]
                if not np.allclose(now, self.x[at], rtol=1e-12, atol=1e-12):
                    raise InputError(
                        f"The covariate {equation.names[j]!r} of exog was changed after the model "
                        "was built. Build the model from a copy, as in exog.copy()."
                    )

    def constant(self, equation: Equation) -> int | None:
        """Which of an equation's own columns is its constant."""
        usable = np.flatnonzero(self._constant[equation] & (equation.matrix[0] != 0))
        return int(usable[0]) if usable.size else None

    def rows(self, rows: Rows = slice(None)) -> Array:
        """The covariates of these rows of the sample."""
        return self.x[:, rows if self._order is None else self._position[rows]]

    @cached_property
    def _position(self) -> Array:
        position = np.empty(self.x.shape[1], np.intc)
        position[self._order] = np.arange(len(position))
        return position

    def stored(self, values: Array) -> Array:
        """Values for the sample's rows, in the order of `x`."""
        if self._order is None or values.min() == values.max():
            return values
        return values.take(self._order)

    def _standardize(
        self, equation: Equation, summary: Sequence[Array], own_intercept: bool
    ) -> None:
        taken = self._taken[equation]
        if not taken.size:
            return
        (mean, low, high), constant = summary, self._constant[equation]
        if wild := wild_columns(equation.matrix, low, high):
            mean, low, high = mean.copy(), low.copy(), high.copy()
            for j, rows in wild.items():
                rest = equation.matrix[~rows, j]
                mean[j], low[j], high[j] = rest.mean(), rest.min(), rest.max()
        centred = own_intercept or self.constant(equation) is not None
        centre = np.where(constant, 0, mean) * centred
        scale = np.where(constant, high, np.maximum(high - centre, centre - low))
        scale[scale == 0] = 1
        line = np.full(len(mean), -1, np.intc)
        line[taken] = at = self._columns[equation][taken]
        self.centre[at], self.scale[at] = centre[taken], scale[taken]
        gram = scaling.standardize(_floats(equation), self._order, centre, scale, line, self.x)
        checked = np.append(0, 1 + taken) if own_intercept else 1 + taken
        if wild:
            # One wild row would make two columns look alike. Drawing it in changes no rank.
            x = np.vstack([np.ones(len(equation.matrix)), ((equation.matrix - centre) / scale).T])
            size = np.abs(x).max(axis=0)
            self.reach, gram = max(self.reach, size.max()), (x / size) @ (x / size).T
        names = ["Intercept", *equation.names]
        _check_rank([names[j] for j in checked], gram[checked[:, None], checked])


def _floats(equation: Equation) -> Array:
    return np.require(equation.matrix, float, "A")


def _summarize(equation: Equation) -> tuple[Array, Array, Array]:
    """Each column's mean, minimum and maximum."""
    if not equation.matrix.strides[0]:
        return (equation.matrix[0],) * 3
    mean, low, high = equation.summary or scaling.column_summary(_floats(equation))
    if not np.isfinite(mean).all():
        check_finite(equation.names, equation.matrix)
        raise InputError(
            f"The covariate {listing(np.array(equation.names)[~np.isfinite(mean)])} is too large "
            "to add up. Give it in larger units."
        )
    return mean, low, high


def check_finite(names: list[str], matrix: Array) -> None:
    infinite = np.isinf(matrix)
    if infinite.any():
        raise InputError(
            f"The covariate {listing(np.array(names)[infinite.any(axis=0)])} is infinite in "
            f"{counted(infinite.any(axis=1).sum(), 'row')}. Correct those values (log(0) and "
            "division by zero are the usual causes), or make them missing."
        )


def _check_rank(names: list[str], gram: Array) -> None:
    for column in dependent_columns(gram):
        weights = np.linalg.solve(gram[:column, :column], gram[:column, column])
        parts = np.abs(weights) * np.sqrt(np.diag(gram))[:column]
        if (others := np.flatnonzero(parts > 1e-5 * np.sqrt(gram[column, column]))).size:
            cause = f"collinear with {listing(names[j] for j in others)}"
        else:
            cause = "zero throughout, and so collinear,"
        raise InputError(
            f"The covariate {names[column]!r} is {cause} in the rows used, so its effect cannot be "
            "estimated. Remove it; if it is a power of another covariate, centre that one first."
        )
