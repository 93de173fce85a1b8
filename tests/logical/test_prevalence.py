"""A logical OR. Appendices are those of Li, Caffo and Scharfstein (2006)."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

from rrstats import BoundaryWarning, InputError, LogicalOrPrevalence, datasets
from tests import shared
from tests.studies import LOGICAL

LIMITS = ["ci_lower", "ci_upper"]


def from_table(counts, **options):
    """Counts by first component (no, yes, missing), then by second."""
    rows = pd.DataFrame(itertools.product([0, 1, np.nan], repeat=2), columns=["a", "b"])
    return LogicalOrPrevalence(rows, freq_weights=np.ravel(counts), **options)


def test_the_sleep_study():
    results = LogicalOrPrevalence.from_formula(
        "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
    ).fit()
    table = results.compare_estimators()
    assert list(table.index) == ["mle", "moment", "complete_case", "all_available"]
    assert_allclose(table["estimate"], [0.549004, 0.549270, 0.548234, 0.549546], atol=5e-7)
    assert_allclose(table["std_err"], 0.007, atol=5e-4)
    assert table["nobs"].tolist() == [5530, 5520, 5494, 5510]
    assert results.llf == pytest.approx(-7025.38241, abs=5e-6)


def test_nhanes_hypertension():
    entry = shared.reference("logical", "nhanes_hypertension")
    people, left = shared.data(entry["data"]), " + ".join(entry["components"])
    results = LogicalOrPrevalence.from_formula(left + " ~ 1", people).fit()
    table = results.compare_estimators()
    assert_allclose(table.loc["mle"].iloc[:2].astype(float), entry["mle"], atol=1e-8)
    for name in ("complete_case", "all_available"):
        assert table.loc[name, "estimate"] == pytest.approx(entry[name], abs=1e-9)
    assert results.llf == pytest.approx(entry["llf"], abs=1e-6)
    by_sex = list(entry["mle_by_female"].values())
    for fit in (results, LogicalOrPrevalence.from_formula(left + " ~ female", people).fit()):
        assert_allclose(fit.prevalence(by="female")["estimate"], by_sex, atol=1e-8)


def test_the_four_variances_are_the_appendices():
    """On a table of exactly the expected counts, each variance is the asymptotic one."""
    pi, gamma, n = np.array([[0.4, 0.1], [0.2, 0.3]]), np.array([[0.1, 0.2], [0.3, 0.4]]), 1000
    counts = np.block(
        [
            [gamma[1, 1] * pi, gamma[1, 0] * pi.sum(1)[:, None]],
            [gamma[0, 1] * pi.sum(0), gamma[0, 0]],
        ]
    )
    table = from_table(n * counts).fit().compare_estimators()
    mu, a, b, ab = 0.6, 0.5, 0.4, 0.3
    see_a, see_b, see_ab = gamma[1].sum(), gamma[:, 1].sum(), gamma[1, 1]
    settled = see_ab + gamma[1, 0] * a + gamma[0, 1] * b
    available = (settled - see_ab * (1 - mu)) / settled
    moment = a * (1 - a) / see_a + b * (1 - b) / see_b + ab * (1 - ab) / see_ab
    moment += 2 * see_ab * (ab - a * b) / (see_a * see_b)
    moment -= 2 * ab * ((1 - a) / see_a + (1 - b) / see_b)
    first, second = np.array([0, 1, 1]), np.array([1, 0, 1])
    information = see_ab * (np.diag(1 / pi.ravel()[1:]) + 1 / pi[0, 0])
    information += gamma[1, 0] * np.outer(first, first) / (a * (1 - a))
    information += gamma[0, 1] * np.outer(second, second) / (b * (1 - b))
    expected = [
        np.linalg.inv(information).sum(),
        moment,
        mu * (1 - mu) / see_ab,
        available * (1 - available) / settled,
    ]
    assert_allclose(table["estimate"], [mu, mu, mu, available])
    assert_allclose(n * table["std_err"] ** 2, expected)


@pytest.mark.parametrize("patterns", [None, "1", "weight"])
def test_with_nothing_missing_the_outcome_is_a_logit(data, patterns):
    results = LOGICAL.fit(data.assign(a=data["true_a"], b=data["true_b"]), patterns=patterns)
    logit = smf.logit("case ~ x + group", data).fit(disp=0)
    assert_allclose(results.params[logit.params.index], logit.params, atol=1e-9)
    assert_allclose(results.bse[logit.params.index], logit.bse, rtol=1e-8)
    assert_allclose(results.odds_ratios()[LIMITS], np.exp(logit.conf_int()), rtol=1e-8)
    ours = results.get_prediction(data[["x", "group"]][:5]).summary_frame()
    assert_allclose(ours, logit.get_prediction(data[:5]).summary_frame(), rtol=1e-7)
    assert_allclose(results.posterior(), data["case"])


def test_the_averaged_prevalence_includes_the_covariates_sampling(data):
    table = LOGICAL.fit(data.assign(a=data["true_a"], b=data["true_b"]), "group").prevalence()
    mean = data["case"].mean()
    assert_allclose(table.iloc[0, :2], [mean, np.sqrt(mean * (1 - mean) / len(data))])


@pytest.mark.parametrize("design", [{}, {"weights": "weight", "psu": "cluster"}])
def test_prevalence_by_level(data, design):
    separate = LOGICAL.fit(data, "1", **design).prevalence(by="group", ci="wald")
    assert_allclose(
        LOGICAL.fit(data, "group", **design).prevalence(by="group"), separate, rtol=1e-7
    )
    west = LOGICAL.fit(data, "1", subset=data["group"] == "west", **design)
    for estimator in ("mle", "moment", "complete_case", "all_available"):
        table = LOGICAL.fit(data, "1", **design).prevalence(estimator, by="group")
        assert_allclose(table.loc["west"], west.prevalence(estimator).iloc[0], rtol=1e-7)
    with pytest.raises(InputError, match="Add that column to the formula"):
        LOGICAL.fit(data, "x").prevalence(by="group")


def test_the_profile_interval():
    counts = np.array([[9, 4, 12], [3, 5, 6], [8, 7, 2]])
    results = from_table(counts).fit()

    def loglike(logits, mu):
        pi = np.append(1 - mu, mu * np.exp([0, *logits]) / np.exp([0, *logits]).sum()).reshape(2, 2)
        return np.sum(counts * np.log(np.block([[pi, pi.sum(1)[:, None]], [pi.sum(0), 1]])))

    for alpha in (0.05, 0.2):
        for limit in results.prevalence(alpha=alpha)[LIMITS].iloc[0]:
            best = -optimize.minimize(lambda at, mu=limit: -loglike(at, mu), [0, 0]).fun
            assert 2 * (results.llf - best) == pytest.approx(stats.chi2.isf(alpha, 1), abs=1e-6)


@pytest.mark.parametrize("everyone", [0, 1])
def test_a_prevalence_on_the_edge(everyone):
    counts = (
        [[0, 10, 0], [10, 20, 0], [0, 0, 5]] if everyone else [[40, 0, 0], [0, 0, 0], [0, 0, 5]]
    )
    with pytest.warns(BoundaryWarning, match=f"the prevalence is {everyone}"):
        results = from_table(counts).fit()
    row, rest = results.prevalence().iloc[0], np.exp(-stats.chi2.isf(0.05, 1) / 80)
    assert results.converged and row["estimate"] == everyone and not results.params.isna().any()
    assert_allclose(row[LIMITS], [rest, 1] if everyone else [0, 1 - rest], rtol=1e-7)
    assert (results.predict() == everyone).all() and "edge" in str(results.summary())
    with pytest.warns(BoundaryWarning):
        weighted = from_table(counts, population_sizes=900).fit()
    with pytest.warns(BoundaryWarning, match="no interval"):
        assert weighted.prevalence()[LIMITS].isna().all(axis=None)


@pytest.mark.parametrize("right", ["1", "x + group"])
@pytest.mark.parametrize("empty", [(0, 1), (1, 1)])
def test_an_empty_pattern_leaves_the_outcome_sound(data, right, empty):
    data = data.assign(a=data["true_a"], b=data["true_b"])
    data = data[(data["a"] != empty[0]) | (data["b"] != empty[1])]
    with pytest.warns(BoundaryWarning, match=rf"pattern\[{empty[0]}{empty[1]}\]") as caught:
        results = LOGICAL.fit(data, right)
    logit = smf.logit(f"case ~ {right}", data).fit(disp=0)
    assert len(caught) == 1 and results.converged
    assert_allclose(results.params[logit.params.index], logit.params, atol=1e-8)
    assert_allclose(results.bse[logit.params.index], logit.bse, rtol=1e-7)
    assert_allclose(
        results.wald_test_terms().table["pvalue"]["Intercept"], logit.pvalues.iloc[0], rtol=1e-6
    )


def test_a_skipped_question_still_identifies_the_prevalence():
    """The second component is asked only of those without the first."""
    with pytest.warns(BoundaryWarning, match="nuisance"):
        row = from_table([[50, 20, 0], [0, 0, 30], [0, 0, 0]]).fit().prevalence().iloc[0]
    assert_allclose(row.iloc[:2], [0.5, 0.05])


@pytest.mark.parametrize("right", ["1", "x"])
def test_components_never_seen_together_are_refused_with_the_bounds(data, right):
    data["a"], data["b"] = (
        data["true_a"].where(data.index < 450),
        data["true_b"].where(data.index >= 450),
    )
    settled = (data["a"].sum() + data["b"].sum()) / 900
    with pytest.raises(InputError, match=f"not identified.*bounds are {settled:.4f} and 1.0000"):
        LOGICAL.fit(data, right)


def test_a_component_that_nobody_observed(data):
    with pytest.raises(InputError, match="'b' is missing in every row"):
        LOGICAL.build(data.assign(b=np.nan))


@pytest.mark.parametrize("right", ["group", "x + group"])
def test_a_component_that_one_group_never_had_measured(data, right):
    data.loc[data["group"] == "west", "b"] = np.nan
    with pytest.raises(InputError, match=r"not identified.*'group\[T.west\]'.*bounds.*patterns="):
        LOGICAL.fit(data, right)
    borrowed = LOGICAL.fit(data, right, patterns="1").prevalence(by="group").loc["west"]
    truth = data.loc[data["group"] == "west", "case"].mean()
    assert borrowed["ci_lower"] < truth < borrowed["ci_upper"]
