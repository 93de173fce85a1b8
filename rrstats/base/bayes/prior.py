"""Independent normal priors on the coefficients of standardised covariates."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError

DEFAULT_SCALE = 2.5


@dataclass(frozen=True)
class Standardised:
    """The coefficients that take the priors: `matrix` times the parameters in the caller's units.

    `centre` holds the priors' means, and `wording` says what they are.
    """

    matrix: Array
    centre: Array
    wording: str = "0"


def check_scale(scale: Any) -> float:
    if scale is None:
        return DEFAULT_SCALE
    if (
        isinstance(scale, bool)
        or not isinstance(scale, numbers.Real)
        or not 0 < float(scale) < np.inf
    ):
        raise InputError(
            f"prior_scale is {scale!r}, but must be a positive number: the priors' standard "
            f"deviation, per standardised covariate. The default is {DEFAULT_SCALE}."
        )
    return float(scale)


def column_moments(matrix: Array, people: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation, over people rather than rows."""
    share = people / people.sum()
    mean = share @ matrix
    return mean, np.sqrt(
        [share @ (column - centre) ** 2 for column, centre in zip(matrix.T, mean, strict=True)]
    )


def standardising(matrix: Array, people: Array, constant: int | None) -> Array:
    """Take one equation's coefficients to slopes per deviation, and an intercept at the means."""
    mean, deviation = column_moments(matrix, people)
    change = np.diag(deviation)
    if constant is not None:
        change[constant] = mean
    return change
