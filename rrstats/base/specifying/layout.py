"""How parameters make linear predictors, and how derivatives come back to the parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array
from rrstats.base.reading.reports import compressed

# Up to these, tables of products for every pair of features and of covariates are small.
_FEW_FEATURES, _FEW_COVARIATES = 16, 32


@dataclass(frozen=True)
class Layout:
    """Parameter j is the coefficient of covariate `covariate[j]` in predictor `feature[j]`."""

    feature: Array
    covariate: Array

    @cached_property
    def predictors(self) -> int:
        return int(self.feature.max()) + 1

    @cached_property
    def width(self) -> int:
        return int(self.covariate.max()) + 1

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return len(self.feature)

    def loadings(self) -> tuple[Array, Array, Array]:
        """What each parameter adds to each predictor, as predictors, parameters and factors."""
        return self.feature, np.arange(len(self.feature)), np.ones(len(self.feature))

    def coefficients(self, point: Array, width: int) -> Array:
        """Predictors by covariates."""
        coef = np.zeros((self.predictors, width))
        coef[self.feature, self.covariate] = point
        return coef

    def gradient(self, by_coefficient: Array) -> Array:
        return by_coefficient[self.feature, self.covariate]

    def row_gradients(self, slope: Array, x: Array) -> Array:
        """Rows by parameters, from predictors by rows of derivatives."""
        return (slope[self.feature] * x[self.covariate]).T

    def summed_hessian(self, curvature: Array, x: Array) -> Array:
        """From predictors by predictors by rows of second derivatives."""
        result, used = np.empty((len(self.feature),) * 2), x[self.covariate]
        for k, line in enumerate(curvature):
            own = self.feature == k
            result[own] = used[own] @ (line[self.feature] * used).T
        return result

    def hessian_cost(self, width: int) -> float:
        """Roughly, the time of a kernel's pass with the Hessian over that of one without."""
        work = self.predictors * (self.predictors + 1) * width * (width + 1) // 4
        return 1 + work / (300 + (self.predictors + 1) * (2 * width + 40))


@dataclass(frozen=True)
class SharedLayout(Layout):
    """Parameter j adds to several predictors, by `matrix[:, feature[j]]`."""

    matrix: Array

    @cached_property
    def predictors(self) -> int:
        return len(self.matrix)

    @cached_property
    def by_feature(self) -> sparse.csr_array:
        return compressed(self.matrix.T)

    @cached_property
    def _columns(self) -> Array:
        """Predictors by parameters."""
        return self.matrix[:, self.feature]

    @cached_property
    def _by_covariate(self) -> list[tuple[int, Array]]:
        return [(c, np.flatnonzero(self.covariate == c)) for c in set(self.covariate.tolist())]

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The features' products, and each pair of parameters' place among products by pairs."""
        features, width = self.matrix.T, self.width
        pair = self.feature[:, None] * len(features) + self.feature
        place = (pair * width + self.covariate[:, None]) * width + self.covariate
        return (features[:, None] * features).reshape(-1, self.predictors), place

    def loadings(self) -> tuple[Array, Array, Array]:
        predictor, parameter = np.nonzero(self._columns)
        return predictor, parameter, self._columns[predictor, parameter]

    def coefficients(self, point: Array, width: int) -> Array:
        theta = np.zeros((self.matrix.shape[1], width))
        theta[self.feature, self.covariate] = point
        return self.matrix @ theta

    def gradient(self, by_coefficient: Array) -> Array:
        return super().gradient(self.matrix.T @ by_coefficient)

    def row_gradients(self, slope: Array, x: Array) -> Array:
        return super().row_gradients(self.by_feature @ slope, x)

    def summed_hessian(self, curvature: Array, x: Array) -> Array:
        by_feature = np.einsum("af,abn,bg->fgn", self.matrix, curvature, self.matrix, optimize=True)
        return super().summed_hessian(by_feature, x)

    def hessian(self, by_predictor: Array) -> Array:
        """From one matrix of covariates by covariates for each predictor."""
        if self.matrix.shape[1] <= _FEW_FEATURES and self.width <= _FEW_COVARIATES:
            products, place = self._pairs
            used = by_predictor[:, : self.width, : self.width].reshape(self.predictors, -1)
            return np.take(products @ used, place)
        result, columns = np.empty((len(self.feature),) * 2), self._columns
        for c, own in self._by_covariate:
            result[own] = columns[:, own].T @ (by_predictor[:, c, self.covariate] * columns)
        return result

    def hessian_cost(self, width: int) -> float:
        work = (self.predictors * width * (width + 1) + len(self.feature) ** 2) // 2
        return 1 + work / (300 + self.predictors * (2 * width + 40))


@dataclass(frozen=True)
class RepeatedLayout(Layout):
    """Entry j is the parameter `owner[j]`, so one can multiply several covariates."""

    owner: Array

    @property
    def size(self) -> int:
        return int(self.owner.max()) + 1

    @cached_property
    def _fold(self) -> Array:
        return np.eye(self.size)[self.owner]

    def coefficients(self, point: Array, width: int) -> Array:
        return super().coefficients(point[self.owner], width)

    def gradient(self, by_coefficient: Array) -> Array:
        return super().gradient(by_coefficient) @ self._fold

    def row_gradients(self, slope: Array, x: Array) -> Array:
        return super().row_gradients(slope, x) @ self._fold

    def summed_hessian(self, curvature: Array, x: Array) -> Array:
        return self._fold.T @ super().summed_hessian(curvature, x) @ self._fold
