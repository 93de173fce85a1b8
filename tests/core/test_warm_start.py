"""Large samples take a short cut to the maximum, which must change nothing but the work."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from rrstats import RRBinary, TwoStagePolytomous, devices
from rrstats._core import hidden_state, pcl
from rrstats.base.solving import newton, warm_start
from rrstats.subtypes import pooling
from tests import studies

ROWS = 14_000


def test_the_maximum_is_that_of_plain_newton(family):
    frame = studies.survey(ROWS)
    short, plain = family.fit(frame), family.build(frame).fit(maxiter=99)
    assert_allclose(short.params, plain.params, atol=1e-10)
    assert_allclose(short.bse, plain.bse, rtol=1e-7)


def study(rows, shape=(4, 3, 3)):
    rng = np.random.default_rng(0)
    case, x = np.arange(rows) % 2, rng.normal(size=(rows, 8))
    traits = np.where(case[:, None], rng.integers(shape, size=(rows, len(shape))), np.nan)
    x[:, 0] += 0.2 * np.nan_to_num(traits[:, 0])
    return case, x, traits


@pytest.mark.parametrize(
    ("estimator", "module", "kernel", "is_hessian"),
    [
        ("pcl", pcl, "risk_set_sums", lambda arguments: arguments[3] and len(arguments[2]) > 1),
        ("mle", hidden_state, "softmax_hessian", lambda arguments: True),
    ],
)
def test_the_whole_sample_needs_few_hessians(estimator, module, kernel, is_hessian, monkeypatch):
    case, x, traits = study(40_000)
    model = TwoStagePolytomous(case, x, characteristics=traits, estimator=estimator)
    evaluate, hessians = getattr(module, kernel), []

    def counting(*arguments):
        hessians.append(is_hessian(arguments) and arguments[0].shape[1] >= 20_000)
        return evaluate(*arguments)

    monkeypatch.setattr(module, kernel, counting)
    assert model.fit().converged and 1 <= sum(hessians) <= 2


@pytest.mark.parametrize("skewed", [False, True])
def test_pooled_subtypes_give_the_exact_information(skewed, monkeypatch):
    case, x, traits = study(24_000, (6, 6, 6))
    model = TwoStagePolytomous(case, np.exp(x / 2) if skewed else x, characteristics=traits)
    evaluate, pools = pcl.risk_set_sums, []

    def counting(*arguments):
        pools.append(arguments[5].shape[0] if arguments[5:] and arguments[5] is not None else 0)
        return evaluate(*arguments)

    monkeypatch.setattr(pcl, "risk_set_sums", counting)
    results = model.fit()
    assert 16 in pools and pools[-1] == 16 + 3 * 25
    information, score = -model.hessian(results.params), model.score(results.params)
    assert_allclose(np.linalg.solve(information, score), 0, atol=1e-12)
    monkeypatch.setattr(pooling, "_MOST_FEATURES", 0)
    plain = TwoStagePolytomous(case, model.exog, characteristics=traits).fit(maxiter=99)
    assert not pools[-1]
    assert_allclose(results.cov_params(), plain.cov_params(), rtol=0, atol=1e-13)


def awkward(kind):
    case, x, traits = study(ROWS)
    rng, options = np.random.default_rng(1), {}
    if kind == "rare":
        # The sketch's controls have none of these people.
        x[:, 1] = np.isin(np.arange(ROWS) // 2, 1 + warm_start.STRIDE * np.arange(100))
    elif kind == "heavy":
        x[:, 1] = rng.standard_t(2, ROWS)
    elif kind == "wild":
        x[4, 1] = 1e7
    elif kind == "steep":
        x = 3 * x + 3.5 * case[:, None]
    elif kind == "counts":
        options["freq_weights"] = 10 ** rng.integers(4, size=ROWS)
    else:
        x = pd.DataFrame(x).add_prefix("x")
        options["second_stage"] = {"x0": "additive", "x1": "characteristic2", "x2": "common"}
        options["second_stage"] |= dict.fromkeys(x.columns[3:], kind)
    return TwoStagePolytomous(case, x, characteristics=traits, **options)


@pytest.mark.filterwarnings("ignore:.*as far out")
@pytest.mark.parametrize("kind", ["rare", "heavy", "wild", "steep", "counts", "additive", "common"])
def test_a_sketch_and_sparser_contrasts_change_no_result(kind, monkeypatch):
    short = awkward(kind).fit()
    monkeypatch.setattr(pooling, "_MOST_FEATURES", 0)
    plain = awkward(kind).fit(maxiter=99)
    assert short.converged and plain.converged
    assert_allclose((short.params - plain.params) / plain.bse, 0, atol=1e-9)
    # A wild value magnifies the vanishing step that follows the last Hessian.
    assert_allclose(short.bse, plain.bse, rtol=1e-6 if kind == "wild" else 1e-9)


def test_a_level_that_the_subsample_misses_or_separates():
    rng = np.random.default_rng(0)
    answer, x = rng.integers(2, size=ROWS), sm.add_constant(rng.normal(size=(ROWS, 2)))
    for rare in ([1, 2, 3, 4], [0, warm_start.STRIDE, 1, 2]):
        x[:, 2], x[rare, 2], answer[rare] = 0, 1, [1, 1, 0, 1]
        results = RRBinary(answer, x, device=devices.Direct()).fit()
        assert_allclose(results.params, sm.Logit(answer, x).fit(disp=0).params, atol=1e-9)
    answer[rare] = 1
    with pytest.warns(PerfectSeparationWarning, match="x2"):
        assert not RRBinary(answer, x, device=devices.Direct()).fit().converged


@pytest.mark.parametrize(
    "second_stage", ["common", "additive", "characteristic1 + characteristic2"]
)
@pytest.mark.parametrize("size", [0.3, 200])
def test_factorised_risks_equal_direct_ones(second_stage, size):
    case, x, traits = study(600)
    # Without the reference subtype, some others have no parent.
    kept = ~(traits == 0).all(axis=1)
    model = TwoStagePolytomous(
        case[kept], x[kept], characteristics=traits[kept], second_stage=second_stage
    )
    chained = model._model_state.specification.objective
    assert chained.chain is not None
    point = np.random.default_rng(1).normal(0, size, len(model.data.param_names))
    direct = replace(chained, chain=None)
    for ours, theirs in zip(chained(point, 2), direct(point, 2), strict=True):
        assert_allclose(ours, theirs, rtol=1e-10, atol=1e-10)
    for pooled in (False, True):
        sums = (each.shared(each.risk_sets(point), pooled) for each in (chained, direct))
        assert_allclose(*sums, 1e-9, 1e-9)


def test_a_large_value_does_not_hide_the_last_steps():
    def objective(point, order):
        return -1e14 + point[0] - np.exp(point[0]), 1 - np.exp(point), -np.exp(point)[None]

    ascent = newton.maximize(objective, np.array([0.05]), 100)
    assert ascent.settled and abs(ascent.point[0]) < 1e-15
