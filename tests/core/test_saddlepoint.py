"""The compiled statistics, against SciPy's search of the cumulant function as it is defined."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from rrstats._core import saddlepoint
from rrstats.base.reading.reports import compressed


@pytest.mark.parametrize("carriers", [2, 500])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_deviance_is_twice_the_peak(vector_path, carriers, gaps):
    rng, table, share = np.random.default_rng(0), np.eye(4), np.ones(4)
    x, weight = rng.normal(size=(3, carriers)), rng.integers(1, 4, carriers) * 1.0
    slopes = rng.normal(size=(3, 4, 3))
    if gaps:
        table, share = np.vstack([table, [0, 1, 1, 1]]), np.array([1, 0.7, 0.7, 0.7, 0.3])
    prior, parts = special.softmax(slopes[0] @ x, axis=0), slopes[1:] @ x
    parts -= (parts * prior).sum(axis=1, keepdims=True)
    chances, parts = share[:, None] * (table @ prior), table @ (parts * prior) / (table @ prior)
    rest = np.array([[0.3, 0.1], [0.1, 0.2]])
    variance = rest + np.einsum("ari,bri,ri,i->ab", parts, parts, chances, weight)
    score = np.linalg.cholesky(variance) @ [4, -3]

    def loss(t):
        exact = special.logsumexp(np.tensordot(t, parts, 1), axis=0, b=chances) @ weight
        return exact + t @ rest @ t / 2 - t @ score

    possible = (compressed(table), share) if gaps else None
    ours = saddlepoint.deviance(score, variance, x, weight, slopes, possible)
    assert_allclose(ours, -2 * optimize.minimize(loss, [0, 0], jac="3-point").fun, rtol=1e-8)
    assert abs(ours - 25) > 0.01


def test_a_quadratic_form_needs_every_eigenvalue_over_the_least():
    score, variance = np.tile([1.0, 2], (3, 1)), np.tile([[2.0, 1], [1, 2]], (3, 1, 1))
    found = saddlepoint.quadratic_forms(score, variance, np.array([0, 0.999, 1.001]))
    assert_allclose(found, [2, 2, np.nan])
