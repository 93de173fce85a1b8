"""Carry coefficients and their derivatives between the parameters and the subtypes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array
from rrstats.base.fitting.reports import compressed


@dataclass(frozen=True)
class Features:
    """Parameter j adds `matrix[:, feature[j]]` to the coefficients of covariate `covariate[j]`.

    `matrix` is states by features.
    """

    matrix: Array
    feature: Array
    covariate: Array

    @cached_property
    def by_feature(self) -> sparse.csr_array:
        return compressed(self.matrix.T)

    def coefficients(self, point: Array, width: int) -> Array:
        """States by covariates."""
        theta = np.zeros((self.matrix.shape[1], width))
        theta[self.feature, self.covariate] = point
        return self.matrix @ theta

    def gradient(self, by_state: Array) -> Array:
        return (self.matrix.T @ by_state)[self.feature, self.covariate]

    def row_gradients(self, slope: Array, x: Array) -> Array:
        """Rows by parameters, from states by rows of derivatives in the linear predictors."""
        return ((self.by_feature @ slope)[self.feature] * x[self.covariate]).T

    @cached_property
    def _columns(self) -> Array:
        """States by parameters."""
        return self.matrix[:, self.feature]

    @cached_property
    def _by_covariate(self) -> list[tuple[int, Array]]:
        return [(c, np.flatnonzero(self.covariate == c)) for c in set(self.covariate.tolist())]

    def hessian(self, by_state: Array) -> Array:
        """From one matrix of covariates by covariates for each state."""
        result, columns = np.empty((len(self.feature),) * 2), self._columns
        for c, own in self._by_covariate:
            result[own] = columns[:, own].T @ (by_state[:, c, self.covariate] * columns)
        return result
