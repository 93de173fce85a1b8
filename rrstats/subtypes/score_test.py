"""Scores and their information for one more covariate, from a softmax fitted without it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rrstats._core import hidden_state, runtime, saddlepoint
from rrstats._core import sparse as kernels
from rrstats.base.arrays import Array, row_blocks
from rrstats.base.reading.reports import Reports
from rrstats.base.solving.maximum import Maximum
from rrstats.base.solving.workers import check_stopped
from rrstats.base.specifying.layout import SharedLayout
from rrstats.subtypes.covariances import Covariances
from rrstats.subtypes.variants import Variants

# The rows' terms are kept between blocks of variants while they number no more than this.
_KEPT_VALUES = 1 << 24
_TILE = kernels.TILE_WIDTH


class Scores(NamedTuple):
    """By variant: the score, and its information with itself, and with the null's parameters.

    `solved` is `cross` times the inverse of the null's own information.
    """

    score: Array
    own: Array
    cross: Array
    solved: Array

    def along(self, columns: Array) -> "Scores":
        """For combinations of the contrasts."""
        if columns.shape[0] == columns.shape[1] and np.allclose(
            columns, np.eye(len(columns)), 0, 1e-13
        ):
            return self
        score, own, cross, solved = self
        return Scores(
            score @ columns, columns.T @ own @ columns, columns.T @ cross, columns.T @ solved
        )

    def variance(self) -> Array:
        return np.asarray(self.own - self.solved @ self.cross.transpose(0, 2, 1))

    def statistic(self, variance: Array) -> Array:
        """NaN where a variant adds nothing new."""
        least = 1e-9 * np.abs(self.own).max(axis=(1, 2), initial=0)
        score, variance = np.ascontiguousarray(self.score), np.ascontiguousarray(variance)
        return saddlepoint.quadratic_forms(score, variance, least)


class Possible(NamedTuple):
    """Every report that a person might have given, by states; and its pattern of gaps' share."""

    table: sparse.csr_array
    share: Array


class ScoreTest:
    """For a variant's coefficients on `contrasts`, which are states by columns.

    The score, and its information, are sums over rows of the variant times terms that do not depend
    on it. The rows are the first of the variants' people. Without `possible`, nobody has gaps, and
    the expected information is the observed.
    """

    def __init__(
        self,
        features: SharedLayout,
        best: Maximum,
        x: Array,
        weight: Array,
        reports: Reports,
        possible: Possible | None,
        contrasts: Array,
    ) -> None:
        self.features, self.x, self.weight, self._reports = features, x, weight, reports
        self.coef, self._inverse = features.coefficients(best.point, len(x)), best.inverse
        self.possible, self.contrasts, count = possible, contrasts, contrasts.shape[1]
        self._crossed = Covariances.of(contrasts, features)
        self._widths = count + self._crossed.size, count * (count + 1) // 2
        self._linear, squared = (-(-width // _TILE) for width in self._widths)
        self._tiles = self._linear + squared
        self._kept: dict[tuple[bool, int], Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Another process works out the terms sooner than it could be sent them."""
        return vars(self) | {"_kept": {}}

    def prior(self, rows: Any) -> Array:
        """States by rows."""
        odds = self.coef @ self.x[:, rows]
        odds -= odds.max(axis=0)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        return np.asarray(odds)

    def _expected_changes(self, prior: Array, columns: Array) -> Iterator[Array]:
        """Against any feature, each gives its mean's covariance with a column's, over reports."""
        assert self.possible is not None
        table, share = self.possible
        scale = share[:, None] / np.maximum(table @ prior, 1e-300)
        for column in columns.T:
            yield prior * (
                table.T @ (scale * (table @ (prior * (column[:, None] - column @ prior))))
            )

    @cached_property
    def _expected_inverse(self) -> Array:
        features, information = self.features, np.zeros(self._inverse.shape)
        for rows in self._blocks(len(information)):
            x, changes = self.x[:, rows], self._expected_changes(self.prior(rows), features.matrix)
            for k, change in enumerate(changes):
                own = features.feature == k
                weighted = x[features.covariate[own]] * self.weight[rows]
                information[own] += weighted @ features.row_gradients(change, x)
        return np.linalg.pinv(information, 1e-11, hermitian=True)

    def _blocks(self, width: int) -> Iterator[slice]:
        reports = 0 if self.possible is None else len(self.possible.share)
        return row_blocks(len(self.weight), max(width, 4 * reports))

    def _terms(self, rows: slice, expected: bool) -> Array:
        """Tiles by rows by terms: those that multiply the variant, and then its square."""
        z, x = self.contrasts, self.x[:, rows]
        table, index = self._reports.table, self._reports.index[rows]
        _, prior, slope = hidden_state.row_terms("softmax", 0, x, self.coef, table, index)
        posterior = prior + slope
        # Against any feature, each gives its prior less its posterior covariance with a contrast.
        observed = (
            prior * (column[:, None] - column @ prior)
            - posterior * (column[:, None] - column @ posterior)
            for column in z.T
        )
        terms, df = np.zeros((self._tiles * _TILE, len(index))), z.shape[1]
        terms[:df], square = z.T @ slope, terms[self._linear * _TILE :]
        for a, change in enumerate(self._expected_changes(prior, z) if expected else observed):
            self._crossed.fill(terms[df:], a, change, x)
            square[a * (a + 1) // 2 :][: a + 1] = z[:, : a + 1].T @ change
        table = runtime.aligned((self._tiles, len(index), _TILE))
        by_tile = terms.reshape(self._tiles, _TILE, -1).transpose(0, 2, 1)
        return np.asarray(np.multiply(by_tile, self.weight[rows, None], out=table))

    def _table(self, rows: slice, expected: bool) -> Array:
        if (table := self._kept.get(key := (expected, rows.start))) is None:
            table = self._terms(rows, expected)
            if rows.stop * self._tiles * _TILE <= _KEPT_VALUES:
                self._kept[key] = table
        return table

    def scores(
        self, variants: Variants, chosen: Any = slice(None), expected: bool = False
    ) -> Scores:
        """Of the `chosen` variants, with the observed or the `expected` information."""
        lists = (
            variants.start[:-1][chosen],
            variants.start[1:][chosen],
            variants.who,
            variants.value,
        )
        count, df = len(lists[0]), self.contrasts.shape[1]
        sums = runtime.aligned((self._tiles, count, _TILE))
        sums.fill(0)
        for rows in self._blocks(self._tiles * _TILE):
            check_stopped()
            kernels.add_products(
                sums, *lists, self._table(rows, expected), *self._widths, rows.start
            )
        sums = sums.transpose(1, 0, 2).reshape(count, -1)
        cross = self._crossed.by_parameter(sums[:, df:])
        solved = cross @ (self._expected_inverse if expected else self._inverse)
        own = runtime.from_packed(sums[:, self._linear * _TILE :], df)
        return Scores(
            sums[:, :df], own, cross.reshape(count, df, -1), solved.reshape(count, df, -1)
        )
