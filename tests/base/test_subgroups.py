"""Degrees of freedom in subgroups, certainty strata, and frames of a whole population."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from rrstats import BoundaryWarning, LogicalOrPrevalence, RRBinary, RRCrossed, RRSimple, devices
from tests.studies import BINARY, CROSSED, LIKELIHOODS, LOGICAL, PROPORTIONS, SECONDARY

DESIGN = {"weights": "weight", "strata": "stratum", "psu": "cluster"}


@pytest.fixture
def city(data):
    """It lies in five units of each of two strata."""
    return data.assign(city=(data["stratum"] < 2) & (data["cluster"] < 5))


def assert_df(row, df):
    p, error = row["estimate"], row["std_err"]
    assert row["ci_lower"] == pytest.approx(
        expit(logit(p) - stats.t.isf(0.025, df) * error / (p - p * p))
    )


@pytest.mark.parametrize("family", LIKELIHOODS, ids=str)
def test_a_subset_or_gaps_leave_fewer_units(family, city):
    gaps = city.assign(x=city["x"].where(city["city"]))
    for results in (
        family.fit(city, "x", subset="city", **DESIGN),
        family.fit(gaps, "x", **DESIGN),
    ):
        assert results.df_resid_inference == 8
        margin = results.params - results.conf_int()[0]
        assert_allclose(margin, stats.t.isf(0.025, 8) * results.bse)
        assert results.wald_test(np.eye(len(margin))[-1]).df_denom == 8


@pytest.mark.parametrize("right", ["1", "city"])
@pytest.mark.parametrize("family", [BINARY, LOGICAL], ids=str)
def test_each_level_has_its_own(family, city, right):
    results = family.fit(city, right, **DESIGN)
    table = results.prevalence(by="city")
    assert_df(table.loc[True], 8)
    assert_df(table.loc[False], 38 - 4)
    moment = results.prevalence("moment", by="city").loc[True]
    assert moment["ci_upper"] - moment["estimate"] == pytest.approx(2.306004 * moment["std_err"])


def test_without_clusters_each_person_is_a_unit(city):
    results = BINARY.fit(city, "1", strata="stratum", freq_weights="count")
    assert_df(results.prevalence(by="city").loc[True], city["count"][city["city"]].sum() - 2)
    secondary = SECONDARY.fit(city, "x", subset="city")
    assert secondary.df_resid_inference == secondary.nobs - 2


def test_no_degree_of_freedom_gives_no_interval(data):
    data["few"] = data["cluster"] == 3
    with pytest.warns(BoundaryWarning, match="no interval for True"):
        table = BINARY.fit(data, "1", **DESIGN).prevalence(by="few")
    assert table["ci_lower"].isna().tolist() == [False, True]
    with pytest.warns(BoundaryWarning, match="no degree of freedom"):
        results = BINARY.fit(data, "x", subset="few", **DESIGN)
    assert results.conf_int().isna().all(axis=None) and results.pvalues.isna().all()
    assert np.isnan(results.t_test("x = 0").pvalue) and np.isnan(results.wald_test("x = 0").pvalue)
    assert results.wald_test_terms().table["pvalue"].isna().all() and results.summary()


def test_an_error_of_zero_is_no_interval_except_in_a_census(data):
    data["answer"] = data["true_a"].mask(data["group"] == "west", 0)
    direct = {"device": devices.Direct()}
    with pytest.warns(BoundaryWarning, match="no interval for 'west'"):
        assert (
            BINARY.fit(data, "1", **direct).prevalence("moment", "group").loc["west"].isna().any()
        )
    census = BINARY.fit(data, "1", population_sizes=900, fpc=True, **direct).prevalence()
    assert_allclose(census.iloc[0], [data["answer"].mean(), 0, *[data["answer"].mean()] * 2])


@pytest.mark.parametrize("estimator", ["moment", "mle"])
def test_a_certainty_stratum_keeps_its_noise(data, estimator):
    data["cluster"] = data["cluster"].mask(certain := data["stratum"] == 0, 0)
    results = BINARY.fit(data, "1", single_psu="certainty", **DESIGN)
    score, share = (data["answer"] - 0.1) / 0.8, data["weight"] / data["weight"].sum()
    influence = share * (score - share @ score)
    totals = influence[~certain].groupby([data["stratum"], data["cluster"]]).sum()
    sampling = 12 * totals.groupby("stratum").var().sum()
    noise = (share**2 * score * (score - 1))[certain].sum()
    assert results.prevalence(estimator)["std_err"].item() ** 2 == pytest.approx(sampling + noise)


def test_a_certainty_stratum_is_a_census_of_itself(data):
    data["cluster"] = data["cluster"].mask(certain := data["stratum"] == 0, 0)
    data["sure"] = certain
    ours = CROSSED.fit(
        data,
        "0 + sure",
        association="0 + sure",
        strata="stratum",
        psu="cluster",
        single_psu="certainty",
    )
    census = CROSSED.fit(data[certain], "1", population_sizes=certain.sum(), fpc=True)
    assert_allclose(ours.bse.iloc[1::2], census.bse, rtol=1e-5)


@pytest.mark.parametrize("fpc", [False, True])
@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("family", PROPORTIONS, ids=str)
def test_a_frame_of_the_population_agrees_with_the_sample(family, data, right, fpc):
    asked = data.index % np.where(data["stratum"] == 0, 1, 3) == 0
    data.loc[~asked, family.outcome] = np.nan
    sizes = data["stratum"].value_counts().to_dict()
    design = {"strata": "stratum", "population_sizes": sizes, "fpc": fpc}
    design["subset"] = None if right == "1" else "adult"
    data["adult"] = data["cluster"] > 1
    whole = family.fit(data, right, **design)
    family.assert_same(
        whole, family.fit(data.dropna(subset=family.outcome, how="all"), right, **design)
    )
    family.assert_same(pickle.loads(pickle.dumps(whole)).model.fit(), whole)


def test_the_fraction_counts_those_who_responded():
    answers = np.repeat([1, 0, np.nan], [30, 50, 20])
    results = RRBinary(answers, device=devices.Direct(), population_sizes=200, fpc=True).fit()
    squares = 100 / 99 * 0.375 * 0.625 / 80
    assert results.prevalence()["std_err"].item() ** 2 == pytest.approx((1 - 80 / 200) * squares)


@pytest.fixture
def units():
    """Four strata of five clusters of 20."""
    rng, row = np.random.default_rng(0), np.arange(400)
    columns = {"stratum": row % 4, "cluster": row // 4 % 5, "weight": rng.uniform(1, 3, 400)}
    return pd.DataFrame(columns | {name: rng.binomial(1, 0.4, 400) for name in "ab"})


def sized(people):
    return {"strata": "stratum", "population_sizes": dict.fromkeys(range(4), people)}


def test_an_estimator_that_leaves_rows_out_counts_only_their_units(units):
    gaps = units.assign(a=units["a"].where(units["cluster"] < 2))
    logical = LogicalOrPrevalence.from_formula("a + b ~ 1", gaps, **DESIGN).fit()
    assert_df(logical.prevalence("complete_case").iloc[0], 8 - 4)
    assert_df(logical.prevalence().iloc[0], 20 - 4)
    pair = RRCrossed.from_formula("a + b ~ 1", gaps, p=0.9, t=0.9, **DESIGN).fit()
    row = pair.measures("moment").loc["pi_a"]
    assert row["ci_upper"] - row["estimate"] == pytest.approx(
        stats.t.isf(0.025, 4) * row["std_err"]
    )


def test_a_coefficient_that_no_stratum_varies_on_has_no_interval(units):
    units["a"] = units["stratum"] == 0
    model = RRBinary.from_formula("a ~ 1", units, device=devices.Direct(), **sized(1000))
    with pytest.warns(BoundaryWarning, match="do not differ on 'Intercept'"):
        results = model.fit()
    for each in (results, pickle.loads(pickle.dumps(results))):
        assert each.conf_int().isna().all(axis=None) and each.pvalues.isna().all()
        assert "do not differ" in " ".join(each.summary().as_text().split())


@pytest.mark.filterwarnings("ignore:The sampling units do not differ")
@pytest.mark.parametrize("estimator", ["mle", "moment"])
def test_nor_has_such_a_margin(units, estimator):
    units["a"] = units["stratum"] == 0
    results = RRSimple.from_formula("a + b ~ 1", units, p=1, t=1, **sized(1000)).fit()
    with pytest.warns(BoundaryWarning, match="no interval for 'pi_a'"):
        width = results.measures(estimator).eval("ci_upper - ci_lower")
    assert np.isnan(width["pi_a"]) and width["pi_b"] > 0.05


def test_nor_has_a_prediction_for_a_level_in_one_unit(units):
    units["z"] = ((units["stratum"] == 0) & (units["cluster"] == 0)).astype(int)
    results = RRBinary.from_formula("a ~ z", units, device=devices.Direct(), **DESIGN).fit()
    errors = results.get_prediction({"z": [0, 1]}).se
    assert errors[0] > 0.01 and np.isnan(errors[1])


def test_a_census_through_a_device_is_never_exact(units):
    units.loc[units["stratum"] == 0, "a"] = 0
    device = devices.Device(0.8, 0)
    results = RRBinary.from_formula("a ~ 1", units, device=device, fpc=True, **sized(100)).fit()
    with pytest.warns(BoundaryWarning, match="no interval for 0"):
        assert np.isnan(results.prevalence("moment", by="stratum").loc[0, "ci_upper"])


def test_one_warning_does_not_hide_another(units):
    units.loc[units["stratum"] == 0, "a"] = 1
    results = RRBinary.from_formula("a ~ 1", units, device=devices.Warner(0.8), **DESIGN).fit()
    with pytest.warns(BoundaryWarning, match="outside 0 to 1.*no interval for 0"):
        results.prevalence("moment", by="stratum")


def test_a_frame_may_lack_the_stratum_of_someone_not_asked(units):
    frame = units.assign(a=units["a"].where(units["cluster"] <= units["stratum"]))
    blank = frame.assign(stratum=frame["stratum"].mask(frame.index == 4))
    options = {"device": devices.Warner(0.8), **sized(100)}
    fits = [
        RRBinary.from_formula("a ~ 1", each, **options).fit() for each in (blank, frame.dropna())
    ]
    assert_allclose(*(each.prevalence() for each in fits))
