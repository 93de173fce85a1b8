"""Survey designs: subgroups, certainty strata, finite populations and unequal weights."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from rrstats import LogicalOrPrevalence, RRBinary, RRCrossed, TwoStagePolytomous, simulate
from rrstats.devices import Device, Direct, Forced, Warner
from validation.study import Study, by_estimator, with_intercept

FORCED = Forced(yes=1 / 6, no=1 / 6)
PREVALENCES = by_estimator("prevalence", "mle", "moment")
SLOPES = {"Intercept": -1, "x": 0.6}
AVERAGE = stats.norm.expect(lambda x: expit(-1 + 0.6 * x))


def subgroup(name: str, device: Device, strata: int, units: int) -> Study:
    """Ten strata of four clusters of 40. The subgroup is `units` clusters in each of `strata`."""
    cluster = np.repeat(np.arange(40), 40)
    inside = (cluster // 4 < strata) & (cluster % 4 < units)
    design = {"strata": cluster // 4, "psu": cluster, "weights": 1 + cluster // 4 % 3}

    def fitted(rng: np.random.Generator) -> Any:
        trait = rng.random(len(cluster)) < rng.beta(6, 14, 40)[cluster]
        return RRBinary(device.randomize(trait, rng), device=device, **design).fit()

    def row(estimator: str) -> Callable[[Any], pd.DataFrame]:
        return lambda results: results.prevalence(estimator, inside)[1:].set_axis(["all"])

    title = f"A subgroup in {strata * units} of 40 clusters, {name}"
    estimators = {estimator: row(estimator) for estimator in PREVALENCES}
    return Study(
        f"subgroup-{strata}x{units}-{name.split()[-1]}", title, fitted, estimators, {"all": 0.3}
    )


def certainty() -> Study:
    """Three strata are one unit each, whose people are fixed. Five more have four clusters."""
    cluster = np.append(np.repeat([0, 4, 8], 150), np.repeat(np.arange(12, 32), 25))
    fixed = np.arange(450) % 10 < 4
    weights = np.where(cluster < 12, 2, 1)
    design = {"strata": cluster // 4, "psu": cluster, "weights": weights, "single_psu": "certainty"}

    def fitted(rng: np.random.Generator) -> Any:
        drawn = rng.random(500) < np.repeat(rng.beta(6, 14, 20), 25)
        answers = Warner(0.8).randomize(np.append(fixed, drawn), rng)
        return RRBinary(answers, device=Warner(0.8), **design).fit()

    truth = {"all": (900 * 0.4 + 500 * 0.3) / 1400}
    return Study("certainty", "Three certainty strata", fitted, PREVALENCES, truth)


def whole_frame() -> Study:
    """The rows are two strata's whole populations, of whom a half and a tenth are asked."""
    stratum, trait = np.repeat([0, 1], [400, 1600]), np.arange(2000) % 10
    trait = np.where(stratum == 0, trait < 6, trait < 2)
    design = {"strata": stratum, "population_sizes": {0: 400, 1: 1600}, "fpc": True}

    def fitted(rng: np.random.Generator) -> Any:
        asked = np.append(rng.permutation(400) < 200, rng.permutation(1600) < 160)
        answers = np.where(asked, FORCED.randomize(trait, rng), np.nan)
        return RRBinary(answers, device=FORCED, **design).fit()

    title = "A frame of the whole population"
    return Study("frame", title, fitted, PREVALENCES, {"all": trait.mean()})


def unequal_weights() -> list[Study]:
    """Ten strata of three clusters of 40, which share part of a covariate; lognormal weights."""
    cluster = np.repeat(np.arange(30), 40)

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
        x = 0.6 * rng.normal(size=30)[cluster] + 0.8 * rng.normal(size=1200)
        design = {"weights": rng.lognormal(0, 0.8, 1200), "strata": cluster // 3, "psu": cluster}
        return pd.DataFrame({"x": x}), design

    def binary(rng: np.random.Generator) -> Any:
        people, design = draw(rng)
        answers = simulate.rr_binary(people, SLOPES, device=FORCED, seed=rng)["answer"]
        return RRBinary(answers, with_intercept(people), device=FORCED, **design).fit()

    def logical(rng: np.random.Generator) -> Any:
        people, design = draw(rng)
        seen = simulate.logical_prevalence(
            people, SLOPES, components=["a", "b"], missing=0.2, seed=rng
        )
        return LogicalOrPrevalence(seen[["a", "b"]], with_intercept(people), **design).fit()

    margins = {"a:Intercept": -1, "a:x": 0.6, "b:Intercept": -0.5, "b:x": -0.3}

    def crossed(rng: np.random.Generator) -> Any:
        people, design = draw(rng)
        survey = simulate.rr_crossed(people, margins, p=0.8, t=0.8, seed=rng)[["first", "second"]]
        return RRCrossed(survey, with_intercept(people), p=0.8, t=0.8, **design).fit()

    effects = {"x": 0.35, "x:a[T.1]": 0.3, "x:b[T.1]": 0}

    def subtypes(rng: np.random.Generator) -> Any:
        study = simulate.two_stage_polytomous(
            600, effects, characteristics={"a": 2, "b": 2}, seed=rng
        )
        study = study.sample(frac=1, random_state=rng).reset_index(drop=True)
        options = {"characteristics": study[["a", "b"]], "estimator": "mle", **draw(rng)[1]}
        return TwoStagePolytomous(study["case"], study[["x"]], **options).fit()

    coefficients = {"coefficients": lambda results: results}
    both = coefficients | by_estimator("prevalence", "mle")
    title = "Unequal weights, {}".format
    return [
        Study("weights-binary", title("`RRBinary`"), binary, both, SLOPES | {"all": AVERAGE}),
        Study(
            "weights-logical", title("a logical outcome"), logical, both, SLOPES | {"all": AVERAGE}
        ),
        Study("weights-crossed", title("`RRCrossed`"), crossed, coefficients, margins),
        Study("weights-subtypes", title("subtypes"), subtypes, coefficients, effects),
    ]


def studies() -> list[Study]:
    return [
        subgroup("asked directly", Direct(), 2, 3),
        subgroup("through a device", FORCED, 2, 3),
        subgroup("through a device", FORCED, 1, 3),
        certainty(),
        whole_frame(),
        *unequal_weights(),
    ]
