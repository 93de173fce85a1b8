"""The estimates and covariances, against R, statsmodels and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.numdiff import approx_fprime

from rrstats import InputError, RRBinary, SecondaryOutcome, devices
from tests import shared

OUTCOMES = {"binomial": "y", "poisson": "visits", "gaussian": "level"}
GLMS = {
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
    "gaussian": sm.families.Gaussian,
}


def model(data, formula="y ~ exposure + age", sampled_on="case", **options):
    return SecondaryOutcome.from_formula(formula, data, sampled_on=sampled_on, **options)


def weights(cohort, by="case"):
    return 1 / cohort["y"].notna().groupby(cohort[by]).transform("mean")


def assert_same(ours, theirs):
    assert_allclose(ours.params, theirs.params, rtol=1e-7)
    assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["two-phase", "HC0"])
@pytest.mark.parametrize("analysis", ["weighted", "doubly_weighted"])
def test_reference(analysis, cov_type):
    reference = shared.reference("secondary", "nwtco")
    entry, data = reference[analysis], shared.data(reference["data"])
    results = model(data, entry["formula"], "rel", propensity=entry.get("propensity")).fit(
        cov_type=cov_type
    )
    shared.assert_matches(results, entry[cov_type.replace("-", "_")], 1e-8)


@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
def test_hc0_is_the_weighted_glm(cohort, family):
    formula, sample = f"{OUTCOMES[family]} ~ exposure + age + region", cohort.dropna()
    ours = model(cohort, formula, family=family).fit(cov_type="HC0")
    weight = weights(cohort)[sample.index]
    theirs = smf.glm(formula, sample, family=GLMS[family](), var_weights=weight).fit(
        cov_type="HC0", tol=1e-12
    )
    assert_same(ours, theirs)
    new = cohort.head(5)
    expected = theirs.get_prediction(new).summary_frame()
    assert_allclose(ours.get_prediction(new).summary_frame(), expected, rtol=1e-6)
    assert_allclose(ours.predict(), theirs.fittedvalues)
    assert_allclose(
        ours.wald_test_terms().table.loc["region", "pvalue"],
        theirs.wald_test_terms(scalar=True).table.loc["region", "pvalue"],
    )


@pytest.mark.parametrize("family", OUTCOMES)
def test_derivatives(cohort, family):
    built = model(cohort, f"{OUTCOMES[family]} ~ exposure + I(age / 50)", family=family)
    point = built.fit().params.to_numpy() + 0.1
    score = built.score(point)
    assert_allclose(score, approx_fprime(point, built.loglike, centered=True), rtol=1e-5)
    assert_allclose(built.hessian(point), approx_fprime(point, built.score, centered=True), 1e-5)
    assert_allclose(built.score_obs(point).sum(axis=0), score)


def test_two_phase_variance_of_a_mean_over_many_strata(cohort):
    cohort["stratum"] = cohort["region"] + cohort["case"].astype(str)
    results = model(cohort, "level ~ 1", "stratum", family="gaussian").fit()
    level = cohort.groupby("stratum")["level"]
    share, n = level.size() / len(cohort), level.count()
    mean = share @ level.mean()
    cohort_part = share @ (level.var(ddof=0) + (level.mean() - mean) ** 2) / len(cohort)
    sample_part = share**2 @ ((1 - n / level.size()) * level.var() / n)
    assert_allclose(
        [results.params.iloc[0], results.bse.iloc[0] ** 2], [mean, cohort_part + sample_part]
    )
    margin = stats.t.isf(0.025, 450 - 6) * results.bse.iloc[0]
    assert_allclose(results.conf_int().iloc[0], [mean - margin, mean + margin])


def test_a_vast_cohort_gives_the_stratified_survey_covariance(cohort):
    sample, sizes = cohort.dropna(), {0: 8 * 10**11, 1: 2 * 10**11}
    survey = RRBinary.from_formula(
        "y ~ exposure + age", sample, device=devices.Direct(), strata="case", population_sizes=sizes
    )
    assert_same(model(sample, population_sizes=sizes).fit(), survey.fit())


@pytest.mark.parametrize("on_cohort", [True, False])
def test_stacked_covariance_by_numerical_derivatives(cohort, on_cohort):
    sampled, weight = (
        cohort["y"].notna().to_numpy(),
        weights(cohort).to_numpy() * cohort["y"].notna().to_numpy(),
    )
    x = sm.add_constant(cohort["exposure"].to_numpy())
    z = sm.add_constant(cohort["age"].to_numpy() / 10 - 6)
    y, exposure, case = cohort["y"].fillna(0).to_numpy(), x[:, 1], cohort["case"].to_numpy()

    def equations(point):
        chance = expit(z @ point[2:])
        outcome = weight * (y - expit(x @ point[:2])) / np.where(exposure, chance, 1 - chance)
        treated = (exposure - chance) * (1 if on_cohort else weight)
        return np.hstack([x * outcome[:, None], z * treated[:, None]])

    data = cohort if on_cohort else cohort.assign(age=cohort["age"].where(sampled))
    results = model(data, "y ~ exposure", propensity="exposure ~ age").fit()
    first = sm.GLM(
        exposure, z, sm.families.Binomial(), var_weights=None if on_cohort else weight + 1e-30
    )
    point = np.append(results.params, first.fit(tol=1e-12).params)
    terms = equations(point)
    assert_allclose(terms.sum(axis=0), 0, atol=1e-6)

    varying = np.array([1, 1, not on_cohort, not on_cohort], dtype=bool)
    meat = terms.T @ terms
    for d in (0, 1):
        part = terms[sampled & (case == d)] * varying
        fraction = len(part) / np.sum(case == d)
        meat += (1 - fraction) * (len(part) * np.cov(part.T) - part.T @ part)
    bread = np.linalg.inv(approx_fprime(point, lambda at: equations(at).sum(axis=0), centered=True))
    assert_allclose(results.cov_params(), (bread @ meat @ bread.T)[:2, :2], rtol=1e-6)
    assert ("fitted to the cohort" in str(results.summary())) == on_cohort


def test_a_tiny_sample_keeps_a_positive_variance():
    # The sampled are the few in their group with their exposure, so their weights and scores are
    # extreme together. The stacked sum of squares is then negative.
    data = pd.DataFrame(
        [[0, 1, 1, 1.0, 2], [0, 1, 0, np.nan, 20], [1, 0, 0, 0.0, 2], [1, 0, 1, np.nan, 20]],
        columns=["case", "group", "exposure", "y", "count"],
    )
    options = {"family": "gaussian", "propensity": "exposure ~ group", "freq_weights": "count"}
    results = model(data, "y ~ 1", **options).fit()
    # Each sampled person moves the mean by 1/8 through the outcome, spread over the 11 people
    # that they stand for, and back by 10/88 through the propensity.
    assert_allclose(results.bse.iloc[0] ** 2, 44 * (1 / 88 - 10 / 88) ** 2)


@pytest.mark.parametrize("propensity", [None, "exposure ~ region"])
def test_frequencies_are_the_expanded_rows(cohort, propensity):
    table = cohort.groupby(["case", "exposure", "region", "y"], dropna=False).size()
    table = pd.concat([table, 0 * table.head(2)]).rename("count").reset_index()
    for cov_type in ("two-phase", "HC0"):
        ours = model(table, "y ~ exposure", propensity=propensity, freq_weights="count")
        theirs = model(cohort, "y ~ exposure", propensity=propensity)
        assert_same(ours.fit(cov_type=cov_type), theirs.fit(cov_type=cov_type))
        assert ours.nobs == 450


def test_every_way_to_give_the_design(cohort):
    expected, sample = model(cohort).fit(), cohort.dropna()
    sizes = cohort["case"].value_counts()
    assert_same(model(sample, population_sizes=sizes).fit(), expected)
    assert_same(model(cohort, population_sizes=sizes.to_dict()).fit(), expected)
    words = np.where(sample["case"], np.resize(["Case", "case ", "yes"], 450), "control")
    named = {"case": sizes[1], "Control": sizes[0]}
    assert_same(model(sample, sampled_on=words, population_sizes=named).fit(), expected)
    assert_same(model(cohort, sampled_on=cohort["case"].iloc[::-1] == 1).fit(), expected)
    exog = sm.add_constant(cohort[["exposure", "age"]]).to_numpy()
    arrays = SecondaryOutcome(cohort["y"].to_numpy(), exog, sampled_on=cohort["case"].to_numpy())
    assert_same(arrays.fit(), expected)
    blank = cohort.assign(age=sample["age"], y=cohort["y"].map({0: "no", 1: "Yes"}).fillna(" "))
    assert_same(model(blank, missing="raise").fit(), expected)


def test_a_subset_is_a_domain_of_the_whole_design(cohort):
    cohort["north"] = (cohort["region"] == "north").astype(int)
    part = model(cohort, "y ~ exposure", subset=cohort["north"] == 1).fit()
    whole = model(cohort, "y ~ 0 + north + north:exposure + I(1 - north)").fit()
    names = ["north", "north:exposure"]
    assert_allclose(part.params, whole.params[names])
    assert_allclose(part.cov_params(), whole.cov_params().loc[names, names])


@pytest.mark.parametrize(
    ("family", "unit"), [("gaussian", 1e-9), ("gaussian", 1e9), ("poisson", 1e7)]
)
def test_units_do_not_matter(cohort, family, unit):
    formula = f"{OUTCOMES[family]} ~ exposure + age"
    plain = model(cohort, formula, family=family).fit()
    cohort[OUTCOMES[family]] *= unit
    scaled = model(cohort.assign(age=1e6 * cohort["age"] + 1e9), formula, family=family).fit()
    assert scaled.converged
    assert_allclose(scaled.tvalues.iloc[1:], plain.tvalues.iloc[1:], rtol=1e-6)


def test_other_searches_agree(cohort):
    built = model(cohort, "visits ~ exposure + age", family="poisson")
    expected = built.fit()
    assert_same(built.fit(method="bfgs"), expected)
    assert_same(built.fit(start_params=[-30, 0, 0]), expected)
    assert_same(model(cohort).fit(start_params=[8, -8, 0]), model(cohort).fit())


def test_summary(cohort):
    cohort.loc[cohort.dropna().index[:3], "age"] = np.nan
    results = model(cohort, propensity="exposure ~ region").fit()
    chance = cohort.groupby("region")["exposure"].transform("mean")
    both = (weights(cohort) / chance.where(cohort["exposure"] == 1, 1 - chance))[
        cohort.dropna().index
    ]
    text = str(results.summary())
    for part in [f"{both.min():.4g} to {both.max():.4g}", "1,050 rows", "3 with missing age"]:
        assert part in text
    assert results.nobs == 447 and "AIC" not in text
    assert_allclose(results.odds_ratios()[["ci_lower", "ci_upper"]], np.exp(results.conf_int()))
    assert "exposure" in results.summary2().as_html() and "exposure" in str(summary_col([results]))
    assert np.isnan(results.predict({"exposure": [1, 1], "age": [np.nan, 60]})).tolist() == [
        True,
        False,
    ]


def test_it_is_not_a_likelihood(cohort):
    results, smaller = model(cohort).fit(), model(cohort, "y ~ 1").fit()
    for refused in (
        lambda: results.aic,
        lambda: results.bic,
        lambda: results.compare_lr_test(smaller),
    ):
        with pytest.raises(InputError, match="needs a true likelihood"):
            refused()
    with pytest.raises(InputError, match="no odds ratios"):
        model(cohort, family="poisson").fit().odds_ratios()
