import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from rrstats import InputError
from tests.studies import PCL


@pytest.fixture
def data(data):
    pr = np.random.default_rng(5).choice(["neg", "pos"], len(data))
    return data.assign(pr=pd.Series(pr).where(data["case"] == 1))


def fit(data, second_stage, right="x", names=("er", "grade", "pr")):
    return PCL.fit(data, right, second_stage=second_stage, characteristics=list(names))


@pytest.mark.parametrize(
    ("keyword", "formula"),
    [
        ("common", "1"),
        ("additive", "C(er) + C(grade) + pr"),
        ("pairwise", "(C(er) + C(grade) + pr) ** 2"),
        ("saturated", "C(er) * C(grade) * pr"),
        ("additive", "0 + C(er) + C(grade, Sum) + pr"),
    ],
)
def test_keywords_equal_their_formulas(data, keyword, formula):
    ours, theirs = fit(data, keyword), fit(data, formula)
    for table in (
        "subtype_effects",
        "test_association",
        "test_heterogeneity",
        "test_characteristics",
    ):
        pd.testing.assert_frame_equal(getattr(ours, table)(), getattr(theirs, table)(), rtol=1e-6)


def test_names_and_a_second_stage_for_each_term(data):
    results = fit(
        data, {"group": "common", "I(x**2)": "grade"}, "x + group + I(x ** 2)", ["er", "grade"]
    )
    assert list(results.params.index) == [
        *["group[T.south]", "group[T.west]"],
        *["x", "x:er[T.1]", "x:grade[T.2]", "x:grade[T.3]"],
        *["I(x ** 2)", "I(x ** 2):grade"],
    ]
    assert results.test_association()["df"].to_dict() == {"group": 2, "x": 4, "I(x ** 2)": 2}
    assert results.test_heterogeneity()["df"].to_dict() == {"group": 0, "x": 3, "I(x ** 2)": 1}
    assert np.isnan(results.test_heterogeneity().loc["group", "pvalue"])
    assert_allclose(results.odds_ratios()[["ci_lower", "ci_upper"]], np.exp(results.conf_int()))


def test_the_three_tests_and_the_effects_are_linear_constraints(data):
    results = fit(data, "pairwise", "x + group", ["er", "grade"])
    names = results.params.index

    def check(row, chosen):
        expected = results.wald_test(", ".join(names[chosen]))
        assert_allclose(row, [expected.statistic, chosen.sum(), expected.pvalue], rtol=1e-8)

    group = names.str.startswith("group")
    check(results.test_association().loc["group"], group)
    check(results.test_heterogeneity().loc["group"], group & names.str.contains(":"))
    check(results.test_characteristics().loc["group", "er"], group & names.str.contains(":er"))
    effect = results.t_test("x + x:er[T.1] + x:grade[T.3] + x:er[T.1]:grade[T.3]")
    row = results.subtype_effects().loc["x", 1, 3]
    assert_allclose(row, [effect.effect[0], effect.sd[0], *effect.conf_int()[0]])
    new = pd.DataFrame({"x": [2.0], "group": "north"})
    assert_allclose(results.predict(new).loc[0, "er=1,grade=3"], 2 * effect.effect[0])


def test_saturated_effects_are_each_subtypes_own_fit(data):
    absent = (data["er"] == 0) & (data["grade"] == 1)
    results = fit(data[~absent], "saturated", names=["er", "grade"])
    effects = results.model.fit(cov_type="pcl").subtype_effects().loc["x"]
    assert len(effects) == 5 and "'er=0,grade=1'" in str(results.summary())
    assert results.test_heterogeneity().loc["x", "df"] == 4
    for (er, grade), row in effects.iterrows():
        rows = (data["case"] == 0) | ((data["er"] == er) & (data["grade"] == grade))
        alone = fit(data[rows], "common").model.fit(cov_type="pcl")
        assert_allclose(row.iloc[:2], [alone.params["x"], alone.bse["x"]], rtol=1e-7)


def test_a_subtype_without_cases_gets_its_effect_from_the_second_stage(data):
    data = data[~((data["er"] == 1) & (data["grade"] == 3))]
    results = fit(data, "additive", names=["er", "grade"])
    expected = results.params[["x", "x:er[T.1]", "x:grade[T.3]"]].sum()
    assert_allclose(results.subtype_effects().loc[("x", 1, 3), "estimate"], expected)
    with pytest.raises(InputError, match=r"cannot identify .*'er\[T.1\]:grade\[T.3\]'"):
        fit(data, "pairwise", names=["er", "grade"])


def test_a_categoricals_order_sets_the_reference_and_nothing_else(data):
    reordered = data.assign(pr=pd.Categorical(data["pr"], ["pos", "unused", "neg"]))
    ours, theirs = fit(reordered, "pairwise"), fit(data, "pairwise")
    assert "x:pr[T.neg]" in ours.params
    pd.testing.assert_frame_equal(ours.test_characteristics(), theirs.test_characteristics())
    assert_allclose(
        ours.subtype_effects().loc[theirs.subtype_effects().index], theirs.subtype_effects()
    )


def test_levels_as_text_booleans_and_blanks(data):
    untidy = data.assign(
        er=data["er"].map({0: False, 1: True}),
        grade=data["grade"].map({1: "8", 2: "9.0", 3: "10"}).fillna(" "),
    )
    results = fit(untidy, "additive")
    assert {"x:er[T.True]", "x:grade[T.10]"} < set(results.params.index)
    assert_allclose(results.params, fit(data, "additive").params)


def test_suspect_levels(data):
    with pytest.raises(InputError, match="'Pos', 'pos'"):
        fit(
            data.assign(pr=data["pr"].mask((data["pr"] == "pos") & (data["x"] > 0), "Pos")),
            "additive",
        )
    with pytest.warns(UserWarning, match="'grade' has the value 888"):
        fit(data.replace({"grade": {3: 888}}), "additive")
    with pytest.raises(InputError, match=r"4,096\. 'pr' has the most levels"):
        fit(
            data.assign(
                pr=data["x"].where(data["case"] == 1), er=data["cluster"].where(data["case"] == 1)
            ),
            "additive",
        )


@pytest.mark.parametrize(
    ("second_stage", "message"),
    [
        ("additiv", "Did you mean 'additive'"),
        ("er + x", "'x', which is neither"),
        ({"age": "common"}, "'age', which is not a covariate term"),
        (3, "second_stage cannot be 3"),
        ("er + I(2 * er)", "cannot identify"),
    ],
)
def test_bad_second_stages(data, second_stage, message):
    with pytest.raises(InputError, match=message):
        fit(data, second_stage)


@pytest.mark.parametrize("estimator", ["pcl", "mle"])
@pytest.mark.parametrize(("stage", "shift"), [("er + grade", 2e5), ("grade + I(grade ** 2)", 2010)])
def test_a_trend_in_large_units(data, stage, shift, estimator):
    plain, shifted = (
        PCL.fit(data.assign(grade=data["grade"] + by), "x", second_stage=stage, estimator=estimator)
        for by in (0, shift)
    )
    for table in ("subtype_effects", "test_association", "test_characteristics"):
        assert_allclose(getattr(shifted, table)(), getattr(plain, table)(), rtol=1e-6)
    assert_allclose(shifted.params.iloc[-1], plain.params.iloc[-1], rtol=1e-6)


def test_an_empty_subtype_costs_the_saturated_model_an_interaction_not_a_main_effect(data):
    data = data[~((data["er"] == 1) & (data["pr"] == "neg"))]
    saturated, additive = (
        fit(data, stage, names=["er", "pr"]) for stage in ("saturated", "additive")
    )
    pd.testing.assert_frame_equal(saturated.odds_ratios(), additive.odds_ratios())
    with pytest.raises(InputError, match="no interactions"):
        saturated.test_interactions()


def test_one_separated_subtype_leaves_the_others_effects(data):
    data["exposed"] = ((data.index % 3 == 0) & (data["er"] != 0)).astype(int)
    with pytest.warns(PerfectSeparationWarning):
        effects = fit(data, "additive", "exposed", ["er"]).subtype_effects().loc["exposed"]
    alone = fit(data[data["er"] != 0], "common", "exposed", ["er"])
    assert np.isnan(effects.loc[0, "std_err"])
    assert_allclose(effects.loc[1].iloc[:2], [alone.params.item(), alone.bse.item()], rtol=1e-6)
