"""Regressions that are hard on Wald intervals: small samples, strong effects, skewed covariates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from rrstats import (
    LogicalOrPrevalence,
    RRBinary,
    RRCrossed,
    SecondaryOutcome,
    TwoStagePolytomous,
    simulate,
)
from rrstats.devices import Crosswise, Device, Forced
from validation.study import Study, with_intercept
from validation.subtypes import CONTROLS_ALONE, SHAPES, Scenario

FORCED = Forced(yes=1 / 6, no=1 / 6)
SLOPES = {"Intercept": -1, "x": 0.6}
NORMAL, SKEWED = stats.norm(), stats.expon(-1)


def _truth(spread: Any, params: dict[str, float] = SLOPES) -> dict[str, float]:
    return params | {"all": spread.expect(lambda x: expit(params["Intercept"] + params["x"] * x))}


def _defaults(fit: Callable[[Any], Any]) -> dict[str, Callable[[Any], Any]]:
    return {"coefficients": fit, "mle": lambda model: fit(model).prevalence()}


def binary(
    name: str, title: str, device: Device, people: int, spread: Any, rare: bool = False
) -> Study:
    """A rare trait often has no finite maximum, so it is fitted with the penalty too."""
    params = SLOPES | {"Intercept": -2.5} if rare else SLOPES

    def build(rng: np.random.Generator) -> RRBinary:
        x = pd.DataFrame({"x": spread.rvs(people, random_state=rng)})
        answers = simulate.rr_binary(x, params, device=device, seed=rng)["answer"]
        return RRBinary(answers, with_intercept(x), device=device)

    def penalised(model: RRBinary) -> pd.DataFrame:
        results = model.fit(penalty="firth")
        limits = results.conf_int(ci="profile").set_axis(["ci_lower", "ci_upper"], axis=1)
        return limits.assign(estimate=results.params, std_err=results.bse)

    remedies = {"firth": penalised, "moment": lambda model: model.fit().prevalence("moment")}
    estimators = _defaults(RRBinary.fit) | (remedies if rare else {})
    return Study(name, f"{title}, {people:,} people", build, estimators, _truth(spread, params))


def crossed() -> Study:
    margins = {"a:Intercept": -1, "a:x": 0.6, "b:Intercept": -0.5, "b:x": -0.3}

    def fitted(rng: np.random.Generator) -> Any:
        survey = simulate.rr_crossed(250, margins, p=0.8, t=0.8, seed=rng)
        return RRCrossed(
            survey[["first", "second"]], with_intercept(survey[["x"]]), p=0.8, t=0.8
        ).fit()

    estimators = {"coefficients": lambda results: results}
    return Study("small-crossed", "Crossed cards, 250 people", fitted, estimators, margins)


def logical() -> Study:
    def fitted(rng: np.random.Generator) -> Any:
        seen = simulate.logical_prevalence(
            150, SLOPES, components=["a", "b"], missing=0.2, seed=rng
        )
        return LogicalOrPrevalence(seen[["a", "b"]], with_intercept(seen[["x"]])).fit()

    title = "A logical outcome, 150 people"
    return Study("small-logical", title, fitted, _defaults(lambda results: results), _truth(NORMAL))


def secondary() -> Study:
    def fitted(rng: np.random.Generator) -> Any:
        people = pd.DataFrame({"x": SKEWED.rvs(2000, random_state=rng)})
        case = {"Intercept": -2, "x": 0.5}
        cohort = simulate.secondary_outcome(people, SLOPES, case=case, cases=100, seed=rng)
        return SecondaryOutcome(
            cohort["y"], with_intercept(people), sampled_on=cohort["case"]
        ).fit()

    title = "A secondary outcome, 200 sampled, skewed covariate"
    return Study("small-secondary", title, fitted, {"two-phase": lambda results: results}, SLOPES)


def subtypes(name: str, title: str, scenario: Scenario, spread: Any) -> Study:
    """The thesis's three binary characteristics, and its four second-stage parameters."""

    def generate(rng: np.random.Generator) -> pd.DataFrame:
        return simulate.two_stage_polytomous(
            scenario.cases,
            scenario.params,
            characteristics=dict.fromkeys("abc", 2),
            baseline=scenario.baseline,
            covariates=lambda rng, size: pd.DataFrame({"x": spread.rvs(size, random_state=rng)}),
            seed=rng,
        )

    def fit(estimator: str, cov_type: str | None = None) -> Callable[[pd.DataFrame], Any]:
        return lambda study: TwoStagePolytomous(
            study["case"], study[["x"]], characteristics=study[["a", "b", "c"]], estimator=estimator
        ).fit(cov_type=cov_type)

    estimators = {"pcl": fit("pcl"), CONTROLS_ALONE: fit("pcl", "pcl"), "two-stage": fit("mle")}
    return Study(name, f"{title}, {scenario.cases:,} cases", generate, estimators, scenario.params)


def studies() -> list[Study]:
    thesis, strong = Scenario(SHAPES[0], 250), Scenario(SHAPES[0], 1000, strength=2.5)
    return [
        binary("rare-crosswise", "Crosswise, rare trait", Crosswise(0.25), 500, NORMAL, rare=True),
        binary("small-forced", "Forced response", FORCED, 150, NORMAL),
        binary("skewed-forced", "Forced response, skewed covariate", FORCED, 500, SKEWED),
        crossed(),
        logical(),
        secondary(),
        subtypes("subtypes-strong", "Subtypes, strong effects", strong, NORMAL),
        subtypes("subtypes-skewed", "Subtypes, skewed covariate", thesis, stats.expon()),
    ]
