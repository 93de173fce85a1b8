"""Each generator is checked by counting, by a statsmodels fit, and by its own model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit

import rrstats
from rrstats import InputError, planning, simulate
from rrstats.devices import Forced, Warner

SUBTYPES = {"cases": 50, "params": {"x": 0.5}, "characteristics": {"er": 2, "grade": [1, 2, 3]}}
CARDS = {"people": 50, "params": {"pi_a": 0.3, "pi_b": 0.4, "pi_ab": 0.2}, "p": 0.8, "t": 0.7}
ARGUMENTS = {
    "two_stage_polytomous": SUBTYPES,
    "genotypes": {"case": [0, 1] * 20, "variants": 3},
    "rr_binary": {"people": 50, "params": {"x": 1}, "device": Warner(0.7)},
    "rr_crossed": CARDS,
    "rr_simple": CARDS,
    "logical_prevalence": {"people": 50, "params": {"x": 1}, "components": ["a", "b"]},
    "secondary_outcome": {"people": 200, "params": {"x": 1}, "case": 0.3, "cases": 20},
}


def make(name, **changes):
    return getattr(simulate, name)(**{"seed": 0} | ARGUMENTS[name] | changes)


def assert_recovers(results, truth):
    """Parameters that were left out are zero."""
    names = [name for name in results.params.index if not name.startswith("Intercept[")]
    assert set(truth) <= set(names)
    gaps = (results.params[names] - [truth.get(name, 0) for name in names]) / results.bse[names]
    assert gaps.abs().max(skipna=False) < 3.5 and results.bse[list(truth)].max() < 0.15


def assert_shares(values, expected):
    counts = pd.Series(values).value_counts().reindex(list(expected), fill_value=0)
    assert stats.chisquare(counts, len(values) * np.array(list(expected.values()))).pvalue > 0.001


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_seed_or_a_generator(name):
    rng = np.random.default_rng(0)
    first, second, seeded = (pd.DataFrame(make(name, seed=seed)) for seed in (rng, rng, 0))
    assert_frame_equal(first, seeded)
    assert not first.equals(second)


def test_subtypes_follow_the_polytomous_model():
    params = {"x": 0.3, "x:er[T.1]": 0.5, "x:grade": -0.2, "z": 0.4}
    baseline = {"Intercept": -3, "er[T.1]": -0.5, "er[T.1]:grade[T.3]": 1}
    study = make(
        "two_stage_polytomous", cases=6000, controls=4000, params=params, baseline=baseline
    )
    assert study["case"].value_counts().to_dict() == {1: 6000, 0: 4000} and study["x"].is_unique
    state = (3 * study["er"] + study["grade"]).fillna(0)
    fit = sm.MNLogit(state, sm.add_constant(study[["x", "z"]])).fit(disp=0)
    er, grade = np.repeat([0, 1], 3), np.tile([1, 2, 3], 2)
    gaps = fit.params - np.array(
        [er * ((grade == 3) - 0.5), 0.3 + er / 2 - grade / 5, 0.4 + 0 * er]
    )
    # Sampling moves every intercept by the same amount.
    gaps.loc["const"] -= gaps.loc["const"].mean()
    assert (gaps / fit.bse).abs().max(axis=None) < 3.5
    options = {"characteristics": ["er", "grade"], "second_stage": "C(er) + grade"}
    results = rrstats.TwoStagePolytomous.from_formula("case ~ x + z", study, **options).fit()
    params["x:C(er)[T.1.0]"] = params.pop("x:er[T.1]")
    names = {name: name.replace("[T.1]", "[T.1.0]") for name in results.params.index}
    gaps = results.params - [params.get(name, 0) for name in names.values()]
    assert (gaps / results.bse).abs().max() < 3.5


@pytest.mark.parametrize("pool", [False, True])
def test_cases_and_controls_come_from_the_given_population(pool):
    def population(rng, size):
        return pd.DataFrame({"smoker": np.where(np.arange(size) % 4, "no", "yes")})

    study = simulate.two_stage_polytomous(
        8000,
        {"smoker[T.yes]": 1, "smoker[T.yes]:er[T.positive]": 0.5},
        characteristics={"er": ["negative", "positive"]},
        baseline={"Intercept": -2},
        covariates=population(None, 4) if pool else population,
        seed=0,
    )
    odds = np.exp([[-2, -2], [-1, -0.5]]).sum(axis=1)
    for case, chance in enumerate([1 / (1 + odds), odds / (1 + odds)]):
        shares = chance * [0.75, 0.25] / (chance @ [0.75, 0.25])
        assert_shares(study["smoker"][study["case"] == case], {"no": shares[0], "yes": shares[1]})
    model = rrstats.TwoStagePolytomous.from_formula("case ~ smoker", study, characteristics=["er"])
    assert_recovers(model.fit(), {"smoker[T.yes]": 1, "smoker[T.yes]:er[T.positive]": 0.5})


def test_characteristics_are_blanked_at_random():
    missing = {"er": 0.3, "grade": lambda study: expit(study["x"] + study["er"])}
    whole, gappy = (make("two_stage_polytomous", cases=5000, missing=m) for m in (0, missing))
    assert_frame_equal(gappy.fillna(whole), whole)
    assert_shares(gappy["er"][:5000].isna(), {True: 0.3, False: 0.7})
    blank = whole[:5000].assign(blank=gappy["grade"].isna() * 1)
    assert_recovers(smf.logit("blank ~ x + er", blank).fit(disp=0), {"x": 1, "er": 1})


def test_genotypes():
    case = np.arange(20_000) % 2
    variants = simulate.genotypes(case, 3, odds_ratio=1.5, seed=0)
    for copies in variants.T:
        results = smf.logit("case ~ g", pd.DataFrame({"case": case, "g": copies})).fit(disp=0)
        assert abs(results.params["g"] - np.log(1.5)) < 3.5 * results.bse["g"]
        assert_allclose(np.mean(copies[::2] == 2), (copies[::2].mean() / 2) ** 2, atol=0.01)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_one_attribute_with_a_device_for_each_group(link):
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"x": rng.normal(size=20_000), "arm": rng.choice(["one", "two"], 20_000)})
    people.index += 100
    truth = {"Intercept": -0.5, "x": 0.6, "x:arm[T.two]": -0.3}
    options = {"device_by": "arm", "link": link}
    options["device"] = {"one": Forced(yes=0.2, no=0.1), "two": (Warner(0.8), Warner(0.3))}
    survey = simulate.rr_binary(people, truth, seed=0, **options)
    assert_frame_equal(survey[["x", "arm"]], people)
    assert survey["answer2"].isna().equals(people["arm"] == "one")
    assert_shares(survey.query("arm == 'one' and trait == 0")["answer1"], {1: 0.2, 0: 0.8})
    assert_shares(survey.query("arm == 'two' and trait == 1")["answer2"], {1: 0.3, 0: 0.7})
    model = rrstats.RRBinary.from_formula("answer1 + answer2 ~ x * arm", survey, **options)
    assert_recovers(model.fit(), truth)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("rr_simple", [0.2, 0.2, 0.8, 0.8], [0.3, 0.7] * 2),
        ("rr_crossed", [0.2, 0, 1, 0.8], [0.3, 1, 0, 0.7]),
    ],
)
def test_two_attributes_by_their_proportions(name, first, second):
    survey = make(name, people=40_000)
    state = 2 * survey["a"] + survey["b"]
    assert_shares(state, {0: 0.5, 1: 0.2, 2: 0.1, 3: 0.2})
    assert_allclose(survey.groupby(state)[["first", "second"]].mean().T, [first, second], atol=0.02)


@pytest.mark.parametrize("log_or", [-2, 0, 1.5])
def test_two_attributes_by_their_coefficients(log_or):
    truth = {"a:Intercept": -0.5, "a:x": 0.5, "b:x": -0.3, "log_or:Intercept": log_or}
    survey = make("rr_crossed", people=30_000, params=truth, p=0.9, t=0.9)
    model = rrstats.RRCrossed.from_formula("first + second ~ x", survey, p=0.9, t=0.9)
    assert_recovers(model.fit(), truth)


def test_an_extreme_association_keeps_the_margins():
    for log_or, empty in {800: 2, -800: 3}.items():
        params = {"a:Intercept": -1, "log_or:Intercept": log_or}
        survey = make("rr_simple", people=10_000, params=params)
        assert empty not in (2 * survey["a"] + survey["b"]).to_numpy()
        assert_allclose(survey[["a", "b"]].mean(), [expit(-1), 0.5], atol=0.02)


def test_components_by_their_shares():
    shares = {"00": 0.5, "01": 0.3, "11": 0.2}
    people = make("logical_prevalence", people=10_000, params=shares, missing={"b": 0.4})
    assert_shares(people["b"].isna(), {True: 0.4, False: 0.6})
    known = people.dropna()
    assert_shares(2 * known["a"] + known["b"], {0: 0.5, 1: 0.3, 3: 0.2})
    assert known["outcome"].tolist() == known[["a", "b"]].any(axis=1).tolist()


def test_components_by_their_coefficients():
    truth = {"Intercept": -0.4, "x": 0.7, "pattern[010]:Intercept": 0.8, "pattern[111]:x": -0.5}
    options = {"people": 20_000, "params": truth, "components": list("abc"), "rule": "a & (b | ~c)"}
    whole, gappy = (make("logical_prevalence", missing=m, **options) for m in (0, 0.2))
    assert whole["outcome"].tolist() == whole.eval("a == 1 and (b == 1 or c == 0)").tolist()
    assert_recovers(smf.logit("outcome ~ x", whole).fit(disp=0), {"Intercept": -0.4, "x": 0.7})
    model = rrstats.LogicalPrevalence.from_formula("a + b + c ~ x", gappy, rule=options["rule"])
    assert_recovers(model.fit(), truth)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gaussian"])
def test_a_cohort_gives_the_effect_that_was_planned(family):
    params = {"Intercept": -1, "exposure": 0.3, "case": 0.25, "exposure:case": 1}
    logit = {"Intercept": -1.4, "exposure": 0.7}
    cohort = simulate.secondary_outcome(
        50_000,
        params,
        case=logit,
        exposure=0.17,
        cases=8000,
        controls=9000,
        family=family,
        sd=2,
        seed=0,
    )
    assert cohort.groupby("case")["y"].count().tolist() == [9000, 8000]
    assert_recovers(smf.logit("case ~ exposure", cohort).fit(disp=0), logit)
    kind = getattr(sm.families, family.title())()
    glm = smf.glm("y ~ exposure * case", cohort, family=kind).fit()
    assert_recovers(glm, params)
    assert glm.scale == pytest.approx(4 if family == "gaussian" else 1, rel=0.05)

    kinds = planning.cohort_table(50_000, 0.17, (-1.4, 0.7))
    mean = kind.link.inverse(kinds.eval("-1 + 0.3 * exposure + 0.25 * case + exposure * case"))
    margin = (kinds["count"] * mean).groupby(kinds["exposure"]).sum() / [41_500, 8_500]
    intercept, exposed = kind.link(margin.to_numpy())
    model = rrstats.SecondaryOutcome.from_formula(
        "y ~ exposure", cohort, sampled_on="case", family=family
    )
    assert_recovers(model.fit(), {"Intercept": intercept, "exposure": exposed - intercept})


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "two_stage_polytomous",
            {"params": {"x": 1, "x:grde": 1}},
            "Did you mean|no column 'grde'",
        ),
        ("two_stage_polytomous", {"params": {"x": 1, "x:grade[T.4]": 1}}, "no level '4'"),
        ("two_stage_polytomous", {"params": {"er[T.1]": 1}}, "Move it to baseline"),
        ("two_stage_polytomous", {"params": {}}, "empty"),
        ("two_stage_polytomous", {"params": {"x": 500}}, "units"),
        ("two_stage_polytomous", {"baseline": {"Intercept": -30}}, "enough cases"),
        ("two_stage_polytomous", {"baseline": {"Intercept": 30}}, "enough controls"),
        ("two_stage_polytomous", {"characteristics": ["er"]}, "levels or their number"),
        ("two_stage_polytomous", {"characteristics": {"er": [1, 1]}}, "that differ"),
        ("two_stage_polytomous", {"characteristics": {"a": 100, "b": 100}}, "limit"),
        ("two_stage_polytomous", {"covariates": lambda rng, size: rng.random(size)}, "DataFrame"),
        ("two_stage_polytomous", {"missing": 30}, "not a percentage"),
        ("two_stage_polytomous", {"missing": {"ER": 0.1}}, "key 'ER'"),
        ("two_stage_polytomous", {"missing": lambda study: study["x"]}, "from 0 to 1"),
        ("genotypes", {"odds_ratio": 0}, "positive"),
        ("rr_binary", {"people": 0}, "whole number"),
        ("rr_binary", {"people": pd.DataFrame({"x": [1, np.nan]})}, "missing or infinite"),
        ("rr_binary", {"people": pd.DataFrame({"x": ["a", "b"]})}, "Name a level"),
        ("rr_binary", {"people": pd.DataFrame({"x": [1], "answer": [0]})}, "Rename"),
        ("rr_binary", {"params": {"I(x ** 2)": 1}}, "column of your own"),
        ("rr_binary", {"params": {"x": np.inf}}, "finite"),
        ("rr_binary", {"params": 20}, "not a percentage"),
        ("rr_binary", {"device": 0.7}, "rrstats.devices"),
        ("rr_binary", {"device": {0: Warner(0.7)}, "device_by": "arm"}, "column of people"),
        ("rr_binary", {"seed": "one"}, "seed is"),
        ("rr_crossed", {"params": {"pi_a": 0.3, "pi_b": 0.4, "pi_ab": 0.35}}, "from 0 to 0.3"),
        ("rr_crossed", {"params": {"pi_a": 0.3, "pi_b": 0.4}}, "pi_a, pi_b and pi_ab"),
        ("logical_prevalence", {"params": {"00": 0.5, "11": 0.4}}, "sum to 0.9"),
        ("logical_prevalence", {"params": {"00": 1, "x": 0.4}}, "do not mix"),
        ("logical_prevalence", {"params": {"pattern[101]:x": 1}}, "each component"),
        ("logical_prevalence", {"components": "ab"}, "list of 2 to 12"),
        ("secondary_outcome", {"cases": 150, "controls": 10}, r"has \d+ cases, and 150"),
        ("secondary_outcome", {"params": {"exposure": 1}}, "no column 'exposure'"),
    ],
)
def test_bad_input(name, change, message):
    with pytest.raises(InputError, match=message):
        make(name, **change)
