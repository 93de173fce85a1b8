import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from rrstats._core import hidden_state
from tests.core import twins

pytestmark = pytest.mark.usefixtures("vector_path")
# link, split, states, predictors
LINKS = [
    ("logit", 0, 2, 1),
    ("probit", 0, 2, 1),
    ("cloglog", 0, 2, 1),
    ("bivariate", 0, 4, 3),
    ("nested", 1, 4, 3),
    ("nested", 3, 4, 3),
    ("nested", 3, 8, 7),
    ("softmax", 0, 7, 7),
]


def problem(link, split, states, predictors, rows):
    rng = np.random.default_rng(rows + states)
    partial = rng.random((5, states)) * (rng.random((5, states)) < 0.7)
    partial[:, 0] += 0.1
    reports = csr_array(np.vstack([np.eye(states), partial]))
    # The first half of the rows report their state exactly, which the softmax treats apart.
    report = rng.integers(states + 5, size=rows).astype(np.intc)
    report[: rows // 2] %= states
    x, coef = rng.uniform(-1, 1, (3, rows)), 0.6 * rng.normal(size=(predictors, 3))
    return link, split, x, rng.uniform(0.5, 2, rows), coef, reports, report


@pytest.mark.parametrize("rows", [1, 37, 4100])
@pytest.mark.parametrize("shape", LINKS)
def test_loglike_score_and_row_terms(shape, rows):
    arguments = problem(*shape, rows)
    unweighted = arguments[:3] + arguments[4:]
    ours = hidden_state.loglike_score(*arguments) + hidden_state.row_terms(*unweighted)
    expected = twins.loglike_score(*arguments) + twins.row_terms(*unweighted)
    for value, twin in zip(ours, expected, strict=True):
        assert_allclose(value, twin, rtol=1e-10, atol=1e-11)
    assert hidden_state.loglike_score(*arguments, False)[0] == ours[0]
    *same, curvature = hidden_state.row_curvature(*unweighted)
    assert_allclose(np.vstack(same), np.vstack([ours[2], ours[4]]), rtol=1e-13)
    assert_allclose(curvature, twins.row_curvature(*unweighted), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rows", [37, 4100])
@pytest.mark.parametrize("shape", LINKS[:-1])
def test_hessian(shape, rows):
    arguments = problem(*shape, rows)
    used = np.ones((shape[3], 3), bool)
    used[: shape[3] // 2, 1:] = False
    predictor, covariate = np.argwhere(used)[::-1].T.astype(np.intc, order="C")
    directions = np.eye(shape[3])[predictor][:, :, None] * np.eye(3)[covariate][:, None]
    hessian = hidden_state.loglike_hessian(*arguments, predictor, covariate)[2]
    assert_allclose(hessian, twins.hessian_along(directions, *arguments), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("split", [1, 21, 44])
def test_many_nested_states_in_blocks_that_rule_out_a_group(split):
    *arguments, report = problem("nested", split, 45, 44, 530)
    report[:240], report[240:480] = report[:240] % split, split + report[240:480] % (45 - split)
    arguments, (predictor, covariate) = [*arguments, report], np.indices((44, 3), np.intc)
    hessian = hidden_state.loglike_hessian(*arguments, predictor.ravel(), covariate.ravel())[2]
    change = 1e-6 * np.random.default_rng(0).normal(size=(44, 3))
    ahead, behind = (
        twins.loglike_score(*arguments[:4], arguments[4] + each, *arguments[5:])[1]
        for each in (change, -change)
    )
    assert_allclose(hessian @ change.ravel(), (ahead - behind).ravel() / 2, atol=1e-11)

    loglike, by_state, _ = hidden_state.nested_score(*arguments[1:])
    expected = twins.loglike_score(*arguments)
    assert_allclose(loglike, expected[0], rtol=1e-13)
    assert_allclose(np.delete(by_state, [0, split], axis=0), expected[1], atol=1e-11)


@pytest.mark.parametrize("rows", [37, 4100])
def test_softmax_hessian(rows):
    arguments = problem(*LINKS[-1], rows)
    features = np.random.default_rng(1).integers(3, size=(4, 7)).astype(float)
    feature, covariate = np.indices((4, 3), np.intc).reshape(2, -1)[:, 2:].copy()
    directions = features[feature][:, :, None] * np.eye(3)[covariate][:, None]
    _, _, by_state, products = hidden_state.softmax_hessian(
        *arguments[2:], csr_array(features), feature, covariate
    )
    hessian = np.einsum("jsc,scd,ksd->jk", directions, by_state, directions) + products
    assert_allclose(hessian, twins.hessian_along(directions, *arguments), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("log_or", [-60, -20, 0, 1e-9, 20, 60])
def test_bivariate_cells_keep_their_margins_and_odds_ratio(log_or):
    x = np.array([[-9, -1, 0.3, 0.3, 12], [2, -1, 0.3, -0.3, 11], [1, 1, 1, 1, 1]])
    coef = np.diag([1.0, 1.0, log_or])
    everything = csr_array(np.ones((1, 4)))
    cells = hidden_state.row_terms("bivariate", 0, x, coef, everything, np.zeros(5, np.intc))[1]
    assert_allclose(np.log((cells[2] + cells[3]) / (cells[0] + cells[1])), x[0], atol=1e-10)
    assert_allclose(np.log((cells[1] + cells[3]) / (cells[0] + cells[2])), x[1], atol=1e-10)
    assert_allclose([1, -1, -1, 1] @ np.log(cells), log_or, atol=1e-10)


@pytest.mark.parametrize("shape", LINKS)
def test_extreme_predictors_give_no_nan(shape):
    link, split, x, _, coef, reports, report = problem(*shape, 37)
    likelihood, prior, slope = hidden_state.row_terms(link, split, x, 1e4 * coef, reports, report)
    assert_allclose(prior.sum(axis=0), 1)
    assert np.isfinite(likelihood).all() and np.isfinite(slope).all()


def test_log_is_accurate_and_impossible_reports_are_not_hidden():
    def loglike(logit):
        arguments = np.ones((1, 1)), np.ones(1), np.array([[logit]]), csr_array([[0.0, 1.0]])
        return hidden_state.loglike_score("logit", 0, *arguments, np.zeros(1, np.intc))[0]

    logits = np.linspace(-600, 1, 300)
    assert_allclose([loglike(u) for u in logits], -np.logaddexp(0, -logits), rtol=1e-15)
    assert loglike(-800.0) == -np.inf
    assert np.isnan(loglike(np.nan))


def test_a_link_may_be_named_by_a_numpy_string():
    link, *arguments = problem(*LINKS[0], 5)
    expected = twins.loglike_score(link, *arguments)[0]
    assert_allclose(hidden_state.loglike_score(np.str_(link), *arguments)[0], expected)
