"""Any rule over any components."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from rrstats import BoundaryWarning, InputError, LogicalPrevalence
from rrstats.logical import mcar
from tests import shared
from validation.generate import components

NAMES = list("abcd")
LIMITS = ["ci_lower", "ci_upper"]


def fit(people, right="1", names=NAMES, **options):
    return LogicalPrevalence.from_formula(
        " + ".join(names) + " ~ " + right, people, **options
    ).fit()


def random_rule(rng):
    """Each component once, so that the rule is never constant."""
    parts = ["~" * rng.integers(2) + name for name in rng.permutation(NAMES)]
    while len(parts) > 1:
        joined = f"{'~' * rng.integers(2)}({parts.pop()} {rng.choice(list('&|^'))} {parts.pop()})"
        parts.insert(rng.integers(len(parts) + 1), joined)
    return parts[0]


def evaluate(rule, people):
    return eval(rule, {name: people[name] == 1 for name in NAMES})


@pytest.mark.parametrize("name", ["nhanes_hypertension", "nhanes_metsyn"])
def test_reference_fits(name):
    entry = shared.reference("logical", name)
    people, options = (
        shared.data(entry["data"]),
        {"names": entry["components"], "at_least": entry["at_least"]},
    )
    results = fit(people, **options)
    table = results.compare_estimators()
    assert_allclose(table.loc["mle"].iloc[:2].astype(float), entry["mle"], atol=1e-7)
    for estimator in ("complete_case", "all_available"):
        assert table.loc[estimator, "estimate"] == pytest.approx(entry[estimator], abs=1e-9)
    # The reference is printed to ten digits.
    assert results.llf == pytest.approx(entry["llf"], rel=5e-10)
    cells = results.cell_probabilities(ci="wald")["estimate"]
    assert_allclose(cells[list(entry["cells"])], list(entry["cells"].values()), atol=1e-7)
    by_sex = fit(people, "female", **options).prevalence(by="female")["estimate"]
    assert_allclose(by_sex, list(entry["mle_by_female"].values()), atol=1e-7)


def test_the_metabolic_syndrome_regression_finds_the_higher_edge():
    names = shared.reference("logical", "nhanes_metsyn")["components"]
    with pytest.warns(BoundaryWarning, match="nuisance") as caught:
        results = fit(shared.data("nhanes_metsyn.csv"), "age + female + C(race)", names, at_least=3)
    assert len(caught) == 1 and results.converged and results.llf >= -11200.865
    assert np.isfinite(results.odds_ratios()).all(axis=None)
    assert "pattern[" not in "".join(table.as_text() for table in results.summary().tables)


@pytest.mark.parametrize("seed", range(12))
def test_random_rules(seed):
    rng = np.random.default_rng(seed)
    rule, people = random_rule(rng), components(rng, 4, 1500)
    results = fit(people, "x", rule=rule)
    logit = smf.logit("y ~ x", people.assign(y=evaluate(rule, people) * 1)).fit(disp=0)
    assert_allclose(results.params[:2], logit.params, atol=1e-8)
    assert_allclose(results.bse[:2], logit.bse, rtol=1e-7)
    assert_allclose(results.get_margeff()["std_err"], logit.get_margeff().margeff_se, rtol=1e-6)

    people[NAMES] = people[NAMES].mask(rng.random((1500, 4)) < 0.25)
    for right in ("1", "x"):
        yes, no = (fit(people, right, rule=r).compare_estimators() for r in (rule, f"not ({rule})"))
        assert_allclose(yes["estimate"] + no["estimate"], 1)
        assert_allclose(yes["std_err"], no["std_err"], rtol=1e-7)
        assert_allclose(yes["ci_lower"] + no["ci_upper"], 1)


@pytest.fixture
def people():
    return components(np.random.default_rng(0), 4, 1200, missing=0.25)


def test_words_signs_and_counts_agree(people):
    names = list("abc")
    expected = fit(people, names=names, at_least=2).prevalence()
    people = people.rename(columns={"c": "third one"})
    for rule in (
        'a & b | Q("third one") & (a ^ b)',
        'not (not a or not b) or (a or b) and Q("third one")',
    ):
        assert_allclose(
            fit(people, names=["a", "b", 'Q("third one")'], rule=rule).prevalence(), expected
        )
    computed = fit(people, names=["I(a > 0)", "b"], rule="I(a>0) & b").prevalence()
    assert_allclose(computed, fit(people, names=["a", "b"], at_least=2).prevalence())


def test_the_simple_estimators_and_the_bounds(people):
    results = fit(people, rule="a & (b | ~c)")
    table = results.compare_estimators()
    a, b, c = (people[name] for name in "abc")
    # a (1 - c + b c), each product from the rows that observe it.
    terms = [a, -a * c, a * b * c]
    influence = sum(((term - term.mean()) / term.count()).fillna(0) for term in terms)
    assert_allclose(
        table.loc["moment"].iloc[:2].astype(float),
        [sum(t.mean() for t in terms), np.linalg.norm(influence)],
    )
    outcome = a.astype("boolean") & (b.astype("boolean") | ~c.astype("boolean"))
    complete = outcome[people[NAMES].notna().all(axis=1)]
    for name, known in {"complete_case": complete, "all_available": outcome.dropna()}.items():
        assert_allclose(
            table.loc[name, ["estimate", "std_err", "nobs"]].astype(float),
            [known.mean(), known.std(ddof=0) / len(known) ** 0.5, len(known)],
        )
    assert table.index[table["biased"]].tolist() == ["all_available"]
    assert_allclose(
        results.prevalence_bounds(), [outcome.fillna(False).mean(), outcome.fillna(True).mean()]
    )
    patterns = results.missing_patterns()
    assert (
        patterns.set_index(NAMES)["nobs"].to_dict() == people[NAMES].isna().value_counts().to_dict()
    )
    assert patterns["unsettled"].sum() == outcome.isna().sum()


@pytest.mark.parametrize(
    ("right", "ci"), [("1", None), ("1", "wald"), ("x", None), ("x", "profile")]
)
def test_a_cell_is_the_prevalence_of_its_own_rule(people, right, ci):
    results = fit(people, right, names=list("abc"), rule="a & ~b & c")
    cells = results.cell_probabilities(ci=ci)
    assert list(cells.index) == ["".join(bits) for bits in itertools.product("01", repeat=3)]
    assert_allclose(cells.loc["101"], results.prevalence(ci=ci).iloc[0], rtol=1e-6)
    assert_allclose(cells["estimate"].sum(), 1)


def test_the_profile_of_complete_data_is_binomial():
    people = components(np.random.default_rng(0), 2, 200)
    yes = (people["a"] * people["b"]).sum()
    results = fit(people, names=["a", "b"], at_least=2)

    def relative(share):
        return stats.binom.pmf(yes, 200, share) / stats.binom.pmf(yes, 200, yes / 200)

    profile = results.profile()
    assert_allclose(profile.curve["likelihood"], relative(profile.curve["prevalence"]), rtol=1e-6)
    assert_allclose(
        relative(profile.intervals.loc[["1/8", "1/16"], LIMITS]),
        [[1 / 8] * 2, [1 / 16] * 2],
        rtol=1e-6,
    )
    assert_allclose(profile.intervals.loc["95%", LIMITS], results.prevalence()[LIMITS].iloc[0])


def test_many_sparse_components():
    people = components(np.random.default_rng(0), 9, 1500, missing=0.15)
    with pytest.warns(BoundaryWarning) as caught:
        results = fit(people, names=list("abcdefghi"), at_least=4)
    table = results.compare_estimators()
    assert len(caught) == 1 and results.converged
    assert table.loc["mle", "std_err"] < table.loc["complete_case", "std_err"]
    assert abs(table["estimate"].iloc[0] - table["estimate"].iloc[2]) < 2 * table["std_err"].iloc[2]
    wald = results.prevalence(ci="wald")
    assert_allclose(table[LIMITS].iloc[0], wald[LIMITS].iloc[0], atol=0.1 * wald["std_err"].item())


def test_mcar_with_one_incomplete_component_is_the_g_test():
    people = components(np.random.default_rng(0), 2, 500)
    people["b"] = people["b"].mask(people["x"] > 0.5)
    expected = stats.chi2_contingency(
        pd.crosstab(people["a"], people["b"].isna()), False, "log-likelihood"
    )
    for right in ("1", "x"):
        table = fit(people, right, names=["a", "b"], at_least=1).test_mcar()
        assert_allclose(
            table.loc["chi-square"], [expected.statistic, 1, expected.pvalue], rtol=1e-7
        )
    assert fit(people.dropna(), names=["a", "b"], at_least=1).test_mcar()["df"].item() == 0


def test_the_mcar_bootstrap_is_seeded_and_counts_as_full_fits_would(people, monkeypatch):
    results = fit(people, at_least=2)
    table = results.test_mcar(199)
    assert list(table.index) == ["bootstrap"] and table["df"].item() == 3**4 - 2**4 - 15
    assert table.equals(results.test_mcar(199)) and not table.equals(results.test_mcar(199, seed=1))

    def count_by_fitting(lines, counts, start, threshold):
        cells = np.tile(start[:, None], len(threshold))
        for _ in range(300):
            cells *= lines.T @ (counts / (lines @ cells)) / counts.sum(axis=0)
        return np.sum((counts * np.log(lines @ cells)).sum(axis=0) <= threshold)

    monkeypatch.setattr(mcar, "_count_poor_fits", count_by_fitting)
    assert table.equals(results.test_mcar(199))
    with pytest.raises(InputError, match="survey-weighted"):
        fit(people, at_least=2, population_sizes=9000).test_mcar()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either rule"),
        ({"rule": "a", "at_least": 1}, "not both"),
        ({"rule": "a & x"}, "names 'x'"),
        ({"rule": "a & print(b)"}, "calls a function"),
        ({"rule": "a + b"}, "has something else"),
        ({"rule": "a.real"}, "has something else"),
        ({"rule": "a and b | c"}, "Add brackets"),
        ({"rule": "not a & b"}, "Add brackets"),
        ({"rule": "a &"}, "cannot be read"),
        ({"rule": "a | ~a"}, "always true"),
        ({"rule": "b ^ b"}, "always false"),
        ({"rule": "a | " * 250 + "b"}, "1,000 characters"),
        ({"rule": "~" * 999 + "a"}, "nested too deeply"),
        ({"at_least": 0}, "from 1 to 4"),
        ({"at_least": 5}, "from 1 to 4"),
        ({"at_least": 1.5}, "whole number"),
    ],
)
def test_bad_rules(people, options, message):
    with pytest.raises(InputError, match=message):
        fit(people, **options)


def test_too_many_components():
    with pytest.raises(InputError, match="2 to 12"):
        LogicalPrevalence(np.zeros((5, 40)), at_least=2)
