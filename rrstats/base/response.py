"""Predictions from parameters in the caller's units, for one vector of them or for many.

A response needs none of the fitted rows, so it serves posterior draws and results whose data
were removed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from rrstats._core import hidden_state
from rrstats.base.arrays import Array
from rrstats.base.binary_links import LINKS
from rrstats.base.equation import Equation
from rrstats.base.reports import compressed
from rrstats.base.scaling import check_finite

_BLOCK_VALUES = 1 << 19
_ANY_CELL = compressed(np.ones((1, 4)))


def _four_cells(predictors: Array) -> Array:
    x = np.ascontiguousarray(predictors.reshape(3, -1))
    index = np.zeros(x.shape[1], np.intc)
    cells = hidden_state.row_terms("bivariate", 0, x, np.eye(3), _ANY_CELL, index)[1]
    return cells.reshape(4, *predictors.shape[1:])


# Each takes the linear predictors, along the first axis, to the predictions.
_INVERSE_LINKS: dict[str, Callable[[Array], Array]] = {
    **{name: link.scale.back for name, link in LINKS.items()},
    "identity": np.positive,
    "log": np.exp,
    "softmax": lambda predictors: special.softmax(predictors, axis=0),
    "bivariate": _four_cells,
}


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices that hold `width` values for each of their items in cache, even if that means one."""
    step = max(_BLOCK_VALUES // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


@dataclass(frozen=True)
class Response:
    """Linear predictors in the columns of some equations, and a link from those to predictions.

    Attributes
    ----------
    equations
        The covariates are a constant, and then the columns of each of these.
    weights
        It takes the parameters to the coefficients: predictors by covariates, flattened.
    labels
        The predictions' names, or None if a row has only one.
    """

    equations: list[Equation]
    link: str
    weights: sparse.csr_array
    labels: list[str] | None

    @classmethod
    def of(
        cls,
        equations: list[Equation],
        link: str,
        loadings: Any,
        covariate: Array,
        labels: list[str] | None = None,
    ) -> "Response":
        """Parameter j adds `loadings[k, j]` times the covariate `covariate[j]` to predictor k."""
        entries = sparse.coo_array(loadings)
        width = 1 + sum(len(equation.names) for equation in equations)
        at = entries.row * width + covariate[entries.col], entries.col
        shape = entries.shape[0] * width, entries.shape[1]
        return cls(equations, link, sparse.csr_array((entries.data, at), shape=shape), labels)

    @property
    def outputs(self) -> int:
        return len(self.labels or [None])

    def covariates(self, new: Any = None) -> Array:
        """Covariates by rows: the fitted rows, or new ones with NaN where they are incomplete."""
        parts = [each.matrix if new is None else each.build(new) for each in self.equations]
        for equation, part in zip(self.equations, parts, strict=True):
            check_finite(equation.names, part)
        return np.vstack([np.ones(len(parts[0])), *(part.T for part in parts)])

    def predictors(self, params: Array, x: Array) -> Array:
        """Predictors by vectors by rows, from vectors by parameters."""
        coefficients = (self.weights @ params.T).reshape(-1, len(x), len(params))
        return coefficients.transpose(0, 2, 1) @ x

    def inverse_link(self, predictors: Array) -> Array:
        with np.errstate(over="ignore"):
            return _INVERSE_LINKS[self.link](predictors)

    def __call__(self, params: Array, x: Array) -> Array:
        """Predictions by vectors by rows, for complete rows."""
        return self.inverse_link(self.predictors(params, x))
