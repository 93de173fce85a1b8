"""Plan a case-control study, run it many times, and compare: `python -m validation.secondary`.

Every replicate draws a new cohort, samples the planned numbers from it, and fits
`SecondaryOutcome`. People are held as counts of each kind, which gives the same fit as their rows.
"""

import argparse
import itertools
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats import SecondaryOutcome, planning

COHORT, SAMPLE, SEED = 10_000, 3_000, 2024


@dataclass(frozen=True)
class Scenario:
    """`kinds` has the expected `count` of each kind of person, and their outcome's `mean`."""

    kinds: pd.DataFrame
    formula: str = "exposure"
    family: str = "binomial"
    propensity: str | None = None
    sample_alone: bool = False

    def plan(self) -> Any:
        return planning.case_control_allocation(
            self.formula,
            self.kinds,
            "case",
            "exposure",
            "mean",
            self.family,
            propensity=self.propensity,
            freq_weights="count",
            budget=SAMPLE,
        )

    def simulate(self, sizes: list[int], rng: np.random.Generator) -> pd.DataFrame:
        """One cohort, with `y` blank for those who were not sampled."""
        kinds = self.kinds
        people = rng.multinomial(COHORT, kinds["count"] / kinds["count"].sum())
        sampled = np.zeros_like(people)
        for stratum, size in enumerate(sizes):
            members = (kinds["case"] == stratum).to_numpy()
            sampled[members] = rng.multivariate_hypergeometric(people[members], size)
        kind = np.repeat(np.arange(len(kinds)), sampled)
        mean = kinds["mean"].to_numpy()[kind]
        y = rng.poisson(mean) if self.family == "poisson" else rng.binomial(1, mean)
        (kind, y), count = np.unique([kind, y], axis=1, return_counts=True)
        return kinds.iloc[np.append(kind, np.arange(len(kinds)))].assign(
            y=np.append(y, np.full(len(kinds), np.nan)), count=np.append(count, people - sampled)
        )

    def analyse(self, cohort: pd.DataFrame) -> list[float]:
        """The exposure's estimate, standard error and interval."""
        sizes = cohort.groupby("case")["count"].sum() if self.sample_alone else None
        results = SecondaryOutcome.from_formula(
            f"y ~ {self.formula}",
            cohort.dropna() if self.sample_alone else cohort,
            sampled_on="case",
            family=self.family,
            propensity=self.propensity,
            freq_weights="count",
            population_sizes=sizes,
        ).fit()
        limits = results.conf_int().loc["exposure"]
        return [results.params["exposure"], results.bse["exposure"], *limits]


def scenarios() -> dict[str, Scenario]:
    """Wang's Tables 2.1 and 3.1, and a cohort with a strong yes/no confounder."""
    plain = planning.cohort_table(COHORT, 0.17, (-1.4, 0.7))
    binary = expit(plain.eval("-1 + 0.3 * exposure + 0.25 * case + exposure * case"))
    count = np.exp(plain.eval("-0.01 + 0.05 * exposure + 0.035 * case + 0.11 * exposure * case"))

    kinds = pd.DataFrame(itertools.product([0, 1], repeat=3), columns=["old", "exposure", "case"])
    exposed = expit(kinds.eval("(2 * exposure - 1) * (-2 + old)"))
    ill = expit(kinds.eval("(2 * case - 1) * (-1.4 + 0.7 * exposure + 0.3 * old)"))
    kinds["count"] = COHORT * 0.5 * exposed * ill
    kinds["mean"] = expit(kinds.eval("-2 + 0.3 * exposure + 0.5 * case + 2.5 * old"))
    weighted: dict[str, Any] = {"propensity": "exposure ~ old"}
    return {
        "binary": Scenario(plain.assign(mean=binary)),
        "count": Scenario(plain.assign(mean=count), family="poisson"),
        "doubly, confounder in both": Scenario(kinds, "exposure + old", **weighted),
        "doubly, in the propensity alone": Scenario(kinds, **weighted),
        "the same, without the cohort": Scenario(kinds, sample_alone=True, **weighted),
    }


def run(
    scenario: Scenario, sizes: list[int], replicates: int, rng: np.random.Generator
) -> dict[str, float]:
    plan = scenario.plan()
    fits = [scenario.analyse(scenario.simulate(sizes, rng)) for _ in range(replicates)]
    estimate, error, lower, upper = np.transpose(fits)
    # A plan fits the propensity to the cohort, so it does not speak for the sample alone.
    planned = np.nan if scenario.sample_alone else plan.variance_at(sizes)
    return {
        "planned": planned,
        "simulated": estimate.var(ddof=1),
        "ratio": planned / estimate.var(ddof=1),
        "estimated": np.mean(error**2),
        "coverage": np.mean((lower <= plan.effect) & (plan.effect <= upper)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    replicates, rows = parser.parse_args().replicates, {}
    for number, (name, scenario) in enumerate(scenarios().items()):
        for design, sizes in enumerate([scenario.plan().sizes.tolist(), [SAMPLE // 2] * 2]):
            rng = np.random.default_rng([SEED, number, design])
            rows[name, "{}:{}".format(*sizes)] = run(scenario, sizes, replicates, rng)
    table = pd.DataFrame(rows).T.rename_axis(["scenario", "controls:cases"])
    print(f"{replicates:,} replicates\n{table.to_string(float_format='{:.4g}'.format)}")
    missed = ((table["ratio"] - 1).abs() > 0.1) | ~table["coverage"].between(0.93, 0.97)
    print(f"Outside 10% of the variance, or 93% to 97% coverage: {missed.sum()}")
    return int(missed.any())


if __name__ == "__main__":
    sys.exit(main())
