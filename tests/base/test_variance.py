"""Robust and design-based covariances, against statsmodels and against their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from rrstats import BoundaryWarning, InputError, RRCrossed, RRSimple
from tests.studies import CROSSED, LOGICAL, PROPORTIONS

DESIGN = {"weights": "weight", "strata": "stratum", "psu": "cluster"}
SIZES = {0: 400, 1: 1000, 2: 300, 3: 5000}


def linearised(influence, strata, units):
    """Sampling units drawn with replacement within strata."""
    totals = pd.DataFrame(influence).groupby([np.asarray(strata), np.asarray(units)]).sum()
    parts = [len(part) * np.cov(part.T) for _, part in totals.groupby(level=0) if len(part) > 1]
    return np.sum(parts, axis=0)


def influence(results):
    return results.model.score_obs(results.params) @ np.linalg.inv(
        results.model.information(results.params)
    )


@pytest.mark.parametrize("right", ["1", "x + group"])
@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_robust_errors_equal_logits_when_nothing_is_missing(data, right, cov_type):
    data.loc[:9, "x"] = np.nan
    used = data if right == "1" else data[10:]
    groups, theirs = None, {}
    if cov_type == "cluster":
        groups = {"groups": "cluster", "use_correction": False}
        theirs = {"cov_kwds": groups | {"groups": used["cluster"]}}
    model = LOGICAL.build(data.assign(a=data["true_a"], b=data["true_b"]), right)
    results = model.fit(cov_type=cov_type, cov_kwds=groups)
    logit = smf.logit(f"case ~ {right}", used).fit(disp=0, cov_type=cov_type, **theirs)
    assert_allclose(results.bse[logit.bse.index], logit.bse, rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}]
)
def test_robust_errors_with_frequency_weights(likelihood, data, options):
    expanded = data.loc[data.index.repeat(data["count"])]
    likelihood.assert_same(
        likelihood.build(data, freq_weights="count").fit(**options),
        likelihood.build(expanded).fit(**options),
    )


def test_design_covariance_is_the_linearised_one(likelihood, data):
    results = likelihood.fit(data, **DESIGN)
    expected = linearised(influence(results), data["stratum"], data["cluster"])
    assert_allclose(results.cov_params(), expected, rtol=1e-7, atol=1e-10)
    margin = results.conf_int()[1] - results.params
    assert_allclose(margin, stats.t.ppf(0.975, 48 - 4) * results.bse)
    likelihood.assert_same(
        results, likelihood.fit(data.assign(weight=data["weight"] * 1e4), **DESIGN)
    )


@pytest.mark.parametrize("family", PROPORTIONS, ids=str)
def test_design_covariance_without_covariates_or_clusters(family, data):
    results = family.fit(data, "1", weights="weight", strata="stratum")
    expected = linearised(influence(results), data["stratum"], data.index)
    assert_allclose(results.cov_params(), expected, rtol=1e-7)


def test_a_weighted_prevalence_is_the_ratio_estimator(data):
    complete = data.assign(a=data["true_a"], b=data["true_b"])
    share = data["weight"] / data["weight"].sum()
    mean = share @ data["case"]
    variance = linearised(share * (data["case"] - mean), data["stratum"], data["cluster"])
    # With a saturated model, averaging the fitted values gives the same estimator.
    for right in ("1", "group"):
        table = LOGICAL.fit(complete, right, **DESIGN).compare_estimators()
        assert_allclose(table["estimate"], mean)
        assert_allclose(table["std_err"], np.sqrt(variance), rtol=1e-7)


def test_excluded_rows_still_count_in_the_design(likelihood, data):
    data.loc[data["cluster"] == 3, "x"] = np.nan
    subset = data["cluster"] != 5
    results = likelihood.fit(data, subset=subset, **DESIGN)
    padded = np.zeros((len(data), len(results.params)))
    padded[subset & data["x"].notna()] = influence(results)
    expected = linearised(padded, data["stratum"], data["cluster"])
    assert_allclose(results.cov_params(), expected, rtol=1e-7, atol=1e-10)
    assert results.df_resid_inference == 4 * 10 - 4


def test_population_sizes_imply_weights_from_the_whole_sample(likelihood, data):
    data["weight"] = data["stratum"].map(SIZES) / data["stratum"].map(
        data["stratum"].value_counts()
    )
    common = {"strata": "stratum", "subset": data["x"] > -1}
    likelihood.assert_same(
        likelihood.fit(data, population_sizes=SIZES, **common),
        likelihood.fit(data, weights="weight", **common),
    )


def test_a_design_with_frequency_weights(likelihood, data):
    options = {"strata": "stratum", "population_sizes": {h: 2 * n for h, n in SIZES.items()}}
    expanded = data.loc[data.index.repeat(data["count"])]
    likelihood.assert_same(
        likelihood.fit(data, freq_weights="count", fpc=True, **options),
        likelihood.fit(expanded, fpc=True, **options),
    )


def test_fpc_shrinks_the_variance_by_the_unsampled_share(data):
    responded = data[["a", "b"]].notna().any(axis=1).sum()
    plain, corrected = (LOGICAL.fit(data, population_sizes=1200, fpc=fpc) for fpc in (False, True))
    assert_allclose(corrected.cov_params(), plain.cov_params() * (1 - responded / 1200), atol=1e-12)


@pytest.mark.parametrize("estimator", ["mle", "moment"])
def test_a_census_keeps_the_cards_noise(estimator):
    """Equations 1.8 and 1.21 of Lee, Sedory and Singh, less their sampling term."""
    census = {"p": 0.7, "t": 0.7, "population_sizes": 1000, "fpc": True}
    simple = RRSimple.from_counts(204, 216, 256, 324, **census).fit().measures(estimator)
    assert_allclose(simple.loc["pi_a", "std_err"] ** 2, 0.7 * 0.3 / (1000 * 0.4**2))
    crossed = RRCrossed.from_counts(190, 200, 290, 320, **census).fit().measures(estimator)
    a, b, both = crossed["estimate"].iloc[:3]
    noise = 0.3 * 0.7 * (0.49 + 0.09) * (1 - a - b + 2 * both) / (1000 * 0.4**2)
    assert_allclose(crossed.loc["pi_a", "std_err"] ** 2, noise)


def test_a_census_with_covariates_keeps_the_cards_noise(data):
    complete = data.dropna(subset=["crossed_a", "crossed_b"])
    census = {"population_sizes": len(complete), "fpc": True}
    saturated = CROSSED.fit(complete, "group", association="group", **census).measures()
    assert_allclose(
        saturated["std_err"], CROSSED.fit(complete, "1", **census).measures()["std_err"]
    )


def test_a_stratum_with_one_sampling_unit(data):
    data.loc[data["stratum"] == 2, "cluster"] = 0
    with pytest.raises(InputError, match=r"Stratum 2 of strata \('stratum'\) has one"):
        LOGICAL.build(data, **DESIGN)
    certain, centred = (
        LOGICAL.fit(data, single_psu=how, **DESIGN) for how in ("certainty", "center")
    )
    others = linearised(influence(certain), data["stratum"], data["cluster"])
    lone = influence(certain)[data["stratum"] == 2].sum(axis=0)
    assert_allclose(certain.cov_params(), others, atol=1e-10)
    assert_allclose(centred.cov_params(), others + np.outer(lone, lone), atol=1e-10)


def test_likelihood_tools_are_refused_under_a_design(likelihood, data):
    results = likelihood.fit(data, **DESIGN)
    for refused in (
        lambda: results.aic,
        lambda: results.bic,
        lambda: results.compare_lr_test(results),
    ):
        with pytest.raises(InputError, match="survey-weighted"):
            refused()
    for cov_type in ("nonrobust", "HC0"):
        with pytest.raises(InputError, match="would ignore the survey design"):
            results.model.fit(cov_type=cov_type)


@pytest.mark.parametrize("family", PROPORTIONS, ids=str)
def test_profile_intervals_are_refused_without_a_plain_likelihood(family, data):
    for results in (family.fit(data, "1", **DESIGN), family.build(data, "1").fit(cov_type="HC0")):
        with pytest.raises(InputError, match="A profile interval"):
            getattr(results, family.table)(ci="profile")


def test_the_edge_under_a_design_takes_the_moment_interval():
    with pytest.warns(BoundaryWarning, match="edge"):
        results = RRCrossed.from_counts(13, 8, 23, 31, p=0.7, t=0.7, population_sizes=500).fit()
    with pytest.warns(BoundaryWarning, match="no interval for 'odds_ratio'"):
        table = results.measures()
    with pytest.warns(BoundaryWarning, match="negative"):
        moment = results.measures("moment")
    limits = ["ci_lower", "ci_upper"]
    assert_allclose(table[limits][:4], moment[limits][:4].clip(0, 1))
    assert table.loc["odds_ratio", limits].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.full(900, -1.0)}, "weights is negative"),
        ({"fpc": True}, "needs population_sizes"),
        ({"psu": "cluster", "population_sizes": 5000}, "give weights instead"),
        ({"weights": "weight", "population_sizes": 5000}, "Give one of them"),
        ({"population_sizes": 100}, "is 100, but 900 people"),
        ({"strata": "stratum", "population_sizes": 5000}, "must be a dict"),
        ({"strata": "stratum", "population_sizes": {0: 900, 1: 900}}, "lacks the stratum 2, 3"),
        ({"strata": "stratum", "population_sizes": SIZES | {7: 9}}, "7, where nobody"),
        ({"strata": "stratum", "population_sizes": SIZES | {1: 5}}, "is 5 for the stratum 1"),
        ({"strata": "stratum", "psu": "stratum", "single_psu": "center"}, "no stratum with two"),
        ({"single_psu": "adjust"}, "single_psu cannot be"),
    ],
)
def test_bad_designs(data, options, message):
    with pytest.raises(InputError, match=message):
        LOGICAL.build(data, **options)


@pytest.mark.parametrize("estimator", ["mle", "moment"])
def test_a_subgroup_within_one_sampling_unit_has_no_error(data, estimator):
    data["part"] = data["cluster"].clip(upper=1)
    clustered = LOGICAL.build(data, "1").fit(cov_type="cluster", cov_kwds={"groups": "cluster"})
    with pytest.warns(BoundaryWarning, match="do not differ on 'Intercept'"):
        adjusted = LOGICAL.fit(data, "part", psu="cluster")
    for results in (clustered, LOGICAL.fit(data, "1", psu="cluster"), adjusted):
        with pytest.warns(BoundaryWarning, match=r"no interval for 0\..*two sampling units"):
            table = results.prevalence(estimator, by="part")
        assert table["std_err"].isna().tolist() == [True, False]
    with pytest.raises(InputError, match="one sampling unit"):
        LOGICAL.fit(data, psu="cluster", subset=data["cluster"] == 0)
