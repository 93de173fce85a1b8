"""One seeded frame that every model can be fitted to."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import rrstats

DIE = rrstats.devices.ForcedCategories([0.1, 0.05, 0.1])


def survey(rows=900, seed=0):
    """Thousands of tests take the usual frame, so it is drawn once."""
    return _usual().copy() if (rows, seed) == (900, 0) else _draw(rows, seed)


@cache
def _usual():
    return _draw(900, 0)


def _draw(rows, seed):
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=rows), rng.choice(["north", "south", "west"], rows)
    a = rng.random(rows) < expit(-0.4 + 0.6 * x)
    b = rng.random(rows) < expit(-0.6 - 0.4 * x + a + 0.3 * (group == "west"))
    case = a | b

    def blank(values, chance):
        return np.where(rng.random(rows) < chance, np.nan, values)

    def card(first, second):
        return blank(np.where(rng.random(rows) < 0.85, first, second), 0.03)

    frame = pd.DataFrame(
        {
            "x": x,
            "group": group,
            "true_a": a.astype(int),
            "true_b": b.astype(int),
            "a": blank(a, 0.2),
            "b": blank(b, 0.2),
            "simple_a": card(a, ~a),
            "simple_b": card(b, ~b),
            "crossed_a": card(a, ~b),
            "crossed_b": card(b, ~a),
            "answer": np.where(rng.random(rows) < 0.8, a, rng.random(rows) < 0.5).astype(float),
            "case": case.astype(int),
            "er": np.where(case, a, np.nan),
            "grade": np.where(case, rng.integers(1, 4, rows), np.nan),
            "count": rng.integers(0, 4, rows),
            "weight": rng.uniform(1, 4, rows),
            "stratum": rng.integers(4, size=rows),
            "cluster": rng.integers(12, size=rows),
        }
    )
    frame.loc[frame["simple_a"].isna(), "simple_b"] = 0.0
    frame.loc[frame["crossed_a"].isna(), "crossed_b"] = 0.0
    # A secondary outcome, measured on the cases and on every other control.
    frame["measured"] = np.where(case | (frame.index % 2 == 0), frame["answer"], np.nan)
    # Two arms, in which a fifth say no regardless; and classes whose members share an intercept.
    frame["p"] = np.where(rng.random(rows) < 0.5, 0.95, 0.3)
    following = a | (rng.random(rows) > frame["p"])
    frame["strayed"] = following * (rng.random(rows) < 0.8) * 1.0
    frame["room"] = rng.integers(max(rows // 15, 2), size=rows)
    shared = rng.normal(size=rows)[frame["room"]]
    trait = rng.random(rows) < expit(-0.4 + 0.6 * x + shared)
    frame["grouped"] = np.where(rng.random(rows) < 0.8, trait, rng.random(rows) < 0.5) * 1.0
    # A list of three control statements; three categories; an amount; and an outcome of the trait.
    frame["treated"] = rng.integers(2, size=rows)
    frame["held"] = rng.binomial(3, expit(0.2 * x)) + frame["treated"] * a * 1.0
    frame["often"] = DIE.randomize(a * 1 + b, rng) * 1.0
    frame["amount"] = (5 + x + 2 * b + rng.normal(size=rows)) * rng.uniform(1, 3, rows)
    frame["ill"] = (rng.random(rows) < expit(-0.7 + 1.2 * a + 0.3 * x)) * 1.0
    frame["score"] = 10 + 2 * a + x + rng.normal(size=rows)
    # Follow-up with ties; and sets of three, of which the first is the case.
    frame["time"] = np.ceil(40 * rng.exponential(size=rows) * np.exp(-0.3 * x)) / 10
    frame["set"] = frame.index // 3
    frame["first"] = (frame.index % 3 == 0) * 1
    frame["sick"], frame["marker"], frame["stage"] = 1, a * 1, rng.integers(1, 4, rows)
    frame["kind"] = np.where(frame["first"], a, np.nan)
    return frame


@dataclass
class Family:
    name: str
    model: type
    outcome: list
    table: str
    options: dict = field(default_factory=dict)
    is_yes_no: bool = True

    def __str__(self):
        return self.name

    def formula(self, right="x + group"):
        return " + ".join(self.outcome) + " ~ " + right + " + answer" * ("trait" in self.options)

    def build(self, data, right="x + group", **options):
        if "matched" in self.options and "freq_weights" in options:
            pytest.skip("Matched sets take no weights.")
        return self.model.from_formula(self.formula(right), data, **self.options | options)

    def fit(self, data, right="x + group", **options):
        return self.build(data, right, **options).fit()

    def fit_only(self, data, rows, right="x + group", **options):
        """Without the other rows, unless they count towards a cohort's size."""
        if "sampled_on" in self.options:
            return self.fit(data, right, subset=np.asarray(rows), **options)
        return self.fit(data[rows], right, **options)

    def by_row(self, data):
        """The options, with arrays in place of column names."""
        named = {"characteristics", "sampled_on", "random_intercept", "treatment", "trait"}
        named = (named | {"status", "matched"}) & set(self.options)
        arrays = {name: data[self.options[name]].to_numpy() for name in named}
        if "noncompliance" in self.options:
            arrays["device"] = rrstats.devices.Mangat(data["p"].to_numpy())
        return self.options | arrays

    def headline(self, results):
        return getattr(results, self.table)()[["estimate", "std_err", "ci_lower", "ci_upper"]]

    def assert_same(self, ours, theirs, rtol=1e-7):
        assert ours.nobs == theirs.nobs
        assert_allclose(ours.params, theirs.params, rtol=rtol, atol=1e-9)
        assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=rtol, atol=1e-9)
        assert_allclose(self.headline(ours), self.headline(theirs), rtol=10 * rtol, atol=1e-8)


CARDS = {"p": 0.85, "t": 0.85}
TUMOURS = {"characteristics": ["er", "grade"]}
PCL = Family("pcl", rrstats.TwoStagePolytomous, ["case"], "subtype_effects", TUMOURS)
MLE = Family("mle", PCL.model, ["case"], "subtype_effects", TUMOURS | {"estimator": "mle"})
SIMPLE = Family("simple", rrstats.RRSimple, ["simple_a", "simple_b"], "measures", CARDS)
CROSSED = Family("crossed", rrstats.RRCrossed, ["crossed_a", "crossed_b"], "measures", CARDS)
LOGICAL = Family("logical", rrstats.LogicalOrPrevalence, ["a", "b"], "prevalence")
FORCED = {"device": rrstats.devices.Forced(yes=0.1, no=0.1)}
BINARY = Family("binary", rrstats.RRBinary, ["answer"], "prevalence", FORCED)
# Those that can be fitted without covariates, those with a true likelihood, and those with PCL.
PROPORTIONS = [SIMPLE, CROSSED, BINARY, LOGICAL]
LIKELIHOODS = [MLE, *PROPORTIONS]
FAMILIES = [PCL, *LIKELIHOODS]
RULE = Family("rule", rrstats.LogicalPrevalence, ["a", "b"], "prevalence", {"at_least": 2})
SAMPLED = {"sampled_on": "case"}
SECONDARY = Family("secondary", rrstats.SecondaryOutcome, ["measured"], "odds_ratios", SAMPLED)
SAYING_NO = {"device": rrstats.devices.Mangat("p"), "noncompliance": "no"}
STRAYING = Family("straying", rrstats.RRBinary, ["strayed"], "compliance", SAYING_NO)
ROOMS = FORCED | {"random_intercept": "room"}
GROUPED = Family("grouped", rrstats.RRBinary, ["grouped"], "prevalence", ROOMS)
LISTS = {"treatment": "treated", "items": 3}
LIST = Family("list", rrstats.ListExperiment, ["held"], "prevalence", LISTS, False)
LIST_MLE = replace(LIST, name="list-mle", options=LISTS | {"estimator": "mle"})
MULTINOMIAL = Family(
    "multinomial", rrstats.RRCategorical, ["often"], "prevalence", {"device": DIE}, False
)
ORDINAL = replace(MULTINOMIAL, name="ordinal", options={"device": DIE, "ordered": True})
SCRAMBLED = {"device": rrstats.devices.Scrambled(multiply=(2, 3**-0.5))}
NUMERIC = Family("numeric", rrstats.RRNumeric, ["amount"], "mean", SCRAMBLED, False)
TRAIT = FORCED | {"trait": "answer"}
PREDICTOR = Family("predictor", rrstats.RRPredictor, ["ill"], "prevalence", TRAIT)
GAUSSIAN = Family(
    "gaussian", PREDICTOR.model, ["score"], "prevalence", TRAIT | {"family": "gaussian"}, False
)
LEAST_SQUARES = [LIST, NUMERIC]
QUESTIONS = [*LEAST_SQUARES, LIST_MLE, MULTINOMIAL, ORDINAL, PREDICTOR, GAUSSIAN]
COX = Family(
    "cox", rrstats.TwoStageCox, ["time"], "subtype_effects", TUMOURS | {"status": "case"}, False
)
MATCHED = replace(
    PCL, name="matched", outcome=["first"], options={"characteristics": ["kind"], "matched": "set"}
)
SERIES = {"characteristics": ["marker", "stage"], "estimator": "case-only"}
CASE_ONLY = replace(PCL, name="case-only", outcome=["sick"], options=SERIES, is_yes_no=False)
SUBTYPE_DESIGNS = [COX, MATCHED, CASE_ONLY]
EVERY_MODEL = [*FAMILIES, RULE, SECONDARY, STRAYING, GROUPED, *QUESTIONS, *SUBTYPE_DESIGNS]
# Reading is shared, so its tests leave out a model that reads its rows as another does.
EVERY_READER = [
    PCL,
    CROSSED,
    BINARY,
    LOGICAL,
    SECONDARY,
    *LEAST_SQUARES,
    MULTINOMIAL,
    PREDICTOR,
    COX,
]
