import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from rrstats import BoundaryWarning, InputError, TwoStagePolytomous
from tests import shared
from tests.studies import MLE, PCL
from validation.generate import subtype_sample


def fit_reference(name, **options):
    entry = shared.reference("subtypes", name)
    options = {key: entry[key] for key in ("characteristics", "second_stage")} | options
    model = TwoStagePolytomous.from_formula(
        entry["formula"], shared.data(entry["data"]), **{"estimator": "mle"} | options
    )
    return entry, model.fit()


@pytest.fixture
def gappy(data):
    rng = np.random.default_rng(3)
    return data.assign(
        **{name: data[name].mask(rng.random(len(data)) < 0.3) for name in ("er", "grade")}
    )


@pytest.mark.parametrize(
    ("name", "tolerance", "digits"),
    [
        ("mle_outbreak", 1e-5, 1e-4),
        ("mle_nwtco", 1e-5, 1e-4),
        ("mle_missing_characteristics", 1e-3, 1e-2),
    ],
)
def test_reference_fits(name, tolerance, digits):
    entry, results = fit_reference(name)
    shared.assert_matches(results, entry["params"], tolerance)
    assert results.converged and -1e-5 < results.llf - entry["llf"] < tolerance
    for term, tests in entry["wald"].items():
        for kind, expected in tests.items():
            assert_allclose(
                getattr(results, f"test_{kind}")().loc[term].iloc[:2], expected, rtol=digits
            )


def test_the_unstructured_reference_fit():
    entry, results = fit_reference("unstructured_nwtco")
    effects = results.subtype_effects()
    for key, expected in entry["effects"].items():
        term, unfav, stage = key.removesuffix("]").replace("[", "/").split("/")
        if term == "intercept":
            name = f"Intercept[unfav={unfav},stage0={stage}]"
            ours = results.params[name], results.bse[name]
        else:
            ours = effects.loc[term, int(unfav), int(stage)].iloc[:2]
        assert_allclose(ours, expected, atol=1e-5)


def test_the_saturated_fit_is_mnlogit_and_leaves_out_absent_subtypes(data):
    data = data[~((data["er"] == 0) & (data["grade"] == 2))]
    results = MLE.fit(data, "x + weight", second_stage="saturated")
    state = (3 * data["er"] + data["grade"]).fillna(0)
    expected = sm.MNLogit(state, sm.add_constant(data[["x", "weight"]])).fit(disp=0)
    assert_allclose(
        [results.llf, results.aic, results.bic], [expected.llf, expected.aic, expected.bic]
    )
    assert_allclose(results.params.iloc[:5], expected.params.iloc[0], atol=1e-8)
    assert_allclose(
        results.subtype_effects()["estimate"],
        expected.params.iloc[1:].to_numpy().ravel(),
        atol=1e-8,
    )
    assert_allclose(
        results.subtype_effects()["std_err"], expected.bse.iloc[1:].to_numpy().ravel(), rtol=1e-7
    )
    chances = expected.predict()[:, 1:]
    assert_allclose(results.predict(), chances / chances.sum(axis=1, keepdims=True), atol=1e-8)
    assert "'er=0,grade=2'" in str(results.summary())


def test_a_large_saturated_fit_converges():
    sample, _ = subtype_sample(np.random.default_rng(0), (2, 2, 2, 3), 10_000, covariates=5)
    results = TwoStagePolytomous.from_formula(
        "case ~ x1 + x2 + x3 + x4 + x5",
        sample,
        characteristics=list("abcd"),
        second_stage="saturated",
        estimator="mle",
    ).fit()
    assert results.converged and len(results.params) == 144 and np.isfinite(results.bse).all()
    assert_allclose(results.model.score(results.params), 0, atol=1e-7)


def test_a_case_counts_for_every_subtype_that_it_could_have(gappy):
    results = MLE.fit(gappy, "x", second_stage="er + grade")
    er, grade = np.repeat([0, 1], 3), np.tile([1, 2, 3], 2)
    could = gappy[["case"]].to_numpy() == 1
    for name, levels in {"er": er, "grade": grade}.items():
        could = could & (gappy[[name]].isna().to_numpy() | (gappy[[name]].to_numpy() == levels))
    could = np.column_stack([gappy["case"] == 0, could])

    def joint(params):
        logits = params[:6] + np.outer(gappy["x"], params[6] + params[7] * er + params[8] * grade)
        return could * softmax(np.pad(logits, ((0, 0), (1, 0))), axis=1)

    params = results.params.to_numpy()
    assert could[:, 1:].all(axis=1).any() and results.nobs == len(gappy)
    assert_allclose(results.llf, np.log(joint(params).sum(axis=1)).sum())
    assert_allclose(
        approx_fprime(params, lambda p: np.log(joint(p).sum(axis=1)).sum(), centered=True),
        0,
        atol=1e-5,
    )
    information = -approx_fprime(params, results.model.score, centered=True)
    assert_allclose(results.cov_params(), np.linalg.inv(information), rtol=1e-5, atol=1e-8)
    posterior = (joint(params) / joint(params).sum(axis=1, keepdims=True))[gappy["case"] == 1, 1:]
    assert_allclose(results.posterior(), posterior, atol=1e-12)
    assert f"{posterior[:, 0].sum():.1f}" in str(results.summary())


def without_subtype(data):
    """Nobody has er=1 with grade 3, though a few incomplete cases could."""
    data = data[~((data["er"] == 1) & (data["grade"] == 3))].copy()
    data.loc[data.index[(data["er"] == 1)][:6], "grade"] = np.nan
    return data


def test_an_intercept_on_the_edge_leaves_the_rest_sound(data):
    data = without_subtype(data)
    with pytest.warns(BoundaryWarning, match=r"Intercept\[er=1,grade=3\]") as caught:
        results = MLE.fit(data)
    assert len(caught) == 1 and results.converged and results.bse.isna().sum() == 1
    rest = results.bse.notna().to_numpy()
    information = results.model.information(results.params)[np.ix_(rest, rest)]
    assert_allclose(results.bse[rest], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-6)
    assert np.isfinite(results.subtype_effects()).all(axis=None)
    assert np.isfinite(results.test_heterogeneity()).all(axis=None)


def test_a_subtype_that_only_incomplete_cases_could_have(data):
    data = without_subtype(data)
    with pytest.raises(InputError, match=r"cannot identify .*'er\[T.1\]:grade\[T.3\]'"):
        MLE.fit(data, "x", second_stage="pairwise")
    with pytest.warns(BoundaryWarning, match="'er=1,grade=3', so the saturated"):
        results = MLE.fit(data, "x", second_stage="saturated")
    assert results.converged and len(results.subtype_effects()) == 5


def test_a_subtype_that_nobody_could_have_gets_effects_but_no_intercept(data):
    results = MLE.fit(data[~((data["er"] == 1) & (data["grade"] == 3))])
    assert results.params.index.str.startswith("Intercept").sum() == 5
    assert np.isfinite(results.subtype_effects().loc["x", 1, 3]).all()


def test_nested_second_stages_and_interactions(gappy):
    common, mixed, pairwise = (
        MLE.fit(gappy, second_stage=stage) for stage in ("common", {"group": "common"}, "pairwise")
    )
    assert mixed.compare_lr_test(common)[2] == 3 and pairwise.compare_lr_test(mixed)[2] == 12
    wald = mixed.test_heterogeneity().loc["x", "statistic"]
    assert mixed.compare_lr_test(common)[0] == pytest.approx(wald, rel=0.15)
    expected = pairwise.wald_test("x:er[T.1]:grade[T.2], x:er[T.1]:grade[T.3]")
    assert_allclose(
        pairwise.test_interactions().loc["x", "er:grade"], [expected.statistic, 2, expected.pvalue]
    )
    with pytest.raises(InputError, match="no interactions"):
        mixed.test_interactions()


def test_the_estimators_disagree_on_the_outbreak():
    for estimator in ("pcl", "mle"):
        with pytest.warns(UserWarning, match="linear model for risk is in doubt"):
            fit_reference("mle_outbreak", estimator=estimator)[1].compare_estimators()
    with pytest.warns(UserWarning, match="'eclair_pieces'"):
        table = fit_reference("mle_outbreak", second_stage="common")[1].compare_estimators()
    assert_allclose(table.loc["eclair_pieces", ["pcl", "mle"]], [0.14, 0.56], atol=0.005)
    assert fit_reference("mle_nwtco")[1].compare_estimators()["gap"].abs().max() < 0.2


def test_compare_estimators_holds_both_fits(data, gappy):
    pcl, mle = PCL.fit(data), MLE.fit(data)
    table = pcl.compare_estimators()
    pd.testing.assert_frame_equal(table, mle.compare_estimators())
    assert_allclose(table["gap"], (pcl.params - mle.params[table.index]) / pcl.bse, atol=1e-9)
    assert pcl.model.estimator == "pcl" and "Intercept" not in "".join(pcl.params.index)
    with pytest.raises(InputError, match="nothing to compare"):
        MLE.fit(gappy).compare_estimators()
    with pytest.raises(InputError, match="estimator='mle'"):
        pcl.posterior()


def test_separate_fits_are_statsmodels(gappy):
    gappy["x"] = 5e4 + 1e4 * gappy["x"]
    table = MLE.fit(gappy, "x", freq_weights="count").separate_fits()
    ordered = gappy.assign(grade=pd.Categorical(gappy["grade"], ordered=True))
    ordinal = MLE.fit(ordered, "x", freq_weights="count").separate_fits()
    people = gappy.loc[gappy.index.repeat(gappy["count"])].assign(x=lambda d: d["x"] / 1e4 - 5)
    er, grade = people.dropna(subset="er"), people.dropna(subset="grade")
    logit = sm.Logit(er["er"], sm.add_constant(er["x"])).fit(disp=0)
    multinomial = sm.MNLogit(grade["grade"], sm.add_constant(grade["x"])).fit(disp=0)
    proportional = OrderedModel(grade["grade"], grade[["x"]], distr="logit").fit(
        method="newton", disp=0
    )
    assert list(table.index) == [("er", "1", "x"), ("grade", "2", "x"), ("grade", "3", "x")]
    assert table["nobs"].tolist() == [len(er), len(grade), len(grade)]
    assert_allclose(
        1e4 * table["estimate"], [logit.params["x"], *multinomial.params.loc["x"]], atol=1e-7
    )
    assert_allclose(1e4 * table["std_err"], [logit.bse["x"], *multinomial.bse.loc["x"]], rtol=1e-6)
    assert ordinal["model"].tolist() == ["binary", "ordinal"]
    assert_allclose(
        1e4 * ordinal.iloc[1, :2].astype(float),
        [proportional.params["x"], proportional.bse["x"]],
        atol=1e-5,
    )


def test_a_separate_fit_that_fails_says_so(data):
    data["er"] = (data["x"] > 0).where(data["case"] == 1).astype(float)
    with pytest.warns(ConvergenceWarning, match="regression of 'er'"):
        table = PCL.fit(data, "x", second_stage="common").separate_fits()
    assert table["estimate"].isna().tolist() == [True, False, False]


def test_a_characteristic_that_one_site_never_measured(data):
    data.loc[data["group"] == "west", "er"] = np.nan
    with pytest.raises(InputError, match=r"cannot identify .*'group\[T.west\]:er'"):
        MLE.build(data)
    assert MLE.fit(data, second_stage={"group": "grade"}).converged


def test_held_intercepts_are_no_degrees_of_freedom(data):
    with pytest.warns(BoundaryWarning):
        full, common = (
            MLE.fit(without_subtype(data), "x", second_stage=s) for s in ("saturated", "common")
        )
    assert full.compare_lr_test(common)[2] == 4
