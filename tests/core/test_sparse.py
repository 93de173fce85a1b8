"""The lists of carriers, and their products, against dense arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rrstats._core import runtime, sparse


@pytest.mark.parametrize("kind", [np.int8, float])
def test_products_match_dense_ones(vector_path, kind):
    rng, count = np.random.default_rng(0), 9001
    values = rng.choice([0, 1, 2, -1], (7, count), p=[0.7, 0.2, 0.05, 0.05])
    order, people = rng.permutation(count).astype(np.intc), rng.integers(1, 4, count) * 1.0
    order[::50], usual = -1, np.array([0, 0, 1, 2, 0, 0, 0], kind)
    dense = np.where((values[:, order] < 0) | (order < 0), np.nan, values[:, order])
    missing, seen = np.isnan(dense) @ people, ~np.isnan(dense) @ people
    mean = np.nan_to_num(dense) @ people / seen
    given = values.astype(kind) if kind is np.int8 else np.where(values < 0, np.nan, values)
    start, who, value, summary = sparse.compress(given, usual, order, people, 3)
    assert_allclose(summary[:, [0, 1, 5]].T, [missing, mean, np.nanmax(dense, axis=1)])
    assert_array_equal(summary[:, 2], np.nanmin(dense[:, :3], axis=1, initial=np.inf))

    table = runtime.aligned((3, count - 100, sparse.TILE_WIDTH))
    sums = runtime.aligned((3, 7, sparse.TILE_WIDTH))
    table[:], sums[:] = rng.normal(size=table.shape), 1
    gaps = (np.where(np.isnan(dense), mean[:, None], dense) - usual[:, None])[:, 100:]
    sparse.add_products(sums, start[:-1], start[1:], who, value, table, 57, 32, 100)
    assert_allclose(sums - 1, [*(gaps @ table[:2]), gaps**2 @ table[2]], atol=1e-9)
