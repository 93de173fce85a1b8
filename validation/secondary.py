"""Secondary outcomes: plan a case-control study, run it many times, and compare."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats import SecondaryOutcome, planning, simulate
from validation.published import WANG
from validation.study import Study, tabulate

COHORT, SAMPLE = 10_000, 3_000


@dataclass(frozen=True)
class Scenario:
    """The coefficients of the outcome, of case status and of the exposure; and the analysis.

    Half of the cohort are `old`.
    """

    title: str
    outcome: dict[str, float]
    case: dict[str, float]
    exposure: dict[str, float]
    family: str = "binomial"
    covariates: tuple[str, ...] = ("exposure",)
    propensity: str | None = None
    sample_alone: bool = False

    @cached_property
    def plan(self) -> Any:
        kinds = pd.DataFrame(
            itertools.product([0, 1], repeat=3), columns=["old", "exposure", "case"]
        )

        def predictor(coefficients: dict[str, float]) -> pd.Series:
            columns = kinds.assign(Intercept=1)
            return sum(v * columns[k.split(":")].prod(axis=1) for k, v in coefficients.items())

        exposed = expit((2 * kinds["exposure"] - 1) * predictor(self.exposure))
        ill = expit((2 * kinds["case"] - 1) * predictor(self.case))
        mean = (np.exp if self.family == "poisson" else expit)(predictor(self.outcome))
        return planning.case_control_allocation(
            " + ".join(self.covariates),
            kinds.assign(count=COHORT / 2 * exposed * ill, mean=mean),
            "case",
            "exposure",
            "mean",
            self.family,
            propensity=self.propensity,
            freq_weights="count",
            budget=SAMPLE,
        )

    def cohort(self, sizes: list[int], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of old, exposure, case and y, and their counts."""
        people = simulate.secondary_outcome(
            pd.DataFrame({"old": rng.integers(2, size=COHORT)}),
            self.outcome,
            case=self.case,
            exposure=self.exposure,
            controls=sizes[0],
            cases=sizes[1],
            family=self.family,
            seed=rng,
        )
        return tabulate(people.to_numpy(float))

    def fit(self, cohort: tuple[np.ndarray, np.ndarray]) -> Any:
        rows, count = cohort
        options: dict[str, Any] = {"family": self.family}
        if self.sample_alone:
            options["population_sizes"] = dict(enumerate(np.bincount(rows[:, 2] == 1, count)))
            rows, count = (part[~np.isnan(rows[:, 3])] for part in cohort)
        options |= {"sampled_on": rows[:, 2], "freq_weights": count}
        if self.propensity is None:
            exog = pd.DataFrame({"Intercept": 1.0, "exposure": rows[:, 1]})
            return SecondaryOutcome(rows[:, 3], exog, **options).fit()
        return SecondaryOutcome.from_formula(
            "y ~ " + " + ".join(self.covariates),
            pd.DataFrame(rows, columns=["old", "exposure", "case", "y"]),
            propensity=self.propensity,
            **options,
        ).fit()


_WANG = {"case": {"Intercept": -1.4, "exposure": 0.7}, "exposure": {"Intercept": np.log(17 / 83)}}
_TERMS = ["Intercept", "exposure", "case", "exposure:case"]
_CONFOUNDED = Scenario(
    "Two weights, confounder in the propensity alone",
    {"Intercept": -2, "exposure": 0.3, "case": 0.5, "old": 2.5},
    {"Intercept": -1.4, "exposure": 0.7, "old": 0.3},
    {"Intercept": -2, "old": 1},
    propensity="exposure ~ old",
)
SCENARIOS = {
    "binary": Scenario(
        "Wang, Table 2.1 (binary)", dict(zip(_TERMS, [-1, 0.3, 0.25, 1], strict=True)), **_WANG
    ),
    "count": Scenario(
        "Wang, Table 3.1 (count)",
        dict(zip(_TERMS, [-0.01, 0.05, 0.035, 0.11], strict=True)),
        family="poisson",
        **_WANG,
    ),
    "both": replace(
        _CONFOUNDED, title="Two weights, confounder in both", covariates=("exposure", "old")
    ),
    "propensity": _CONFOUNDED,
    "sample": replace(_CONFOUNDED, title="Two weights, from the sample alone", sample_alone=True),
}


def designs(key: str) -> dict[str, list[int]]:
    """By study, the controls and the cases: at Wang's ratios, or else as planned."""
    if key in WANG:
        cases = [round(SAMPLE / (1 + ratio)) for ratio in WANG[key]]
    else:
        cases = [int(SCENARIOS[key].plan.sizes.iloc[1])]
    return {f"{key}-{count}": [SAMPLE - count, count] for count in cases}


def studies() -> list[Study]:
    return [
        Study(
            name,
            scenario.title,
            lambda rng, scenario=scenario, sizes=sizes: scenario.cohort(sizes, rng),
            {"two-phase": scenario.fit},
            {"exposure": scenario.plan.effect},
        )
        for key, scenario in SCENARIOS.items()
        for name, sizes in designs(key).items()
    ]
