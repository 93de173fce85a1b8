import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

from rrstats import InputError, TwoStagePolytomous, datasets, simulate
from tests import shared
from tests.studies import PCL


@pytest.mark.parametrize("name", ["pcl_outbreak", "pcl_nwtco"])
def test_reference_fits(name):
    entry = shared.reference("subtypes", name)
    options = {key: entry[key] for key in ("characteristics", "second_stage")}
    results = TwoStagePolytomous.from_formula(
        entry["formula"], shared.data(entry["data"]), **options
    ).fit(cov_type="pcl")
    assert results.converged and list(results.params.index) == list(entry["params"])
    shared.assert_matches(results, entry["params"], 1e-8)


def test_the_outbreak_where_undamped_newton_diverges():
    outbreak = shared.data("outbreak.csv")
    options = {"characteristics": ["nausea", "vomiting"], "second_stage": "common"}
    for term, expected in {"eclair_pieces": 0.14, "I(eclair_pieces > 0)": 3.24}.items():
        results = TwoStagePolytomous.from_formula(
            f"case ~ {term} + male", outbreak, **options
        ).fit()
        assert results.params.iloc[0] == pytest.approx(expected, abs=0.005)


def test_the_objective_and_sandwich_follow_their_definitions(data):
    results = PCL.build(data, "x + weight", second_stage="er + grade").fit(cov_type="pcl")
    cases, controls = (
        data[data["case"] == 1],
        data.loc[data["case"] == 0, ["x", "weight"]].to_numpy(),
    )
    z = np.column_stack([np.ones(len(cases)), cases[["er", "grade"]]])

    def loglike(params):
        beta = z @ params.reshape(2, 3).T
        own = (cases[["x", "weight"]].to_numpy() * beta).sum(axis=1)
        return np.sum(own - np.log(np.exp(own) + np.exp(beta @ controls.T).sum(axis=1)))

    params = results.params.to_numpy()
    assert_allclose(results.llf, loglike(params))
    assert_allclose(approx_fprime(params, loglike, centered=True), 0, atol=1e-5)
    share = np.exp(z @ params.reshape(2, 3).T @ controls.T)
    share /= share.sum(axis=1, keepdims=True)
    gap = controls - (share @ controls)[:, None]
    w = np.einsum("ij,ijc,ie->jce", share, gap, z).reshape(len(controls), -1)
    inverse = np.linalg.inv(results.model.information(params))
    assert_allclose(results.cov_params(), inverse + inverse @ w.T @ w @ inverse, atol=1e-10)


@pytest.mark.parametrize("strength", [1, 4])
@pytest.mark.parametrize("seed", range(4))
def test_the_default_takes_the_larger_of_two_sums(strength, seed):
    params = {"x": 0.35 * strength, "x:a[T.1]": 0.5 * strength}
    study = simulate.two_stage_polytomous(120, params, characteristics={"a": 2}, seed=seed)
    model = TwoStagePolytomous.from_formula("case ~ x", study, characteristics=["a"])
    results, own = model.fit(), model.fit(cov_type="pcl").cov_params()
    x, z, cases = (
        study["x"].to_numpy(),
        np.array([[1, 0], [1, 1]]),
        study["a"].value_counts()[[0.0, 1.0]],
    )
    share = np.exp(np.outer(x, z @ results.params))
    share /= share[120:].sum(axis=0)
    w = (cases.to_numpy() * share / (1 + share) * (x[:, None] - x[120:] @ share[120:])) @ z
    pooled = (w.T / (1 + share @ cases)) @ w
    information = model.information(results.params)
    inverse = np.linalg.inv(information)
    gain = np.trace(inverse @ pooled) / (np.trace(information @ own) - 2)
    assert results.cov_type == "pooled"
    assert_allclose(results.cov_params(), inverse + inverse @ pooled @ inverse if gain > 1 else own)
    assert ("A few controls" in str(results.summary())) == (gain > 2)


def test_a_large_study_skips_the_pooled_sum_only_if_nobody_stands_out():
    study = simulate.two_stage_polytomous(9000, {"x": 0.3}, characteristics={"a": 2}, seed=0)
    for value, same in [(3, True), (25, False)]:
        study.loc[0, "x"] = value
        model = TwoStagePolytomous.from_formula("case ~ x", study, characteristics=["a"])
        assert model.fit().bse.equals(model.fit(cov_type="pcl").bse) == same


def test_the_simulated_study_recovers_its_truth():
    results = TwoStagePolytomous.from_formula(
        "case ~ bmi + family_history",
        datasets.subtype_study(),
        characteristics=["er", "pr", "grade"],
    ).fit()
    truth = [0.02, 0.06, 0, 0, 0, 0.4, 0, 0, 0.25, 0.5]
    assert results.wald_test((np.eye(10), truth)).pvalue > 0.01
    assert results.test_association()["pvalue"].max() < 1e-6


def test_likelihood_tools_are_refused(data):
    results = PCL.fit(data)
    for refused in (
        lambda: results.aic,
        lambda: results.bic,
        lambda: results.compare_lr_test(results),
    ):
        with pytest.raises(InputError, match=r"share their controls.*estimator='mle'"):
            refused()
    assert "AIC" not in str(results.summary())


def test_case_and_control_as_words_and_a_missing_status(data):
    words = data.assign(case=data["case"].map({1: "Case", 0: " control"}).mask(data.index < 3))
    results = PCL.fit(words)
    PCL.assert_same(results, PCL.fit(data[3:]))
    assert "3 with missing case" in str(results.summary())


def test_a_constant_column_is_ignored(data):
    traits = data[["er", "grade"]]
    plain = TwoStagePolytomous(data["case"], data[["x"]], characteristics=traits).fit()
    padded = TwoStagePolytomous(
        data["case"], data[["x"]].assign(k=5), characteristics=traits[::-1]
    ).fit()
    pd.testing.assert_series_equal(padded.params, plain.params)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d[d["case"] == 1], {}, "'case' has no controls"),
        (lambda d: d[d["case"] == 0], {}, "'case' has no cases"),
        (lambda d: d.fillna({"er": 0}), {}, "'er' is filled in for .* controls.*blank"),
        (
            lambda d: d.assign(grade=d["grade"].mask(d.index < 9)),
            {},
            "'grade' is missing.*estimator='mle'",
        ),
        (lambda d: d.assign(er=np.nan), {}, "'er' is missing for every case"),
        (lambda d: d, {"characteristics": ["er", "grad"]}, "Did you mean 'grade'"),
        (lambda d: d, {"characteristics": None}, "characteristics="),
        (lambda d: d, {"characteristics": []}, "characteristics must be"),
        (lambda d: d, {"weights": "weight"}, "weights.*estimator='mle'"),
        (lambda d: d, {"psu": "cluster"}, "psu.*estimator='mle'"),
        (lambda d: d, {"estimator": "bayes"}, "estimator cannot be"),
        (lambda d: d, {"right": "1"}, "at least one covariate"),
    ],
)
def test_bad_input(data, change, options, message):
    with pytest.raises(InputError, match=message):
        PCL.build(change(data), **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_other_covariances_are_refused(data, cov_type):
    with pytest.raises(InputError, match="only its own sandwich"):
        PCL.build(data).fit(cov_type=cov_type)
