"""Carry coefficients and their derivatives between the parameters and the subtypes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array
from rrstats.base.reports import compressed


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

    def hessian(self, by_state: Array) -> Array:
        """From one matrix of covariates by covariates for each state."""
        result = np.empty((len(self.feature),) * 2)
        columns = self.matrix[:, self.feature]
        for c in np.unique(self.covariate):
            own = self.covariate == c
            result[own] = columns[:, own].T @ (by_state[:, c, self.covariate] * columns)
        return result

    def coefficient_covariances(self, covariance: Array, width: int) -> Array:
        """Each state's covariance of its coefficients: states by covariates by covariates."""
        result = np.zeros((len(self.matrix), width, width))
        columns, owner = self.matrix[:, self.feature], np.eye(width)[self.covariate]
        for c in np.unique(self.covariate):
            own = self.covariate == c
            result[:, c] = (columns[:, own] @ covariance[own] * columns) @ owner
        return result

    def predictor_variances(self, covariance: Array, x: Array) -> Array:
        """Rows by states: the variance of each linear predictor."""
        by_state = self.coefficient_covariances(covariance, len(x))
        return np.column_stack([(part @ x * x).sum(axis=0) for part in by_state])
