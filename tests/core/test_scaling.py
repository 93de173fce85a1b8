import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rrstats._core import scaling
from tests.core import twins

pytestmark = pytest.mark.usefixtures("vector_path")
LAYOUTS = [np.ascontiguousarray, np.asfortranarray, lambda m: np.repeat(m, 2, axis=1)[::-1, ::2]]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(1, 1), (241, 3), (4500, 14)])
def test_summary_and_standardize(shape, layout):
    rng = np.random.default_rng(0)
    matrix = layout(rng.normal(size=shape) + np.linspace(-9, 9, shape[1]))
    assert_allclose(scaling.column_summary(matrix), twins.column_summary(matrix), atol=1e-13)
    centre, scale = rng.uniform(1, 2, (2, shape[1]))
    line = np.arange(shape[1], dtype=np.intc)[::-1] - 1
    for order in (None, rng.permutation(shape[0]).astype(np.intc)):
        ours, twin = np.zeros((2, *shape[::-1]))
        gram = scaling.standardize(matrix, order, centre, scale, line, ours)
        assert_allclose(gram, twins.standardize(matrix, order, centre, scale, line, twin), 1e-11)
        assert_array_equal(ours, twin)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 4499])
def test_the_mean_shows_a_value_that_is_not_finite(value, row):
    matrix = np.ones((4500, 2))
    matrix[row, 1] = value
    assert np.isfinite(scaling.column_summary(matrix)[0]).tolist() == [True, False]
