"""Degrees of freedom in subgroups, certainty strata, and frames of a whole population."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit

from rrstats import BoundaryWarning, RRBinary, devices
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
