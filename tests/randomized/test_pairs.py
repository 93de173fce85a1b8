"""Two attributes. Equation numbers are those of Lee, Sedory and Singh (2020)."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from rrstats import BoundaryWarning, InputError, RRCrossed, RRSimple
from tests.studies import CROSSED, SIMPLE

SURVEY = {
    "pi_a": (0.24, 0.10630),
    "pi_b": (0.36, 0.10926),
    "pi_ab": (0.236782, 0.10115),
    "union": (0.363218, 0.12152),
    "difference": (-0.12, 0.07991),
    "correlation": (0.733569, 0.23312),
}
RATIOS = {
    "attributable_risk_b_given_a": 0.549640,
    "attributable_risk_a_given_b": 0.979047,
    "relative_risk_b_given_a": 6.08520,
    "relative_risk_a_given_b": 130.794,
    "odds_ratio": 380.211,
}


@pytest.mark.parametrize("estimator", ["mle", "moment"])
def test_the_smoking_and_drinking_survey(estimator):
    table = RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit().measures(estimator)
    assert len(table) == 13
    assert_allclose(table.loc[list(SURVEY), "estimate"], [e for e, _ in SURVEY.values()], atol=5e-7)
    assert_allclose(table.loc[list(SURVEY), "std_err"], [e for _, e in SURVEY.values()], atol=5e-6)
    assert_allclose(table.loc[list(RATIOS), "estimate"], list(RATIOS.values()), rtol=3e-6)


def test_the_edge_is_reported_exactly():
    with pytest.warns(BoundaryWarning, match="'a_only' is 0") as caught:
        results = RRCrossed.from_counts(13, 8, 23, 31, p=0.7, t=0.7).fit()
    assert len(caught) == 1 and caught[0].filename == __file__
    estimate = results.measures()["estimate"]
    assert results.converged and results.llf == pytest.approx(-97.132583, abs=5e-7)
    assert estimate["pi_a"] == estimate["pi_ab"] == pytest.approx(0.17852, abs=5e-6)
    assert estimate["pi_b"] == pytest.approx(0.30088, abs=5e-6)
    assert estimate["odds_ratio"] == results.params["log_or:Intercept"] == np.inf
    assert estimate["b_given_a"] == 1
    limits = results.measures().loc["odds_ratio", ["ci_lower", "ci_upper"]].to_numpy(float)
    assert_allclose(results.conf_int().iloc[2], np.log(limits))
    assert results.model.loglike(results.params) == pytest.approx(results.llf)
    assert np.isfinite(results.t_test("a:Intercept = b:Intercept").pvalue)
    with pytest.warns(BoundaryWarning, match="estimator='mle'"):
        assert results.measures("moment").loc["b_given_a", "estimate"] > 1


def printed_covariance(model, p, t, a, b, ab):
    """n times the covariance of (pi_a, pi_b, pi_ab): equations 1.8 to 1.13, and 1.21 to 1.26."""
    if model is RRSimple:
        one, two = p * (1 - p) / (2 * p - 1) ** 2, t * (1 - t) / (2 * t - 1) ** 2
        noise = [one, two, two * a + one * b + one * two, 0, one * b, two * a]
    else:
        d, s, q = (p + t - 1) ** 2, p * t + (1 - p) * (1 - t), p * t * (1 - p) * (1 - t)
        same, rest = 1 - a - b + 2 * ab, 1 - a - b
        noise = [
            (1 - p) * t * s * same / d,
            (1 - t) * p * s * same / d,
            (ab * ((p * t) ** 2 + ((1 - p) * (1 - t)) ** 2 - s * d) + q * rest) / (s * d),
            2 * q * same / d,
            ab * t * (1 - p) * (p - t + 1) / d + q * (t - p + 1) * rest / (s * d),
            ab * p * (1 - t) * (t - p + 1) / d + q * (p - t + 1) * rest / (s * d),
        ]
    sampling = [a * (1 - a), b * (1 - b), ab * (1 - ab), ab - a * b, ab * (1 - a), ab * (1 - b)]
    return np.add(noise, sampling)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


@pytest.mark.parametrize("model", [RRSimple, RRCrossed])
def test_moments_have_the_printed_variances_and_biases(model):
    p, t, counts = 0.8, 0.7, (190, 230, 260, 320)
    table = model.from_counts(*counts, p=p, t=t).fit().measures("moment")
    a, b, ab = table["estimate"].iloc[:3]
    v = printed_covariance(model, p, t, a, b, ab) / sum(counts)
    sums = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, -1], [1, -1, 0]])
    assert_allclose(table["std_err"].iloc[:5] ** 2, np.diag(sums @ v @ sums.T))
    assert (table["bias"].iloc[:5] == 0).all()

    # Equations 2.3 and 2.5.
    x, y, n = 1 / (a - ab), 1 / (b - ab), 1 / (1 - a - b + ab)
    slope = np.array([-(1 - b) * x * n, -(1 - a) * y * n, 1 / ab + n + x + y])
    g4 = n / ab + x * x + y * y + (x + y) / ab + (x + y) * n + x * y
    g7 = n / ab + 2 * x * x + x * y + n * (2 * x + y) + x / ab
    g8 = n / ab + 2 * y * y + x * y + n * (x + 2 * y) + y / ab
    bias = (
        g4 * v[2, 2] + x * (x + n) * v[0, 0] + y * (y + n) * v[1, 1] - g7 * v[0, 2] - g8 * v[1, 2]
    )
    bias += (n * (x + y) + x * y) * v[0, 1]
    ratio = table.loc["odds_ratio"]
    assert_allclose(ratio["std_err"], ratio["estimate"] * np.sqrt(slope @ v @ slope))
    assert_allclose(ratio["bias"], ratio["estimate"] * bias, rtol=1e-6)

    # Equation 3.3.
    bias = ab * v[1, 1] / b**2 - (b - ab) * v[0, 0] / (1 - a) ** 2 - v[1, 2] / b + v[0, 2] / (1 - a)
    bias -= ab * v[0, 1] / (b * (1 - a))
    assert_allclose(
        table.loc["attributable_risk_b_given_a", "bias"], bias / (b * (1 - a)), rtol=1e-6
    )


@pytest.mark.parametrize("family", [SIMPLE, CROSSED], ids=str)
def test_direct_questions_give_two_logits(family, data):
    data[family.outcome] = data[["true_a", "true_b"]].to_numpy()
    results = family.fit(data, "group", association="group", p=1, t=1)
    for name in "ab":
        logit = smf.logit(f"true_{name} ~ group", data).fit(disp=0)
        assert_allclose(results.params[name + ":" + logit.params.index], logit.params, atol=1e-8)
        assert_allclose(results.bse[name + ":" + logit.params.index], logit.bse, rtol=1e-7)
    cells = pd.crosstab(data["group"], [data["true_a"], data["true_b"]]).loc["north"].to_numpy()
    assert_allclose(results.params["log_or:Intercept"], np.log(cells) @ [1, -1, -1, 1])
    assert_allclose(results.bse["log_or:Intercept"], np.sqrt(np.sum(1 / cells)))
    # Averaging a saturated model, with the covariates' sampling, gives the plain table back.
    assert_allclose(
        family.headline(results),
        family.fit(data, "1", p=1, t=1).measures(ci="wald").iloc[:, :4],
        rtol=1e-7,
    )


def test_a_respondent_with_one_answer_counts_and_with_none_is_dropped(data):
    data.loc[:4, SIMPLE.outcome] = np.nan
    results = SIMPLE.fit(data, "1")
    a, b, ab = results.measures(ci="wald")["estimate"].iloc[:3]
    cells = {(0, 0): 1 - a - b + ab, (0, 1): b - ab, (1, 0): a - ab, (1, 1): ab}

    def card(answer, truth):
        return np.where(answer.isna(), 1, np.where(answer == truth, 0.85, 0.15))

    joint = np.array(
        [
            share * card(data["simple_a"], i) * card(data["simple_b"], j)
            for (i, j), share in cells.items()
        ]
    )
    assert_allclose(results.llf, np.log(joint.sum(axis=0)).sum())
    assert_allclose(results.posterior(), (joint / joint.sum(axis=0)).T[5:])
    assert results.nobs == len(data) - 5 and "5 with no answer" in str(results.summary())


def test_counts_equal_respondents():
    rows = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [13, 14, 23, 25], axis=0)
    CROSSED.assert_same(
        RRCrossed(rows, p=0.7, t=0.7).fit(),
        RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit(),
    )


@pytest.mark.parametrize(
    ("model", "counts", "options", "message"),
    [
        (RRSimple, (9, 9, 9, 9), {"p": 0.5, "t": 0.7}, "p = 0.5.*no information"),
        (RRSimple, (9, 9, 9, 9), {"p": 0.7, "t": 0.5}, "t = 0.5.*no information"),
        (RRCrossed, (9, 9, 9, 9), {"p": 0.7, "t": 0.3}, r"p \+ t = 1.*no information"),
        (RRCrossed, (9, 9, 9, 9), {"p": 70, "t": 0.7}, "p is 70.*between 0 and 1"),
        (RRCrossed, (9, 9, 9, 9), {"p": 0.7, "t": np.nan}, "t is nan"),
        (RRCrossed, (9, 9, 9, 9), {"p": 0.7}, "t is None"),
        (RRCrossed, (9, -1, 9, 9), {"p": 0.7, "t": 0.7}, "yes_no is -1"),
        (RRCrossed, (0.2, 0.2, 0.3, 0.3), {"p": 0.7, "t": 0.7}, "whole number"),
        (RRCrossed, (0, 0, 0, 0), {"p": 0.7, "t": 0.7}, "empty"),
        (RRCrossed, (9, 9, 9, 9), {"p": 0.7, "t": 0.7, "weights": "w"}, "from_formula"),
    ],
)
def test_bad_input(model, counts, options, message):
    with pytest.raises(InputError, match=message):
        model.from_counts(*counts, **options)


def test_two_columns_answered_together_are_needed(data):
    with pytest.raises(InputError, match="two yes/no columns"):
        RRCrossed.from_formula("a ~ 1", data, p=0.7, t=0.7)
    with pytest.raises(InputError, match="Nobody answered both"):
        CROSSED.build(data.assign(crossed_b=data["crossed_b"].where(data["crossed_a"].isna())))


def test_the_regression_estimate():
    results = RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit()
    best = results.regression_estimate(pi_b=0.3).loc["pi_a"]
    assert_allclose(best.iloc[:2], [0.197655, 0.07316], atol=5e-6)
    table = results.measures("moment")
    assert_allclose(
        results.regression_estimate(pi_a=0.3, slope=0).loc["pi_b"], table.loc["pi_b"].iloc[:4]
    )
    fixed = results.regression_estimate(pi_a=0.3, slope=1).loc["pi_b"]
    assert_allclose(fixed.iloc[:2], [0.42, table.loc["difference", "std_err"]])
    for bad in ({}, {"pi_a": 0.2, "pi_b": 0.3}, {"pi_b": 30}, {"pi_b": 0.3, "slope": "best"}):
        with pytest.raises(InputError):
            results.regression_estimate(**bad)


def test_independence_in_the_survey():
    results = RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit()
    assert results.test_independence()["pvalue"].item() == pytest.approx(0.005, abs=5e-4)
    assert results.pvalues["log_or:Intercept"] == pytest.approx(0.75, abs=5e-3)


def test_independence_with_direct_questions(data):
    data[SIMPLE.outcome] = data[["true_a", "true_b"]].to_numpy()
    results = SIMPLE.fit(data, "group", association="group", p=1, t=1)
    tables = [pd.crosstab(part["true_a"], part["true_b"]) for _, part in data.groupby("group")]
    expected = sum(stats.chi2_contingency(t, False, "log-likelihood").statistic for t in tables)
    assert_allclose(results.test_independence().iloc[0], [expected, 3, stats.chi2.sf(expected, 3)])


def test_the_robust_score_test_is_close_to_the_likelihood_ratio_near_the_null(data):
    data = pd.concat([data] * 4, ignore_index=True)
    data["simple_b"] = data["simple_b"].sample(frac=1, random_state=1).to_numpy()
    plain = SIMPLE.fit(data, association="x").test_independence()
    design = SIMPLE.fit(data, association="x", strata="stratum").test_independence()
    assert list(design.index) == ["score"] and design["df"].item() == 2
    assert design["statistic"].item() == pytest.approx(plain["statistic"].item(), rel=0.05)


def test_the_robust_score_test_keeps_its_power_and_ignores_an_empty_margin():
    def pvalue(*counts):
        model = RRCrossed.from_counts(*counts, p=0.7, t=0.7)
        return model.fit(cov_type="HC0").test_independence()["pvalue"].item()

    assert pvalue(13, 14, 23, 25) < 0.05 and pvalue(130, 140, 230, 250) < 1e-9
    # Under independence alone a prevalence is 0 here. The likelihood ratio's p-value is 2e-12.
    with pytest.warns(BoundaryWarning):
        assert pvalue(61, 42, 100, 97) < 1e-4
    with pytest.warns(BoundaryWarning):
        assert min(pvalue(8, 12, 12, 88), pvalue(20, 20, 120, 140)) > 0.999


def test_an_association_formula_needs_named_columns(data):
    with pytest.raises(InputError, match="no named columns"):
        RRCrossed(data[CROSSED.outcome].to_numpy(), p=0.7, t=0.7, association="x")


@pytest.mark.filterwarnings("ignore::rrstats.BoundaryWarning")
def test_a_moment_margin_of_zero_is_exact():
    table = RRCrossed.from_counts(5, 16, 21, 33, p=0.7, t=0.7).fit().measures("moment")
    assert table.loc["pi_a", "estimate"] == 0
    assert not np.isfinite(table.loc["b_given_a", "estimate"])
