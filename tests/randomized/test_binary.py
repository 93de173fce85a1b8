import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from rrstats import BoundaryWarning, InputError, RRBinary, datasets
from rrstats.devices import Crosswise, Direct, Forced, Warner
from tests import shared
from tests.studies import BINARY

LIMITS = ["ci_lower", "ci_upper"]
MIXED = {"I": (Warner(0.7), Warner(0.7)), "II": Forced(yes=0.3, no=0)}
SIZES = {"married": 1285, "unmarried": 2020, "formerly": 435}


@pytest.mark.parametrize("name", ["nigeria", "plagiarism_logit", "plagiarism_probit"])
def test_reference_fits(name):
    entry = shared.reference("randomized", name)
    options = {"device": Forced(yes=1 / 6, no=1 / 6)}
    if name != "nigeria":
        options = {
            "device": {"DQ": Direct(), "Crosswise": Crosswise(0.25)},
            "device_by": "RRmodel",
            "link": entry["link"],
        }
    results = RRBinary.from_formula(entry["formula"], shared.data(entry["data"]), **options).fit()
    shared.assert_matches(results, entry["params"], 1e-4)
    assert results.nobs == entry["nobs"] and results.llf == pytest.approx(entry["llf"], abs=1e-5)


@pytest.mark.parametrize("right", ["1", "x + group"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_direct_questions_give_statsmodels_fit(data, link, cov_type, right):
    options = {"cov_type": cov_type} | (
        {"cov_kwds": {"groups": data["cluster"]}} if cov_type == "cluster" else {}
    )
    results = BINARY.build(data, right, device=Direct(), link=link).fit(**options)
    if link == "cloglog":
        family = sm.families.Binomial(sm.families.links.CLogLog())
        expected = smf.glm(f"answer ~ {right}", data, family=family).fit(method="newton", **options)
    else:
        expected = getattr(smf, link)(f"answer ~ {right}", data).fit(disp=0, **options)
    assert_allclose(results.params, expected.params, atol=1e-7)
    assert_allclose(results.bse, expected.bse, rtol=1e-6)
    assert_allclose(results.predict(), expected.predict(), atol=1e-7)
    assert_allclose(results.llf, expected.llf)
    if right != "1":
        margins = expected.get_margeff()
        assert_allclose(
            results.get_margeff().iloc[:, :2].T, [margins.margeff, margins.margeff_se], rtol=1e-5
        )


def test_marginal_effects_of_dummies(data):
    results = BINARY.fit(data, "x + true_b", device=Direct())
    margins = smf.logit("answer ~ x + true_b", data).fit(disp=0).get_margeff(dummy=True)
    assert_allclose(
        results.get_margeff(dummy=True).iloc[:, :2].T,
        [margins.margeff, margins.margeff_se],
        rtol=1e-6,
    )
    results = BINARY.fit(data)
    change = results.predict(data.assign(group="west")) - results.predict(
        data.assign(group="north")
    )
    assert_allclose(results.get_margeff(dummy=True).loc["group[T.west]", "estimate"], change.mean())


def respondents(model):
    """The paper's table as people. Which first and second answers go together is made up."""
    table, people = datasets.stratified_survey().query("model == @model"), []
    for (marital, innocuous), rows in table.groupby(["marital", "innocuous"]):
        answers = {
            name: np.arange(row.asked) < row.yes
            for name, row in zip(["first", "second"], rows.itertuples(), strict=False)
        }
        people.append(
            pd.DataFrame(answers, dtype=float).assign(marital=marital, innocuous=innocuous)
        )
    return pd.concat(people, ignore_index=True).reindex(
        columns=["first", "second", "marital", "innocuous"]
    )


def fit_mixed(model, **options):
    options = {
        "device": {1: Forced(yes=0.3, no=0), 0: MIXED[model]},
        "device_by": "innocuous",
        "strata": "marital",
        "population_sizes": SIZES,
    } | options
    return RRBinary.from_formula("first + second ~ 1", respondents(model), **options).fit()


def test_usman_and_abdulazeez():
    second = fit_mixed("II").prevalence("moment").iloc[0]
    assert second["estimate"] == pytest.approx(0.111694, abs=5e-7)
    assert second["std_err"] == pytest.approx(0.0296, abs=5e-5)
    assert fit_mixed("I").prevalence("moment")["estimate"].item() == pytest.approx(
        0.171110, abs=5e-7
    )
    # With one device, maximum likelihood and moments agree.
    assert_allclose(fit_mixed("II").prevalence().iloc[0, :2], second.iloc[:2])


@pytest.mark.parametrize("fpc", [False, True])
@pytest.mark.parametrize("model", ["I", "II"])
def test_the_stratified_moment_variance(model, fpc):
    people, results = respondents(model), fit_mixed(model, fpc=fpc)
    slope = np.where((people["innocuous"] == 0) & (model == "I"), 0.4, 0.7)
    score = (people[["first", "second"]].mean(axis=1) - 0.3) / slope
    strata, sizes = score.groupby(people["marital"]), pd.Series(SIZES).sort_index()
    variance = strata.var() / strata.size()
    if fpc:
        variance = (
            variance * (1 - strata.size() / sizes)
            + strata.agg(lambda r: np.mean(r * (r - 1))) / sizes
        )
    by_stratum = results.prevalence("moment", by="marital")
    assert_allclose(by_stratum["estimate"], strata.mean())
    assert_allclose(by_stratum["std_err"] ** 2, variance)
    row = results.prevalence("moment").iloc[0]
    assert_allclose(row["std_err"] ** 2, (sizes / sizes.sum()) ** 2 @ variance)
    assert_allclose(row["ci_upper"] - row["estimate"], stats.t.ppf(0.975, 550 - 3) * row["std_err"])


@pytest.mark.parametrize("estimator", ["mle", "moment"])
@pytest.mark.parametrize("right", ["1", "group"])
def test_a_census_has_only_the_devices_noise(data, estimator, right):
    census = {"strata": "stratum", "population_sizes": data["stratum"].value_counts(), "fpc": True}
    error = BINARY.fit(data, right, device=Warner(0.8), **census).prevalence(estimator)["std_err"]
    assert_allclose(error**2, 0.8 * 0.2 / (900 * 0.6**2))
    assert (
        BINARY.fit(data, right, device=Direct(), **census).prevalence(estimator)["std_err"].item()
        < 1e-8
    )


def test_groups_with_their_own_devices_and_prevalences():
    """Exactly the expected answers of two equal groups, with prevalences 0.1 and 0.5."""
    people = pd.DataFrame({"y": [1, 0, 1, 0], "g": list("ppqq"), "n": [100, 900, 500, 500]})
    options = {"device": {"p": Direct(), "q": Warner(0.7)}, "device_by": "g", "freq_weights": "n"}
    pooled, apart = (RRBinary.from_formula(f, people, **options).fit() for f in ("y ~ 1", "y ~ g"))
    assert_allclose([apart.prevalence().iloc[0, 0], pooled.prevalence("moment").iloc[0, 0]], 0.3)
    assert "share one prevalence" in str(pooled.summary())


def test_several_answers_share_one_trait():
    answers = np.repeat(
        [[1, 1], [1, 0], [0, 1], [0, 0], [np.nan, 1], [0, np.nan]], [30, 20, 15, 60, 5, 8], axis=0
    )
    results = RRBinary(answers, device=(Warner(0.8), Forced(yes=0.2, no=0.1))).fit()

    def chance(yes):
        return np.nanprod(answers * yes + (1 - answers) * np.subtract(1, yes), axis=1)

    share = results.prevalence()["estimate"].item()
    having, lacking = share * chance([0.8, 0.9]), (1 - share) * chance([0.2, 0.2])
    assert_allclose(results.llf, np.log(having + lacking).sum())
    assert_allclose(results.posterior(), having / (having + lacking))
    assert_allclose(results.posterior().mean(), share)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("edge", [0, 1])
def test_the_edge_and_a_moment_estimate_beyond_it(link, edge):
    with pytest.warns(BoundaryWarning, match=f"the prevalence is {edge}"):
        results = RRBinary(
            [1 - edge, edge], device=Warner(0.7), freq_weights=[25, 75], link=link
        ).fit()
    row = results.prevalence().iloc[0]
    inner = row[LIMITS[1 - edge]]
    yes = 0.3 + 0.4 * abs(inner - edge)
    assert row["estimate"] == row[LIMITS[edge]] == edge and results.converged
    assert_allclose(
        2 * (results.llf - 25 * np.log(yes) - 75 * np.log(1 - yes)), stats.chi2.isf(0.05, 1)
    )
    assert_allclose(results.model.predict(results.conf_int().iloc[:, 1 - edge], [[1]]), inner)
    assert "edge" in str(results.summary())
    with pytest.warns(BoundaryWarning, match="estimator='mle'"):
        assert_allclose(results.prevalence("moment")["estimate"], 1.125 if edge else -0.125)


def test_a_group_with_too_few_yeses_has_no_finite_maximum(data):
    data.loc[data["group"] == "west", "answer"] = (
        data.index[data["group"] == "west"] % 20 == 0
    ) * 1.0
    with pytest.warns(PerfectSeparationWarning, match=r"no finite maximum.*'group\[T.west\]'\."):
        results = BINARY.fit(data, "group")
    assert not results.converged
    assert results.get_prediction({"group": ["north", "west"]}).se.isna().tolist() == [False, True]
    with pytest.warns(BoundaryWarning, match="'west' lies on the edge"):
        assert BINARY.fit(data, "1").prevalence(by="group").loc["west", "estimate"] == 0


def test_missing_devices_and_answers_are_counted(data):
    data.loc[:2, "answer"], data.loc[3:4, "group"] = np.nan, None
    device = dict.fromkeys(["north", "south", "west"], Warner(0.8))
    text = str(BINARY.fit(data, "x", device=device, device_by="group").summary())
    assert (
        "2 with missing device_by ('group'), 3 with no answer" in text and "Warner(p=0.8)" in text
    )


@pytest.mark.parametrize(
    ("left", "options", "message"),
    [
        ("a", {}, "device is None"),
        ("a", {"device": 0.7}, "device is 0.7"),
        ("a", {"device": Direct(), "link": "log"}, "link cannot be"),
        ("a", {"device": {"north": Direct()}}, "needs both"),
        ("a", {"device": Direct(), "device_by": "group"}, "needs both"),
        (
            "a",
            {"device": {"north": Direct(), "south": Direct()}, "device_by": "group"},
            "'west', for which",
        ),
        ("a", {"device": (Direct(), Direct())}, "asks 2 times"),
        (
            "a + b",
            {"device": {0: Warner(0.7), 1: MIXED["I"]}, "device_by": "case"},
            "'b' holds an answer.*is 0.*asks 1 time",
        ),
        ("a + b", {"device": (Direct(), Direct())}, "contradict"),
    ],
)
def test_bad_input(data, left, options, message):
    with pytest.raises(InputError, match=message):
        RRBinary.from_formula(f"{left} ~ 1", data, **options)


def test_tables_that_do_not_apply(data):
    with pytest.raises(InputError, match="not log odds ratios"):
        BINARY.fit(data, link="probit").odds_ratios()
    with pytest.raises(InputError, match="need a covariate"):
        BINARY.fit(data, "1").get_margeff()


def test_a_moment_interval_wholly_outside_the_range_is_no_interval():
    with pytest.warns(BoundaryWarning):
        results = RRBinary(
            [1, 0], device=Warner(0.7), freq_weights=[20, 80], population_sizes=5000
        ).fit()
    with pytest.warns(BoundaryWarning, match="no interval"):
        assert results.prevalence()[LIMITS].isna().all(axis=None)


@pytest.mark.parametrize("alpha", [0.5, 5e-8])
@pytest.mark.parametrize(("yes", "people"), [(1, 100), (19, 20), (1, 2), (400, 1000)])
def test_a_direct_profile_is_binomial_at_any_level(yes, people, alpha):
    model = RRBinary([1, 0], device=Direct(), freq_weights=[yes, people - yes])
    limits = model.fit().prevalence(alpha=alpha).to_numpy()[0, 2:]
    fall = stats.binom.logpmf(yes, people, yes / people) - stats.binom.logpmf(yes, people, limits)
    assert_allclose(2 * fall, stats.chi2.isf(alpha, 1), rtol=1e-6)
