"""Case-control plans, against Wang (2024) and the analysis that they plan for."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.stats.power import normal_power

from rrstats import InputError, SecondaryOutcome, planning

COHORT = planning.cohort_table(10_000, 0.17, (-1.4, 0.7))
# Table 2.2: the outcome's intercept, case and interaction coefficients, and the best ratio.
TABLE_2_2 = """
    -2.3 0.182 0.223 4.66    -2.35 0.182 0.511 4.35   -2.36 0.182 0.734 4.13
    -2.36 0.336 0.069 4.62   -2.37 0.336 0.375 4.27   -2.39 0.336 0.580 4.07
    -2.37 0.470 -0.065 4.57  -2.39 0.470 0.223 4.24   -2.41 0.470 0.446 4.02
    -1.515 0.182 0.223 4.89  -1.525 0.182 0.511 4.70  -1.535 0.182 0.734 4.58
    -1.535 0.336 0.069 4.84  -1.545 0.336 0.375 4.64  -1.555 0.336 0.580 4.53
    -1.555 0.470 -0.065 4.81 -1.565 0.470 0.223 4.61  -1.575 0.470 0.446 4.49
"""


def predictor(intercept, exposure, case, both):
    return np.array([0, case, exposure, exposure + case + both]) + intercept


def plan(cohort=COHORT, **options):
    given = {
        "formula": "exposure",
        "sampled_on": "case",
        "target": "exposure",
        "mean": expit(predictor(-1, 0.3, 0.25, 1)),
        "freq_weights": "count",
        "budget": None if "power" in options else 3000,
    }
    return planning.case_control_allocation(cohort=cohort, **given | options)


def test_table_2_1():
    found = plan()
    assert (round(found.ratio, 4), round(found.effect, 5)) == (2.6287, 0.67523)
    assert_allclose(
        [found.variance, found.variance_at([1500, 1500])], [0.009813, 0.01179], atol=5e-7
    )
    others = [found.variance_at({1: cases, 0: 3000 - cases}) for cases in (1000, 750, 600, 2000)]
    assert_allclose(others, [0.00996, 0.00985, 0.01016, 0.01657], atol=1e-5)
    with pytest.warns(UserWarning, match="more people than the stratum 1 holds"):
        assert_allclose(found.variance_at([600, 2400]), 0.02669, atol=1e-5)


def test_table_3_1():
    found = plan(family="poisson", mean=np.exp(predictor(-0.01, 0.05, 0.035, 0.11)))
    assert (round(found.ratio, 4), round(found.effect, 5)) == (2.6391, 0.09346)
    assert round(found.variance, 6) == 0.002167
    others = [found.variance_at([3000 - cases, cases]) for cases in (1500, 1000, 750, 600, 2000)]
    assert np.round(others, 5).tolist() == [0.00261, 0.0022, 0.00217, 0.00224, 0.00366]


def test_table_2_2():
    cohort = planning.cohort_table(18_526, 0.14, (-1.86, 0.397))
    table = np.array(TABLE_2_2.split(), dtype=float).reshape(18, 4)
    ratios = [
        plan(cohort, mean=expit(predictor(first, 0.6, case, both)), budget=25_000, cost=5.4).ratio
        for first, case, both, _ in table
    ]
    assert_allclose(ratios[1:], table[1:, 3], atol=0.01, rtol=0)
    assert round(ratios[0], 2) == 4.68  # Printed as 4.66.


def expected_study(kinds, sizes, outcomes):
    """The data in which every count is at its expectation. `outcomes` pairs values and chances."""
    fraction = kinds["case"].map(sizes / kinds.groupby("case")["count"].sum())
    parts = [(np.nan, 1 - fraction)] + [(y, fraction * chance) for y, chance in outcomes]
    return pd.concat(
        kinds.assign(y=y, count=(kinds["count"] * share).round()) for y, share in parts
    )


@pytest.fixture
def kinds():
    """A vast cohort with a confounder and three strata."""
    table = pd.DataFrame(
        itertools.product([0, 1, 2], [0, 1], ["mild", "none", "severe"]),
        columns=["age", "exposure", "case"],
    )
    table["count"] = (
        1e9 * np.random.default_rng(1).uniform(1, 3, 18) * (1 + table["age"] * table["exposure"])
    )
    table["mean"] = expit(
        -2 + 0.3 * table["exposure"] + 1.5 * table["age"] + (table["case"] == "severe") / 5
    )
    return table


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
@pytest.mark.parametrize(
    ("formula", "propensity"),
    [
        ("exposure + age", None),
        ("exposure + age", "exposure ~ age"),
        ("exposure", "exposure ~ age"),
    ],
)
def test_the_plan_is_what_the_analysis_finds(kinds, family, formula, propensity):
    mean, options = kinds["mean"], {"family": family, "propensity": propensity}
    binary = family == "binomial"
    outcomes = [(1, mean), (0, 1 - mean)] if binary else [(mean - 0.2, 0.5), (mean + 0.2, 0.5)]
    variance = None if binary else 0.04
    found = plan(kinds, formula=formula, mean="mean", variance=variance, budget=2e10, **options)
    model = SecondaryOutcome.from_formula(
        f"y ~ {formula}",
        expected_study(kinds, found.sizes, outcomes),
        sampled_on="case",
        freq_weights="count",
        **options,
    )
    stacked, known = (model.fit(cov_type=way) for way in ("two-phase", "HC0"))
    assert_allclose(found.effect, stacked.params["exposure"], rtol=1e-6)
    assert_allclose(found.variance, stacked.bse["exposure"] ** 2, rtol=2e-3)
    assert np.isnan(found.ratio) and found.sizes.sum() == 2e10
    if propensity is None:
        assert_allclose(found.variance, known.bse["exposure"] ** 2, rtol=1e-6)
    else:
        assert f"{known.bse['exposure'] ** 2:.4g}" in str(found.summary())
        assert (known.bse["exposure"] ** 2 > 1.1 * found.variance) == (formula == "exposure")


def test_a_cautious_plan_says_so():
    cohort = COHORT.assign(count=1e6 * COHORT["count"])
    mean = cohort["case"] * 0.6 + 0.1
    found = plan(cohort, formula="1", target="Intercept", mean=mean, budget=1e9)
    study = expected_study(cohort, found.sizes, [(1, mean), (0, 1 - mean)])
    results = SecondaryOutcome.from_formula("y ~ 1", study, sampled_on="case", freq_weights="count")
    assert f"to {results.fit().bse.iloc[0] ** 2:.4g}, as" in " ".join(str(found.summary()).split())
    assert "cautious" not in str(plan().summary())


def test_rows_and_words_give_the_same_plan():
    table = COHORT.round().assign(mean=expit(predictor(-1, 0.3, 0.25, 1)))
    rows = table.loc[table.index.repeat(table["count"])].reset_index(drop=True)
    rows = rows.assign(
        case=rows["case"].map({0: "control", 1: "case"}), exposure=rows["exposure"] > 0
    )
    found = plan(
        rows, formula="y ~ exposure", mean="mean", freq_weights=None, cost={"case": 4, 0: 1}
    )
    expected = plan(table, cost={0: 1, 1: 4})
    assert found.sizes.index.tolist() == ["control", "case"]
    assert found.sizes.tolist() == expected.sizes.tolist()
    assert_allclose([found.variance, found.ratio], [expected.variance, 2 * plan(table).ratio])


def test_no_stratum_is_overdrawn():
    # The cohort expects 7,794.05 controls and 2,205.95 cases.
    found = plan(budget=9500)
    assert found.sizes.tolist() == [7295, 2205] and round(found.ratio, 3) == 3.307
    everyone = plan(budget=1e6)
    assert everyone.sizes.tolist() == [7794, 2205] and "unspent" in str(everyone.summary())


@pytest.mark.parametrize("cost", [[1, 1], [2, 7.3], [11, 0.4]])
def test_a_power_is_reached_at_the_least_cost(cost):
    found = plan(power=0.9, alpha=0.01, cost=cost)
    assert_allclose(found.power, normal_power(found.effect / found.variance**0.5, 1, 0.01))
    assert 0.9 <= found.power < 0.901
    assert plan(budget=found.cost - 0.01, alpha=0.01, cost=cost).power < 0.9


def test_summary_compares_three_plans():
    found = plan()
    text = " ".join(str(found.summary()).split())
    assert "0 7794 1 2173 1500 2338" in text and "About the plan" in text
    assert "16.8% below that of 1:1 sampling" in text
    # The variance is inversely proportional to the sample, so 1:1 needs 3,604.4 people.
    assert "cost 3,606 to match it. The plan saves 606" in text
    assert "proportional" in found.summary().as_html()


def test_incomplete_rows_are_counted(kinds):
    kinds.loc[0, ["age", "mean"]] = np.nan
    assert "1 with missing age" in str(plan(kinds, formula="exposure + age", mean="mean").summary())
    kinds.loc[kinds["case"] == "mild", "age"] = np.nan
    with pytest.raises(InputError, match="Nobody in the stratum 'mild'"):
        plan(kinds, formula="exposure + age", mean="mean")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 3}, "too small for two people per stratum.* at least 4"),
        ({"budget": -1}, "positive"),
        ({"budget": None}, "budget or power: neither"),
        ({"budget": 100, "power": 0.8}, "budget or power: both"),
        ({"power": 80}, "not a percentage"),
        ({"power": 0.01}, "above alpha"),
        ({"power": 0.8, "mean": 0.3}, r"whole cohort cannot reach.* gives 0\.050"),
        ({"power": 0.8, "mean": [0.3, 0.3, 0.32, 0.32]}, r"it gives 0\.37"),
        ({"alpha": 5}, "alpha is 5"),
        ({"target": "exposed"}, "Did you mean 'exposure'"),
        ({"mean": predictor(-1, 0.3, 0.25, 1)}, "not the link's"),
        ({"mean": [0.1, np.nan, 0.1, 0.1]}, "missing or impossible in 1 row"),
        ({"mean": [0.1, 0.2]}, "mean has 2 rows"),
        ({"mean": [0, 0, 0.2, 0.3]}, "not finite"),
        ({"family": "gaussian"}, "needs variance"),
        ({"variance": 1}, "follows from its mean"),
        ({"family": "poisson", "variance": -1}, "variance is missing or impossible"),
        ({"cost": {0: 1}}, "cost lacks the stratum 1"),
        ({"cost": {0: 1, 1: 1, 2: 1}}, "cost has the stratum 2"),
        ({"cost": 0}, "cost is 0"),
        ({"freq_weights": [0.4, 0.3, 0.2, 0.1]}, "not shares"),
        ({"propensity": "exposure ~ I(2 * exposure)"}, "is 0 or 1"),
        ({"formula": None}, "right-hand side"),
        ({"cohort": np.ones((4, 2))}, "must be a DataFrame"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        plan(**options)


@pytest.mark.parametrize(
    "given", [(0, 0.2, (0, 0)), (100, 17, (0, 0)), (100, 0.2, 1), (100, 0.2, (0, np.nan))]
)
def test_bad_cohort_table(given):
    with pytest.raises(InputError, match=r"size|exposure_prevalence|case_logit"):
        planning.cohort_table(*given)
