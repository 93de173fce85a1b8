"""The fewest sums from which a scan can tell its contrasts' information with the null's."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.specifying.layout import SharedLayout


@dataclass(frozen=True)
class Covariances:
    """A row's term is a covariate times the covariance, over states, of a contrast and a feature.

    Where a covariate's features span the contrasts, the contrasts can stand in for as many of
    them, and two contrasts have one covariance in either order. `stand_ins` is the layout that
    results, and `back` leads from its parameters to the null's. `place` is contrasts by stand-ins,
    and gives each one's term; a contrast makes those that are its `own`.
    """

    stand_ins: SharedLayout
    back: Array
    place: Array
    own: Array

    @classmethod
    def of(cls, contrasts: Array, layout: SharedLayout) -> Self:
        df, columns, found = contrasts.shape[1], [contrasts], {}
        feature, covariate, back = list[int](), list[int](), []
        for c in np.unique(layout.covariate):
            params = np.flatnonzero(layout.covariate == c)
            if (key := tuple(layout.feature[params])) not in found:
                spanned, further, weights = _in_terms_of(contrasts, layout.matrix[:, key])
                first = sum(each.shape[1] for each in columns)
                found[key] = (
                    [*range(df * spanned), *range(first, first + further.shape[1])],
                    weights,
                )
                columns.append(further)
            used, weights = found[key]
            feature, covariate = feature + used, covariate + [c] * len(used)
            back.append(np.zeros((len(used), layout.size)))
            back[-1][:, params] = weights
        stand_ins = SharedLayout(np.array(feature), np.array(covariate), np.hstack(columns))
        own = (stand_ins.feature >= df) | (stand_ins.feature <= np.arange(df)[:, None])
        place = own.cumsum().reshape(own.shape) - 1
        a, j = np.nonzero(~own)
        place[a, j] = place[stand_ins.feature[j], j - stand_ins.feature[j] + a]
        return cls(stand_ins, np.vstack(back), place, own)

    @property
    def size(self) -> int:
        return int(self.own.sum())

    def fill(self, terms: Array, a: int, change: Array, x: Array) -> None:
        """Write contrast a's lines. A feature times `change` is its covariance with a."""
        layout, own = self.stand_ins, self.own[a]
        by_feature = layout.matrix.T @ change
        terms[self.place[a, own]] = by_feature[layout.feature[own]] * x[layout.covariate[own]]

    def by_parameter(self, sums: Array) -> Array:
        """From variants by terms, a line for each variant and contrast."""
        return np.asarray(sums.take(self.place, axis=1).reshape(-1, len(self.back)) @ self.back)


def _in_terms_of(contrasts: Array, features: Array) -> tuple[bool, Array, Array]:
    """Whether to use the contrasts, what further columns, and the features' weights on them."""
    # A constant has no covariance.
    z, f = (each - each.mean(axis=0) for each in (contrasts, features))
    along = np.linalg.lstsq(z, f, rcond=None)[0]
    left, size, right = np.linalg.svd(f - z @ along, full_matrices=False)
    kept = size > 1e-13 * np.linalg.norm(features)
    if (z.shape[1] + 1) / 2 + kept.sum() >= f.shape[1]:
        return False, features, np.eye(f.shape[1])
    return True, left[:, kept], np.vstack([along, size[kept, None] * right[kept]])
