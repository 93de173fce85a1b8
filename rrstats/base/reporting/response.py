"""Predictions from parameters in the caller's units, for one vector of them or for many.

A response needs none of the fitted rows, so it outlives `remove_data`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from rrstats._core import hidden_state
from rrstats.base.arrays import Array, row_blocks
from rrstats.base.fitting.reports import compressed
from rrstats.base.fitting.scaling import check_finite
from rrstats.base.reading.equation import Equation
from rrstats.base.reporting.binary_links import LINKS, Link

_ANY_CELL = compressed(np.ones((1, 4)))


def _bivariate(predictors: Array, event: Any = _ANY_CELL) -> tuple[Array, Array, Array]:
    """An event's chance, the four cells, and the slopes of the log of that chance."""
    x = np.ascontiguousarray(predictors.reshape(3, -1))
    return hidden_state.row_terms(
        "bivariate", 0, x, np.eye(3), event, np.zeros(x.shape[1], np.intc)
    )


def _bivariate_change(predictors: Array, cells: Array, step: Array) -> Array:
    slopes = [_bivariate(predictors, compressed(cell[None]))[2] for cell in np.eye(4)]
    return cells * np.einsum("ckn,kdn->cdn", slopes, step)


def _nearer_edge(chance: Array) -> Array:
    return np.minimum(chance, 1 - chance)


class _Inverse(NamedTuple):
    """An inverse link, whose arrays are predictors or predictions by vectors by rows.

    `change` takes the predictors, the predictions and small steps in the former to steps in the
    latter. A step in a prediction matters if it is large beside that prediction's `size`.
    """

    values: Callable[[Array], Array]
    change: Callable[[Array, Array, Array], Array]
    size: Callable[[Array], Array]


def _binary(link: Link) -> _Inverse:
    return _Inverse(link.scale.back, lambda u, _, step: link.density(u) * step, _nearer_edge)


_INVERSE_LINKS = {
    **{name: _binary(link) for name, link in LINKS.items()},
    "identity": _Inverse(np.positive, lambda u, _, step: step, np.ones_like),
    "log": _Inverse(np.exp, lambda u, mean, step: mean * step, np.positive),
    "softmax": _Inverse(
        lambda u: special.softmax(u, axis=0),
        lambda u, shares, step: shares * (step - (shares * step).sum(axis=0)),
        np.positive,
    ),
    "bivariate": _Inverse(
        lambda u: _bivariate(u)[1].reshape(4, *u.shape[1:]), _bivariate_change, _nearer_edge
    ),
}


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

    def _coefficients(self, params: Array, width: int) -> Array:
        """Predictors by vectors by covariates, from vectors by parameters."""
        return (self.weights @ params.T).reshape(-1, width, len(params)).transpose(0, 2, 1)

    def _predictors(self, params: Array, x: Array) -> Array:
        return self._coefficients(params, len(x)) @ x

    def __call__(self, params: Array, x: Array) -> Array:
        """Predictions by vectors by rows, for complete rows."""
        with np.errstate(over="ignore"):
            return _INVERSE_LINKS[self.link].values(self._predictors(params, x))

    def errors(self, point: Array, covariance: Mapping[str, Array], flat: Array, x: Array) -> Array:
        """Delta-method errors as rows by predictions; NaN where one moves along `flat`.

        The `covariance` is given by its axes and their variances.
        """
        inverse, variances = _INVERSE_LINKS[self.link], covariance["variances"]
        directions = np.hstack([covariance["axes"], flat]).T
        errors = np.empty((self.outputs, x.shape[1]))
        coefficients = self._coefficients(directions, len(x))
        for rows in row_blocks(x.shape[1], self.outputs * len(directions)):
            predictors, values = (
                self._predictors(point[None], x[:, rows]),
                self(point[None], x[:, rows]),
            )
            squares = inverse.change(predictors, values, coefficients @ x[:, rows]) ** 2
            error = np.sqrt(np.maximum(variances @ squares[:, : len(variances)], 0))
            drift = np.sqrt(squares[:, len(variances) :].sum(axis=1))
            errors[:, rows] = np.where(drift > 1e-2 * inverse.size(values[:, 0]), np.nan, error)
        return errors.T

    def state(self) -> dict[str, Any]:
        return {
            "equations": self.equations,
            "link": self.link,
            "weights": self.weights,
            "labels": self.labels,
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> "Response":
        return cls(state["equations"], state["link"], state["weights"], state["labels"])
