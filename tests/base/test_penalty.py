"""Firth's penalty, and profile intervals for coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logit
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from rrstats import (
    BoundaryWarning,
    InputError,
    LogicalOrPrevalence,
    RRBinary,
    RRCrossed,
    TwoStagePolytomous,
    devices,
)
from tests import shared
from tests.studies import BINARY, CROSSED, LIKELIHOODS, LOGICAL, MLE, PCL, SECONDARY, SIMPLE

PENALISED = [BINARY, SIMPLE, CROSSED, MLE]
DROP = stats.chi2.isf(0.05, 1) / 2


@pytest.mark.parametrize("name", ["nigeria_120", "plagiarism_crosswise"])
def test_brglm2(name):
    expected = shared.reference("inference", name)
    if name == "nigeria_120":
        data, device = shared.data("nigeria.csv")[:120], devices.Forced(1 / 6, 1 / 6)
    else:
        data = shared.data("plagiarism.csv").query("RRmodel == 'Crosswise'")
        device = devices.Crosswise(0.25)
    formula = expected["call"].split("'")[1]
    results = RRBinary.from_formula(formula, data, device=device).fit(penalty="firth")
    found = np.column_stack([results.params, results.bse])
    assert_allclose(found, list(expected["params"].values()), atol=1e-6)
    limits = np.array(list(expected["profile"].values()))
    assert_allclose(results.conf_int(ci="profile"), limits, atol=1e-3)
    assert_allclose(results.odds_ratios(ci="profile").iloc[:, 2:], np.exp(limits), rtol=1e-3)


def test_a_direct_question_gains_half_a_person_in_each_cell():
    table = pd.DataFrame({"y": [1, 0, 0, 1], "g": [0, 0, 1, 1], "n": [7, 3, 6, 0]})
    model = RRBinary.from_formula("y ~ g", table, device=devices.Direct(), freq_weights="n")
    with pytest.warns(PerfectSeparationWarning, match='penalty="firth"'):
        plain = model.fit()
    results = model.fit(penalty="firth")
    assert_allclose(results.predict({"g": [0, 1]}), [7.5 / 11, 0.5 / 7])
    assert_allclose(results.llf, model.loglike(results.params))
    assert results.converged and "towards one half" in " ".join(str(results.summary()).split())
    low, high = plain.conf_int(ci="profile").loc["g"]

    def profiled(slope):
        return optimize.minimize_scalar(lambda a: -model.loglike([a, slope])).fun + plain.llf

    assert low == -np.inf and profiled(high) == pytest.approx(DROP, abs=1e-5)


def test_each_level_gets_its_own_penalised_fit(data):
    model = RRBinary.from_formula("true_a ~ 1", data, device=devices.Direct())
    results, groups = model.fit(penalty="firth"), data.groupby("group")["true_a"]
    table = results.prevalence(by="group")
    assert_allclose(table["estimate"], (groups.sum() + 0.5) / (groups.size() + 1))
    yes, no = groups.sum().iloc[0] + 0.5, (groups.size() - groups.sum()).iloc[0] + 0.5
    at = table.iloc[0][["estimate", "ci_lower", "ci_upper"]].to_numpy(float)
    assert_allclose(-np.diff(yes * np.log(at) + no * np.log1p(-at)).cumsum(), DROP, atol=1e-4)
    assert_allclose(logit(results.prevalence().iloc[:, 2:]), results.conf_int(ci="profile"), 1e-5)


def test_a_rare_subtype_gains_half_a_case():
    table = pd.DataFrame(
        {"case": [0, 0, 1, 1, 1, 1, 1], "x": [0, 1, 0, 1, 0, 1, 0], "n": [30, 20, 9, 14, 5, 2, 3]}
    ).assign(kind=[None, None, "a", "a", "b", "b", "c"])
    options = {"characteristics": ["kind"], "estimator": "mle", "freq_weights": "n"}
    results = TwoStagePolytomous.from_formula("case ~ x", table, **options).fit(penalty="firth")
    exposed, unexposed = np.array([14.5, 2.5, 0.5]), np.array([9.5, 5.5, 3.5])
    assert_allclose(
        results.subtype_effects()["estimate"], np.log(exposed / unexposed * 30.5 / 20.5)
    )


def expected_information(model, data, family, params):
    """From the scores of every answer that each person could have given."""
    if family is MLE:
        return model.information(params)
    total = 0
    for answers in np.ndindex((2,) * len(family.outcome)):
        given = dict(zip(family.outcome, answers, strict=True))
        for row in range(len(data)):
            one = family.build(pd.concat([data[row : row + 1].assign(**given), data]), "x")
            chance = np.exp(one.loglike(params) - model.loglike(params))
            total += chance * np.outer(*[one.score_obs(params)[0]] * 2)
    return total


@pytest.mark.parametrize("family", [BINARY, CROSSED, MLE], ids=str)
def test_the_penalty_is_half_the_log_determinant(family, data):
    few = data.dropna(subset=family.outcome)[: 60 if family is MLE else 14]
    model = family.build(few, "x")
    results, held = model.fit(penalty="firth"), model._model_state.specification
    information = expected_information(model, few, family, results.params)
    assert_allclose(results.cov_params(), np.linalg.inv(information), rtol=1e-6, atol=1e-9)
    objective, point = held.penalised(), np.linspace(-0.5, 0.5, len(information))
    value, score, hessian = objective(point, 2)
    penalty = np.linalg.slogdet(objective.information(point))[1] / 2
    assert value == pytest.approx(held.objective(point, 0)[0] + penalty)
    assert_allclose(
        score, approx_fprime(point, lambda at: objective(at, 0)[0], centered=True), 1e-6
    )
    differences = approx_fprime(point, lambda at: objective(at, 1)[1], centered=True)
    assert_allclose(hessian, differences, atol=1e-4)


@pytest.mark.parametrize("right", ["1", "x + group"])
@pytest.mark.parametrize("family", PENALISED, ids=str)
def test_counts_starts_optimisers_and_files(family, data, right):
    data, right = data[:150], "x" if family is MLE and right == "1" else right
    model = family.build(data, right, freq_weights="count")
    results = model.fit(penalty="firth")
    people = family.build(data.loc[data.index.repeat(data["count"])], right)
    family.assert_same(results, people.fit(penalty="firth"), 1e-5)
    for options in ({"start_params": 0 * results.params}, {"method": "bfgs", "maxiter": 500}):
        assert_allclose(model.fit(penalty="firth", **options).params, results.params, atol=1e-6)
    loaded = pickle.loads(pickle.dumps(results))
    assert_allclose(loaded.posterior(), results.posterior())
    assert str(loaded.summary()) == str(results.summary())
    loaded.remove_data()
    assert str(pickle.loads(pickle.dumps(loaded)).summary()) == str(results.summary())


def test_many_parameters(data):
    model = MLE.build(data, "x + group + C(stratum)", second_stage="saturated")
    results, held = model.fit(penalty="firth"), model._model_state.specification
    score = held.penalised()(held.parameters.to_standard @ results.params.to_numpy(), 1)[1]
    assert len(score) > 40 and results.converged and np.abs(score).max() < 1e-6


def test_an_edge_moves_inside():
    results = RRCrossed.from_counts(13, 8, 23, 31, p=0.7, t=0.7).fit(penalty="firth")
    table = results.measures()
    assert np.isfinite(table.drop(columns="bias")).all(axis=None)
    assert_allclose(expit(results.conf_int(ci="profile")[:2]), table.iloc[:2, 2:4], atol=1e-4)
    assert 0 < results.test_independence()["pvalue"].item() < 0.05


def test_what_a_penalty_is_refused_with(data):
    patchy = data.assign(er=data["er"].mask(data.index % 9 == 0))
    for model in [
        *(family.build(data) for family in (LOGICAL, PCL, SECONDARY)),
        MLE.build(patchy),
        BINARY.build(data, weights="weight"),
    ]:
        with pytest.raises(InputError, match="penalty='firth' serves"):
            model.fit(penalty="firth")
    results = MLE.build(data).fit(penalty="firth")
    for call, word in [
        (lambda: BINARY.build(data).fit(penalty="firth", cov_type="HC0"), "cov_type='HC0'"),
        (lambda: BINARY.build(data).fit(penalty="ridge"), "Choose from 'firth'"),
        (lambda: results.compare_lr_test(MLE.fit(data, "x")), "penalty='firth'"),
        (lambda: results.score_scan(data[["weight"]]), "penalty='firth'"),
        (results.compare_estimators, "penalty='firth'"),
    ]:
        with pytest.raises(InputError, match=word):
            call()


@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("family", LIKELIHOODS, ids=str)
def test_a_profile_limit_is_where_the_likelihood_has_fallen(family, data, right):
    data["x"] = 100 + 20 * data["x"]
    results = family.fit(data, "x" if family is MLE else right)
    model, axes = results.model, np.linalg.cholesky(results.cov_params())
    for j, limits in enumerate(results.conf_int(ci="profile").to_numpy()):
        for limit in limits:
            best = optimize.minimize(
                lambda z: -model.loglike(results.params + axes @ z),
                np.zeros(len(axes)),
                jac=lambda z: -model.score(results.params + axes @ z) @ axes,
                constraints=optimize.LinearConstraint(
                    axes[j], *[limit - results.params.iloc[j]] * 2
                ),
                tol=1e-10,
            )
            assert results.llf + best.fun == pytest.approx(DROP, abs=1e-4)


def test_a_profile_against_statsmodels(data):
    x = sm.add_constant(data["x"])
    low, high = (
        RRBinary(data["true_a"], x, device=devices.Direct()).fit().conf_int(ci="profile").loc["x"]
    )
    top = sm.Logit(data["true_a"], x).fit(disp=0).llf
    for limit in (low, high):
        held = sm.GLM(data["true_a"], x["const"], sm.families.Binomial(), offset=limit * x["x"])
        assert top - held.fit().llf == pytest.approx(DROP, abs=1e-6)


def test_a_profile_needs_a_true_likelihood_and_its_rows(data):
    bare = BINARY.fit(data)
    bare.remove_data()
    robust = BINARY.build(data).fit(cov_type="HC0")
    for results in (
        PCL.fit(data),
        SECONDARY.fit(data),
        BINARY.fit(data, psu="cluster"),
        robust,
        bare,
    ):
        for ask in (results.conf_int, results.odds_ratios):
            with pytest.raises(InputError, match=r"profile interval|remove_data"):
                ask(ci="profile")


def _noisy(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=150)
    return x, (rng.random(150) < 0.25 + 0.5 * expit(-1.2 + 0.7 * x)).astype(int)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning")
@pytest.mark.parametrize("seed", [3, 12, 20])
def test_a_profile_finds_the_highest_ridge(seed):
    """These have a separated maximum or a second ridge. A fine grid finds the other coefficient."""
    x, y = _noisy(seed)
    results = RRBinary(y, sm.add_constant(x), device=devices.Warner(0.75)).fit()
    limits = np.asarray(results.conf_int(ci="profile"))
    assert np.isfinite(limits).sum() >= 2
    for j, side in np.argwhere(np.isfinite(limits)):
        held = limits[j, side]
        other = np.sinh(np.linspace(-4, 4, 6001))[:, None] * max(abs(held), 1) / 3
        trait = expit(other + held * x if j else held + other * x)
        best = np.log(0.5 + (y - 0.5) * (trait - 0.5)).sum(axis=1).max()
        assert results.llf - best == pytest.approx(DROP, abs=2e-3)


def test_a_profile_comes_back_from_complete_separation():
    x = np.random.default_rng(0).normal(size=100)
    with pytest.warns(PerfectSeparationWarning):
        results = RRBinary(x > 0, sm.add_constant(x), device=devices.Direct()).fit()
    low, high = np.asarray(results.conf_int(ci="profile"))[1]
    held = sm.GLM(x > 0, np.ones(100), sm.families.Binomial(), offset=low * x).fit()
    assert (-held.llf, high) == (pytest.approx(DROP, abs=1e-3), np.inf)


def test_the_penalty_is_offered_only_where_it_is_taken():
    x = np.arange(20) - 9.5
    with pytest.warns(PerfectSeparationWarning) as caught:
        RRBinary(x > 0, sm.add_constant(x), device=devices.Direct()).fit(cov_type="HC0")
    assert "firth" not in str(caught[0].message)


def test_an_empty_pattern_leaves_the_others_their_profiles():
    parts = pd.DataFrame(np.repeat([[0, 0], [1, 0], [0, 1]], [50, 30, 20], 0), columns=["a", "b"])
    with pytest.warns(BoundaryWarning):
        results = LogicalOrPrevalence(parts).fit()
    for share in expit(results.conf_int(ci="profile").loc["pattern[10]:Intercept"]):
        fall = stats.binom.logpmf(30, 50, 0.6) - stats.binom.logpmf(30, 50, share)
        assert fall == pytest.approx(DROP, abs=1e-4)


@pytest.mark.parametrize(
    ("device", "people", "warns"),
    [
        (devices.Crosswise(0.25), 500, True),
        (devices.Crosswise(0.25), 20_000, False),
        (devices.Direct(), 150, False),
    ],
)
def test_a_summary_warns_when_noise_swamps_a_rare_trait(device, people, warns):
    rng = np.random.default_rng(1)
    x = rng.normal(size=people)
    answers = device.randomize(rng.random(people) < expit(-2.5 + 0.6 * x), rng)
    text = " ".join(
        str(RRBinary(answers, sm.add_constant(x), device=device).fit().summary()).split()
    )
    assert ("prevalence('moment') covers better" in text) == warns
