"""Sparse lines along which a pass over the controls can add the subtypes up.

The information sums each subtype's spread, which is the risk-weighted covariance of the controls'
covariates, times products of its contrasts. A pass can pool the subtypes along such products
before it meets the pairs of covariates, and there are fewer products than subtypes.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rrstats.base.arrays import Array
from rrstats.base.specifying.layout import SharedLayout

# With more features or fewer controls, a sparser basis and the products cost more than they save.
_MOST_FEATURES, _LEAST_CONTROLS = 24, 5000


class Pooling:
    """`features` are the given ones in a sparser basis, if there is one.

    `change` takes scores in that basis to the given one, and is None if they are the same.
    """

    def __init__(self, features: SharedLayout, controls: int) -> None:
        self.features, self.change = features, None
        self._pairs = features.width * (features.width + 1) // 2
        self._is_large = features.matrix.shape[1] <= _MOST_FEATURES
        self._is_large &= controls >= _LEAST_CONTROLS
        if self._is_large:
            self._sparsen()

    def _sparsen(self) -> None:
        """The common contrast, less a characteristic's dummies, is its reference level.

        A dummy can be taken out only if every covariate of the common contrast has it too.
        """
        given = self.features
        lines, change = given.matrix.T.copy(), np.eye(given.matrix.shape[1])
        used = np.zeros((len(lines), given.width), bool)
        used[given.feature, given.covariate] = True
        densest = np.count_nonzero(lines, axis=1).argmax()
        for k in np.argsort(np.count_nonzero(lines, axis=1), kind="stable"):
            within = ((lines[k] == 0) | (lines[k] == lines[densest])).all()
            if k != densest and within and (used[k] >= used[densest]).all():
                lines[densest] -= lines[k]
                change[densest, k] = 1
        if np.count_nonzero(change) > len(change):
            self.features = replace(given, matrix=lines.T)
            same = given.covariate[:, None] == given.covariate
            self.change = change[given.feature][:, given.feature] * same

    @cached_property
    def contrasts(self) -> Array | None:
        """Spreads that are pooled along these follow the second stage, which leaves little out."""
        return self._worth_pooling(self.features.matrix.T)

    @cached_property
    def products(self) -> Array | None:
        """Pooling along these leaves nothing out, if each subtype has its weight."""
        if not self._is_large:
            return None
        lines = self.features.matrix.T
        first, second = np.tril_indices(len(lines))
        return self._worth_pooling(lines[first] * lines[second])

    def _worth_pooling(self, lines: Array) -> Array | None:
        """The sparsest lines that span these, if a pass along them saves a quarter."""
        if self._pairs < 20:
            return None
        lines = lines[lines.any(axis=1)]
        # The pivot is the longest line that is left, so dense lines are made the shorter.
        short = lines / np.sqrt((lines**2).sum(axis=1) * np.count_nonzero(lines, axis=1))[:, None]
        _, pivots, rank, _ = lapack.dpstrf(short @ short.T)
        lines = lines[pivots[:rank] - 1]
        cost = len(lines) * self._pairs + 2 * np.count_nonzero(lines)
        return lines if cost < 0.75 * lines.shape[1] * self._pairs else None
