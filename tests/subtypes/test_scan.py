import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from rrstats import InputError, TwoStagePolytomous
from rrstats.simulate import genotypes
from rrstats.subtypes import score_test
from tests.studies import MLE, PCL
from validation.generate import subtype_sample

OPTIONS = {"characteristics": list("abc"), "estimator": "mle"}


@pytest.fixture
def variants(data):
    return np.random.default_rng(1).binomial(2, 0.3, (len(data), 7)).astype(np.int8)


@pytest.mark.parametrize("second_stage", ["additive", "common", "er + grade", "saturated"])
def test_statistics_are_the_score_tests_of_the_larger_model(data, variants, second_stage):
    data = data.assign(g=variants[:, 0], grade=data["grade"].mask(data.index % 4 == 0))
    null = MLE.fit(data, freq_weights="count")
    larger = MLE.build(
        data, "x + group + g", second_stage={"g": second_stage}, freq_weights="count"
    )
    params = null.params.reindex(larger.exog_names, fill_value=0)
    score = larger.score(params)
    expected = score @ np.linalg.solve(larger.information(params), score)
    df = len(params) - len(null.params)
    row = null.score_scan(variants, second_stage).iloc[0]
    assert_allclose(row.iloc[:3], [expected, df, stats.chi2.sf(expected, df)], rtol=1e-7)
    assert np.isnan(row["heterogeneity_pvalue"]) == (second_stage == "common")


def test_heterogeneity_is_the_score_test_among_cases(data, variants):
    row = PCL.fit(data, "x", characteristics=["er"]).score_scan(variants).iloc[2]
    cases = data["case"] == 1
    logit = sm.GLM(
        data["er"][cases], sm.add_constant(data["x"][cases]), sm.families.Binomial()
    ).fit(tol=1e-12)
    expected = logit.score_test(exog_extra=variants[cases, 2:3].astype(float))[1]
    assert_allclose(row["heterogeneity_pvalue"], expected, rtol=1e-6)


def test_every_kind_of_input_gives_one_table(data, variants, tmp_path, monkeypatch):
    data.loc[:20, "x"] = np.nan
    variants[100:130, 3] = -9
    floats = np.where(variants < 0, np.nan, variants)
    imputed = np.where(variants < 0, np.nanmean(floats[21:], axis=0), floats)
    results = MLE.fit(data)
    expected = results.score_scan(variants)
    assert expected["n_missing"].tolist() == [0, 0, 0, 30, 0, 0, 0]
    assert_allclose(results.score_scan(imputed).iloc[:, :4], expected.iloc[:, :4])
    np.save(tmp_path / "variants.npy", variants)
    frame = pd.DataFrame(variants)[::-1]
    for given in (
        floats.astype("float32"),
        np.ma.masked_equal(np.abs(variants), 9),
        frame,
        frame.astype({0: float}),
        np.load(tmp_path / "variants.npy", mmap_mode="r"),
    ):
        assert_allclose(results.score_scan(given), expected)
    assert_allclose(PCL.fit(data).score_scan(variants), expected)
    monkeypatch.setattr("rrstats.subtypes.variants._MOST_VARIANTS", 2)
    monkeypatch.setattr(score_test, "_KEPT_VALUES", 0)
    assert_allclose(results.score_scan(variants, n_jobs=2), expected)


def test_variants_that_add_nothing_are_counted(data, variants):
    frame = pd.DataFrame(
        {"fine": variants[:, 0], "same": 0.1, "gone": np.nan, "copy": 2 * data["x"]}
    )
    with pytest.warns(RuntimeWarning, match="3 variants of 4.*'same', 'gone', 'copy'"):
        table = MLE.fit(data).score_scan(frame)
    assert table.attrs["untestable"] == 3
    assert table[["pvalue", "heterogeneity_pvalue"]].isna().sum().tolist() == [3, 3]


def test_pvalues_are_uniform_under_each_null():
    rng = np.random.default_rng(0)
    sample, _ = subtype_sample(rng, (2, 2, 3), 1000, missing=0.2)
    results = TwoStagePolytomous.from_formula("case ~ x1", sample, **OPTIONS).fit()
    null, common = (
        results.score_scan(genotypes(sample["case"], 2000, odds_ratio=odds, seed=rng))
        for odds in (1, 1.3)
    )
    for pvalues in (null["pvalue"], null["heterogeneity_pvalue"], common["heterogeneity_pvalue"]):
        assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert common["pvalue"].median() < 0.01


def test_bad_input(data, variants):
    results = MLE.fit(data)
    for given, message in [
        (variants[1:], "900 rows"),
        (variants - 1, "-1, 0 and 1"),
        (
            pd.DataFrame({"a": np.where(data.index < 5, -9, variants[:, 0] - 1), "b": data["x"]}),
            "-1, 0 and 1",
        ),
        (np.where(variants == 2, -9.0, variants), "has -9 among genotypes"),
        (np.where(variants == 2, 255, variants.astype("uint8")), "has 255 among genotypes"),
        (np.where(variants == 2, np.inf, 0), "infinite"),
        (pd.DataFrame({"rs1": ["AA"] * 900}), "'rs1' must hold numbers"),
    ]:
        with pytest.raises(InputError, match=message):
            results.score_scan(given)
    with pytest.raises(InputError, match="would ignore cov_type='design'"):
        MLE.fit(data, weights="weight").score_scan(variants)


def test_negative_integers_stay_missing_when_some_people_are_absent(data, variants):
    results = MLE.fit(data)
    frame = pd.DataFrame(np.where(data.index.to_numpy()[:, None] % 9, variants, -1))[5:]
    assert_allclose(results.score_scan(frame), results.score_scan(frame.where(frame >= 0)))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading", "sequential"])
def test_every_back_end_of_joblib(data, backend):
    results = MLE.fit(data)
    variants = np.random.default_rng(0).integers(3, size=(len(data), 600))
    with joblib.parallel_config(backend=backend):
        table = results.score_scan(variants, n_jobs=2)
    np.testing.assert_allclose(table, results.score_scan(variants))
