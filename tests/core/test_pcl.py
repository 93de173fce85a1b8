import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from rrstats._core import pcl
from tests.core import twins

pytestmark = pytest.mark.usefixtures("vector_path")
SHAPES = [(2, 1, 1), (17, 2, 3), (241, 5, 13), (4500, 7, 29)]


def problem(rows, covariates, subtypes, size=0.5):
    rng = np.random.default_rng(rows)
    x = rng.normal(size=(covariates, rows))
    return rng, x, rng.uniform(0.5, 2, rows), size * rng.normal(size=(subtypes, covariates))


@pytest.mark.parametrize("shape", SHAPES)
def test_risk_set_sums(shape):
    _, x, weight, beta = problem(*shape)
    expected = twins.risk_set_sums(x, weight, beta)
    for layout in (x, np.asfortranarray(x)):
        for ours, twin in zip(pcl.risk_set_sums(layout, weight, beta), expected, strict=True):
            assert_allclose(ours, twin, rtol=1e-11, atol=1e-13)
    assert_allclose(pcl.risk_set_sums(x, weight, beta, False)[1], expected[1], atol=1e-13)


def test_risks_beyond_the_range_of_exp():
    _, x, weight, beta = problem(4500, 3, 5, size=500)
    ours, twin = pcl.risk_set_sums(x, weight, beta), twins.risk_set_sums(x, weight, beta)
    assert ours[0].max() > 1000
    assert_allclose(ours[0], twin[0], rtol=1e-13)
    assert_allclose(ours[1], twin[1], atol=1e-10)


def test_exp_is_accurate_over_its_range():
    """With controls at 0 and 1 the mean is exp(b) / (1 + exp(b))."""
    beta = np.linspace(-700, 0, 4001)[:, None]
    mean = pcl.risk_set_sums(np.array([[0.0, 1.0]]), np.ones(2), beta)[1]
    assert_allclose(mean, np.exp(beta) / (1 + np.exp(beta)), rtol=1e-15)


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_pcl_derivatives(shape, ordered):
    rng, x, weight, beta = problem(*shape)
    subtype = rng.integers(len(beta), size=len(weight)).astype(np.intc)
    if ordered:
        subtype.sort()
    risk_sets = pcl.risk_set_sums(rng.normal(size=(len(x), 4)), np.ones(4), beta)
    arguments = (x, weight, subtype, beta, *risk_sets)
    results = zip(pcl.pcl_derivatives(*arguments), twins.pcl_derivatives(*arguments), strict=True)
    for ours, twin in results:
        assert_allclose(ours, twin, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_control_influence(shape):
    rng, x, weight, beta = problem(*shape)
    contrasts = rng.integers(3, size=(4, len(beta))).astype(float)
    contrasts[0] = 1
    contrast, covariate = np.argwhere(rng.random((4, len(x))) < 0.8).T.astype(np.intc, order="C")
    log_total, mean, _ = pcl.risk_set_sums(x, weight, beta)
    cases = rng.uniform(0, 9, len(beta))
    arguments = (x, weight, beta, log_total, mean, cases, csr_array(contrasts), contrast, covariate)
    assert_allclose(
        pcl.control_influence(*arguments), twins.control_influence(*arguments), atol=1e-9
    )
    pooled = pcl.control_influence(*arguments, None, True)
    assert_allclose(pooled, twins.pooled_influence(*arguments), atol=1e-9)


def test_mismatched_arrays_are_refused():
    _, x, weight, beta = problem(17, 2, 3)
    risk_sets = pcl.risk_set_sums(x, weight, beta)
    with pytest.raises(ValueError, match="one weight per row"):
        pcl.risk_set_sums(x, weight[1:], beta)
    with pytest.raises(ValueError, match="indices below 3"):
        pcl.pcl_derivatives(x, weight, np.full(17, 3, np.intc), beta, *risk_sets)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_chain_gives_the_risks_of_its_sums(shape):
    rng, x, weight, _ = problem(*shape)
    steps, count = rng.normal(0, 0.3, (3, len(x))), shape[2]
    parent = rng.integers(-1, np.arange(count), dtype=np.intc)
    step, beta = rng.integers(3, size=count, dtype=np.intc), np.zeros((count + 1, len(x)))
    for m in range(count):
        beta[m] = beta[parent[m]] + steps[step[m]]
    chain, beta = (parent, step, steps), beta[:-1]
    expected = twins.risk_set_sums(x, weight, beta)
    for ours, twin in zip(pcl.risk_set_sums(x, weight, beta, True, chain), expected, strict=True):
        assert_allclose(ours, twin, rtol=1e-11, atol=1e-13)
    contrast, covariate = np.indices((2, len(x)), np.intc).reshape(2, -1)
    contrasts = csr_array(rng.uniform(size=(2, count)))
    arguments = x, weight, beta, *expected[:2], np.ones(count), contrasts, contrast, covariate
    influence = pcl.control_influence(*arguments, chain)
    assert_allclose(influence, twins.control_influence(*arguments), atol=1e-9)
    with pytest.raises(ValueError, match="before its children"):
        pcl.risk_set_sums(x, weight, beta, True, (np.zeros(count, np.intc), step, steps))


@pytest.mark.parametrize("shape", [*SHAPES, (481, 3, 7), (9001, 4, 5)])
def test_single_precision_is_close(shape):
    rng, x, weight, beta = problem(*shape)
    count = len(beta)
    chain = np.full(count, -1, np.intc), np.arange(count, dtype=np.intc), beta
    expected = twins.risk_set_sums(x, weight, beta)
    for layout in (x, np.asfortranarray(x)):
        found = pcl.risk_set_sums(layout, weight, beta, True, chain, None, True)
        for ours, twin in zip(found, expected, strict=True):
            assert_allclose(ours, twin, atol=1e-5)
    pools = rng.random((8, count))
    sums = np.einsum("em,mi,ci,di->ecd", pools, weight * np.exp(beta @ x), x, x, optimize=True)
    for single, error in [(False, 1e-13), (True, 1e-6)]:
        found = pcl.risk_set_sums(x, weight, beta, True, chain, csr_array(pools), single)[2]
        assert_allclose(found, sums, atol=error * sums.max(), rtol=0)


def test_single_exp_is_close_over_its_range():
    beta = np.linspace(-40, 40, 1281)[:, None]
    chain = np.full(1281, -1, np.intc), np.arange(1281, dtype=np.intc), beta
    log_total = pcl.risk_set_sums(np.ones((1, 1)), np.ones(1), beta, False, chain, None, True)[0]
    assert_allclose(log_total, beta[:, 0], atol=3e-6, rtol=0)
