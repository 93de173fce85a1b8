"""Randomized response: the surveys of both papers, and harder designs."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit

from rrstats import RRBinary, RRCrossed, datasets, simulate
from rrstats.devices import Forced, Warner
from validation.study import Study, by_estimator, tabulate

CARDS = {"p": 0.7, "t": 0.7}
FORCED, WARNER = Forced(yes=0.3, no=0), Warner(0.7)
MIXED = {"I": {1: FORCED, 0: (WARNER, WARNER)}, "II": {1: FORCED, 0: FORCED}}
PREVALENCES = by_estimator("prevalence", "mle", "moment")


def smoking_survey() -> pd.DataFrame:
    counts = datasets.smoking_drinking()["count"]
    return RRCrossed.from_counts(*counts, **CARDS).fit().measures("moment")


def crossed(respondents: int) -> Study:
    truth = smoking_survey()["estimate"]
    proportions = truth[["pi_a", "pi_b", "pi_ab"]].to_dict()

    def fitted(rng: np.random.Generator) -> Any:
        survey = simulate.rr_crossed(respondents, proportions, **CARDS, seed=rng)
        answers, counts = tabulate(survey.to_numpy(float)[:, -2:])
        return RRCrossed(answers, freq_weights=counts, **CARDS).fit()

    return Study(
        f"crossed-{respondents}",
        f"Crossed model, {respondents:,} respondents",
        fitted,
        by_estimator("measures", "mle", "moment"),
        truth,
    )


def crossed_regression() -> Study:
    """A strong association, so that its estimate is often infinite."""
    margins = {"a:Intercept": -1, "a:x": 0.5, "b:Intercept": -0.5, "b:x": -0.3}
    # The margins cross at x = 0.625, which is where a sharp likelihood could mislead.
    contrasts = np.vstack([np.eye(4, 5), [1, 0.625, -1, -0.625, 0]])
    truth = margins | {"gap": 0}

    def fit(survey: pd.DataFrame) -> pd.DataFrame:
        x = survey["x"].to_numpy()
        answers = survey[["first", "second"]].to_numpy()
        results = RRCrossed(answers, np.column_stack([x**0, x]), **CARDS).fit()
        test = results.t_test(contrasts)
        values = np.column_stack([test.effect, test.sd, test.conf_int()])
        return pd.DataFrame(values, list(truth), ["estimate", "std_err", "ci_lower", "ci_upper"])

    return Study(
        "crossed-regression",
        "Crossed model with a covariate",
        lambda rng: simulate.rr_crossed(500, margins | {"log_or:Intercept": 5}, **CARDS, seed=rng),
        {"mle": fit},
        truth,
    )


def published_strata(model: str) -> pd.DataFrame:
    """Each stratum's population, respondents, share on the first device, and mean score."""
    rows = datasets.stratified_survey().query("model == @model")
    twice = (rows["innocuous"] == 0) & (model == "I")
    yes_if_not, gap = 0.3, np.where(twice, 0.4, 0.7)
    people = rows["asked"] / np.where(twice, 2, 1)
    score = (rows["yes"] / rows["asked"] - yes_if_not) / gap
    sums = (
        pd.DataFrame(
            {
                "people": people,
                "innocuous": people * rows["innocuous"],
                "prevalence": people * score,
            }
        )
        .groupby([rows["marital"], rows["population"]], sort=False)
        .sum()
    )
    sums[["innocuous", "prevalence"]] /= sums[["people"]].to_numpy()
    return sums.reset_index("population")


def stratified(model: str) -> Study:
    strata = published_strata(model)
    stratum = np.repeat(np.arange(len(strata)), strata["people"].astype(int))
    share, prevalence = strata[["innocuous", "prevalence"]].to_numpy()[stratum].T
    log_odds, sizes = np.log(prevalence / (1 - prevalence)), dict(enumerate(strata["population"]))

    def fitted(rng: np.random.Generator) -> Any:
        innocuous = rng.binomial(1, share)
        people = pd.DataFrame({"log_odds": log_odds, "innocuous": innocuous})
        survey = simulate.rr_binary(
            people, {"log_odds": 1}, device=MIXED[model], device_by="innocuous", seed=rng
        )
        return RRBinary(
            survey.to_numpy()[:, 3:],
            device=MIXED[model],
            device_by=innocuous,
            strata=stratum,
            population_sizes=sizes,
        ).fit()

    truth = np.average(strata["prevalence"], weights=strata["population"])
    return Study(f"model-{model}", f"Stratified Model {model}", fitted, PREVALENCES, {"all": truth})


def clustered() -> list[Study]:
    """Four strata of eight clusters of 30, weighted unequally."""
    stratum, cluster = np.repeat(np.arange(4), 240), np.repeat(np.arange(32), 30)
    shares, weight = np.array([0.15, 0.25, 0.35, 0.45]), np.array([4, 1, 2, 3])
    truth, mean = np.average(shares, weights=weight), np.repeat(shares, 8)
    design = {"weights": weight[stratum], "strata": stratum, "psu": cluster}

    def people(rng: np.random.Generator) -> pd.DataFrame:
        log_odds = np.log(rng.gamma(15 * mean) / rng.gamma(15 * (1 - mean)))
        return pd.DataFrame({"log_odds": log_odds[cluster], "innocuous": rng.integers(2, size=960)})

    def mixed(rng: np.random.Generator) -> Any:
        survey = simulate.rr_binary(
            people(rng), {"log_odds": 1}, device=MIXED["I"], device_by="innocuous", seed=rng
        ).to_numpy()
        return RRBinary(survey[:, 3:], device=MIXED["I"], device_by=survey[:, 1], **design).fit()

    def pair(rng: np.random.Generator) -> Any:
        params = {"a:log_odds": 1, "b:Intercept": np.log(0.4 / 0.6)}
        survey = simulate.rr_crossed(people(rng), params, **CARDS, seed=rng)
        return RRCrossed(survey.to_numpy()[:, -2:], **CARDS, **design).fit()

    def rejects(results: Any) -> dict[str, bool]:
        return {"rejected": results.test_independence()["pvalue"].item() < 0.05}

    return [
        Study("clustered-mixed", "Clusters, mixed devices", mixed, PREVALENCES, {"all": truth}),
        Study(
            "clustered-crossed",
            "Clusters, crossed model",
            pair,
            {"mle": lambda results: results.measures(), "test": rejects},
            {"pi_a": truth, "pi_b": 0.4, "pi_ab": 0.4 * truth, "rejected": 0.05},
        ),
    ]


def finite_population() -> Study:
    """Half of each of two strata is sampled."""
    population = [np.arange(600) < 120, np.arange(400) < 200]
    design = {"strata": np.repeat([0, 1], [300, 200]), "population_sizes": {0: 600, 1: 400}}
    device = Forced(yes=0.15, no=0.05)

    def fitted(rng: np.random.Generator) -> Any:
        trait = np.concatenate([rng.permutation(each)[: len(each) // 2] for each in population])
        return RRBinary(device.randomize(trait, rng), device=device, fpc=True, **design).fit()

    return Study("fpc", "Half of a population, with `fpc`", fitted, PREVALENCES, {"all": 0.32})


def weak_regression() -> Study:
    """Each fit is set against 20 searches by SciPy, from random starts."""

    def generate(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        params = {"Intercept": -1, "x1": 0.5, "x2": -0.5}
        return simulate.rr_binary(1000, params, device=WARNER, seed=rng), rng.normal(0, 2, (20, 3))

    def compare(drawn: tuple[pd.DataFrame, np.ndarray]) -> dict[str, bool]:
        survey, starts = drawn
        x = np.column_stack([np.ones(len(survey)), survey["x1"], survey["x2"]])
        answers = survey["answer"].to_numpy()
        slope = 0.4 * (2 * answers - 1)

        def cost(beta: np.ndarray) -> tuple[float, np.ndarray]:
            trait = expit(x @ beta)
            chance = 0.5 + slope * (trait - 0.5)
            return -np.log(chance).sum(), -(slope * trait * (1 - trait) / chance) @ x

        with warnings.catch_warnings(action="ignore"):
            best = -min(optimize.minimize(cost, start, jac=True).fun for start in starts)
        return {"best": RRBinary(answers, x, device=WARNER).fit().llf > best - 1e-6}

    return Study("weak", "A weak device", generate, {"mle": compare}, {"best": 1}, 200)


def studies() -> list[Study]:
    return [
        crossed(75),
        crossed(1000),
        crossed_regression(),
        stratified("I"),
        stratified("II"),
        *clustered(),
        finite_population(),
        weak_regression(),
    ]
