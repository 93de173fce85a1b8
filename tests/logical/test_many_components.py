"""Many components take cheaper steps, which must lead where exact ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from rrstats import BoundaryWarning, LogicalPrevalence
from rrstats.base import arrays
from rrstats.base.solving import simplex
from rrstats.base.specifying import likelihood
from validation.generate import components

pytestmark = pytest.mark.filterwarnings("ignore::rrstats.BoundaryWarning")


@pytest.mark.parametrize(
    "options", [{"at_least": 1}, {"at_least": 3}, {"at_least": 6, "patterns": "1", "weights": "w"}]
)
def test_gradients_alone_reach_newtons_maximum(options, monkeypatch):
    monkeypatch.setattr(likelihood, "_MANY_STATES", 64)
    people = components(rng := np.random.default_rng(0), 6, 3000, missing=0.2)
    people["w"] = rng.uniform(100, 900, len(people))
    model = LogicalPrevalence.from_formula("a + b + c + d + e + f ~ x", people, **options)
    steered, plain = model.fit(), model.fit(maxiter=99)
    assert steered.converged and steered.mle_retvals != plain.mle_retvals
    assert_allclose(steered.params, plain.params, atol=1e-9)
    assert_allclose(steered.bse, plain.bse, rtol=1e-7)


def test_conjugate_gradients_reach_the_same_cells_and_limits(monkeypatch):
    people = components(np.random.default_rng(0), 9, 2500, missing=0.2).drop(columns="x")
    ours = (results := LogicalPrevalence(people, at_least=4).fit()).prevalence()
    monkeypatch.setattr(simplex, "_INEXACT_STEPS", 0)
    exact = LogicalPrevalence(people, at_least=4).fit()
    assert results.mle_retvals != exact.mle_retvals
    assert_allclose(results.llf, exact.llf, rtol=1e-13)
    assert_allclose(ours, exact.prevalence(), rtol=1e-7)


def test_a_large_covariance_is_transformed_in_pieces(monkeypatch):
    monkeypatch.setattr(arrays, "_BLOCK_VALUES", 1500)
    rng = np.random.default_rng(0)
    matrix, covariance = rng.integers(3, size=(39, 40)) * 1.0, np.cov(rng.normal(size=(40, 99)))
    found = arrays.sandwich(sparse.csr_array(matrix), covariance)
    assert_allclose(found, matrix @ covariance @ matrix.T, atol=1e-12)


def test_rival_maxima_are_named_if_they_disagree():
    people = components(np.random.default_rng(0), 4, 120, missing=0.5)
    model = LogicalPrevalence.from_formula("a + b + c + d ~ x", people, at_least=2)
    with pytest.warns(BoundaryWarning, match="several maxima.*standard errors"):
        best = model.fit()
    # Under a short maxiter, no further start is tried.
    starts = np.random.default_rng(0).normal(size=(8, len(best.params)))
    others = [model.fit(start_params=start, maxiter=99).params for start in starts]
    assert max((abs(each - best.params) / best.bse).iloc[:2].max() for each in others) > 0.3
