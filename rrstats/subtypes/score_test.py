"""Score tests for one more covariate, from a softmax fitted without it."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse, stats

from rrstats._core import hidden_state
from rrstats.base.arrays import Array, row_blocks
from rrstats.base.reading.reports import Reports
from rrstats.base.solving.maximum import Maximum
from rrstats.base.specifying.layout import SharedLayout
from rrstats.subtypes.variants import Variants

# The rows' terms are kept between blocks of variants while they number no more than this.
_KEPT_VALUES = 1 << 24
# Blocks of rows are no longer than for this many terms, so that their variants stay in cache.
_LEAST_WIDTH = 2048


class ScoreTest:
    """Test that a variant's coefficients on `contrasts`, states by columns, are all zero.

    The score, and its information with the fitted parameters, are sums over rows of the variant
    times terms that do not depend on it. A block of variants is therefore one matrix product.
    """

    def __init__(
        self,
        features: SharedLayout,
        best: Maximum,
        x: Array,
        weight: Array,
        reports: Reports,
        contrasts: Array,
    ) -> None:
        self._features, self._x, self._weight, self._reports = features, x, weight, reports
        self._coef, self._inverse = features.coefficients(best.point, len(x)), best.inverse
        self._contrasts, self.df = contrasts, contrasts.shape[1]
        self._pairs = np.tril_indices(self.df)
        width = self.df * (1 + len(best.point)) + len(self._pairs[0])
        self._blocks = list(row_blocks(len(weight), max(width, _LEAST_WIDTH)))
        self._kept = (
            list(map(self._terms, self._blocks)) if len(weight) * width <= _KEPT_VALUES else None
        )

    def _terms(self, rows: slice) -> tuple[Array, Array]:
        """Rows by terms: those that multiply the variant, and those that multiply its square."""
        features, z, x = self._features, self._contrasts, self._x[:, rows]
        table, index = self._reports.table, self._reports.index[rows]
        _, prior, slope = hidden_state.row_terms("softmax", 0, x, self._coef, table, index)
        posterior = prior + slope
        mean_before, mean_after = z.T @ prior, z.T @ posterior
        with_params, own = [], []
        for a, column in enumerate(z.T):
            # Against any feature, this gives its prior less its posterior covariance with z[a].
            change = prior * (column[:, None] - mean_before[a])
            change -= posterior * (column[:, None] - mean_after[a])
            with_params.append(features.row_gradients(change, x))
            own.append(change.T @ z[:, : a + 1])
        weight = self._weight[rows, None]
        return np.hstack([slope.T @ z, *with_params]) * weight, np.hstack(own) * weight

    def __call__(self, variants: Variants) -> tuple[Array, Array]:
        """Statistics and p-values for rows by variants; NaN where a variant adds nothing new."""
        terms: Iterable[tuple[Array, Array]] = self._kept or map(self._terms, self._blocks)
        count, df = len(variants.centre), self.df
        linear = np.zeros((count, df * (1 + len(self._inverse))))
        square = np.zeros((count, len(self._pairs[0])))
        for rows, (first, second) in zip(self._blocks, terms, strict=True):
            doses = variants.centred(rows)
            linear += doses.T @ first
            square += np.square(doses, out=doses).T @ second
        score, cross = linear[:, :df], linear[:, df:].reshape(count, df, -1)
        own = np.empty((count, df, df))
        own[:, self._pairs[0], self._pairs[1]] = own[:, self._pairs[1], self._pairs[0]] = square
        explained = (cross.reshape(count * df, -1) @ self._inverse).reshape(cross.shape)
        values, vectors = np.linalg.eigh(own - explained @ cross.transpose(0, 2, 1))
        usable = values[:, 0] > 1e-9 * np.abs(own).max(axis=(1, 2))
        statistic = np.full(count, np.nan)
        along = np.einsum("vab,va->vb", vectors[usable], score[usable])
        statistic[usable] = (along**2 / values[usable]).sum(axis=1)
        return statistic, stats.chi2.sf(statistic, df)


def case_reports(reports: Reports, is_case: Array) -> Reports:
    """The cases' reports, over the subtypes alone. The first state and report are the controls'."""
    return Reports(sparse.csr_array(reports.table[1:, 1:]), reports.index[is_case] - 1)
