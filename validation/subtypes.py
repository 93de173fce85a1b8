"""Disease subtypes: the scenarios of Erdem's thesis, missing characteristics, and scans."""

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from rrstats import TwoStagePolytomous, simulate
from validation.generate import subtype_sample
from validation.study import Study

SIZES = [250, 500, 1000]
SHAPES = [(2, 2, 2), (4, 4, 4), (6, 6, 4)]
OPTIONS = {
    "pcl": {"estimator": "pcl"},
    "two-stage": {"estimator": "mle"},
    "unstructured": {"estimator": "mle", "second_stage": "saturated"},
}
# PCL with the covariance of the thesis.
CONTROLS_ALONE = "controls alone"
SAMPLER = {"chains": 1, "draws": 400, "tune": 100}
BAYES_REPLICATES, FEWER = 50, 400
# The thesis's Bayesian model is the unstructured one.
BAYES = [*((SHAPES[0], cases, "unstructured") for cases in SIZES), (SHAPES[1], 250, "two-stage")]


@dataclass(frozen=True)
class Scenario:
    """The thesis's parameters for 2x2x2. More levels spread the same effects evenly."""

    shape: tuple[int, ...]
    cases: int
    strength: float = 1

    @property
    def label(self) -> str:
        return "x".join(map(str, self.shape))

    @cached_property
    def params(self) -> dict[str, float]:
        params = {"x": 0.35}
        for name, levels, top in zip("abc", self.shape, [0.15, 0, 0.5], strict=True):
            params |= {f"x:{name}[T.{k}]": top * k / (levels - 1) for k in range(1, levels)}
        return {name: self.strength * value for name, value in params.items()}

    @cached_property
    def baseline(self) -> dict[str, float]:
        if self.shape == (2, 2, 2):
            pairs = dict.fromkeys(["a:b", "a:c", "b:c"], 0.5)
            return {"Intercept": -3.84} | dict.fromkeys("abc", -0.7) | pairs
        # About half of the population is ill, as in the thesis.
        trends = {name: -0.7 / (levels - 1) for name, levels in zip("abc", self.shape, strict=True)}
        return {"Intercept": 1 - np.log(np.prod(self.shape))} | trends

    def effects(self) -> dict[tuple[Any, ...], float]:
        """Each subtype's log odds ratio, keyed as in `subtype_effects`."""
        return {
            ("x1", *levels): self.params["x"]
            + sum(self.params.get(f"x:{n}[T.{k}]", 0) for n, k in zip("abc", levels, strict=True))
            for levels in itertools.product(*map(range, self.shape))
        }

    def generate(self, rng: np.random.Generator) -> np.ndarray:
        """The columns are the covariate, case status and the characteristics."""
        return simulate.two_stage_polytomous(
            self.cases,
            self.params,
            characteristics=dict(zip("abc", self.shape, strict=True)),
            baseline=self.baseline,
            seed=rng,
        ).to_numpy()


def model(sample: np.ndarray, estimator: str = "two-stage") -> TwoStagePolytomous:
    return TwoStagePolytomous(
        sample[:, -4], sample[:, :-4], characteristics=sample[:, -3:], **OPTIONS[estimator]
    )


def effects(sample: np.ndarray, estimator: str) -> pd.DataFrame:
    if estimator == CONTROLS_ALONE:
        return model(sample, "pcl").fit(cov_type="pcl").subtype_effects()
    return model(sample, estimator).fit().subtype_effects()


def thesis(scenario: Scenario) -> list[Study]:
    strong = scenario.strength != 1
    names = [*OPTIONS, *[CONTROLS_ALONE] * (scenario.shape == SHAPES[0])]
    study = Study(
        f"{scenario.label}-{scenario.cases}" + "-strong" * strong,
        f"{scenario.label} subtypes, {scenario.cases:,} cases" + ", strong effects" * strong,
        scenario.generate,
        {name: partial(effects, estimator=name) for name in names},
        scenario.effects(),
    )
    if scenario.shape != SHAPES[-1]:
        return [study]
    # With 288 parameters, the unstructured fit takes three times as long as the other two together.
    others = dict(study.estimators)
    slow = {"unstructured": others.pop("unstructured")}
    return [
        replace(study, estimators=others),
        replace(study, name=f"{study.name}-unstructured", estimators=slow, replicates=FEWER),
    ]


def bayes(scenario: Scenario, structure: str) -> Study:
    def posterior(drawn: tuple[np.ndarray, int]) -> pd.DataFrame:
        # One short chain never has the effective size that a single analysis is asked for.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            results = model(drawn[0], structure).fit_bayes(**SAMPLER, seed=drawn[1])
            if results.divergences:
                raise RuntimeError("The sampler diverged.")
            return results.subtype_effects()

    return Study(
        f"{scenario.label}-{scenario.cases}-bayes",
        f"{scenario.label} subtypes, {scenario.cases:,} cases, Bayes",
        lambda rng: (scenario.generate(rng), int(rng.integers(2**31))),
        {"bayes": posterior, structure: lambda drawn: effects(drawn[0], structure)},
        scenario.effects(),
        BAYES_REPLICATES,
    )


def false_alarms() -> Study:
    return Study(
        "false-alarms",
        "`compare_estimators`",
        Scenario(SHAPES[0], 250).generate,
        {"gap": lambda sample: model(sample, "pcl").fit().compare_estimators()["gap"]},
        {"x1": 0},
    )


def missing() -> Study:
    def fit(sample: pd.DataFrame) -> Any:
        return model(sample.to_numpy()).fit().odds_ratios().set_axis(list(truth))

    def complete_cases(sample: pd.DataFrame) -> Any:
        return fit(sample[(sample["case"] == 0) | sample.notna().all(axis=1)])

    theta = subtype_sample(np.random.default_rng(0), SHAPES[0], 1)[1][0]
    truth = dict(zip(["x", "x:a", "x:b", "x:c"], np.exp(theta), strict=True))
    return Study(
        "missing",
        "Characteristics missing at random",
        lambda rng: subtype_sample(rng, SHAPES[0], 500, missing=0.3)[0],
        {"two-stage": fit, "complete cases": complete_cases},
        truth,
    )


def scan(cases: int = 2000, variants: int = 10_000) -> Study:
    """One replicate, whose many variants give the rates."""
    rates = {"any": (1, "pvalue"), "differs": (1, "heterogeneity_pvalue")}
    rates["differs, common effect"] = (1.3, "heterogeneity_pvalue")

    def levels(rng: np.random.Generator) -> dict[str, float]:
        sample, record = subtype_sample(rng, (2, 2, 3), cases, missing=0.2)[0], {}
        results = model(sample.to_numpy()).fit()
        for name, (odds_ratio, column) in rates.items():
            copies = simulate.genotypes(sample["case"], variants, odds_ratio=odds_ratio, seed=rng)
            pvalues = results.score_scan(copies)[column]
            record[name] = np.mean(pvalues < 0.05)
            record[f"{name}: uniform"] = stats.kstest(pvalues, "uniform").pvalue
        return record

    def against_likelihood_ratio(rng: np.random.Generator) -> dict[str, float]:
        sample = subtype_sample(rng, (2, 2, 3), 5 * cases, missing=0.2)[0].to_numpy()
        null = model(sample).fit()
        few = simulate.genotypes(sample[:, 1], variants // 200, odds_ratio=1.05, seed=rng)
        larger = (model(np.column_stack([copies, sample])).fit() for copies in few.T)
        ratios = [results.compare_lr_test(null)[0] for results in larger]
        return {"gap": np.abs(null.score_scan(few)["statistic"] / ratios - 1).max()}

    truth = dict.fromkeys(rates, 0.05) | {f"{name}: uniform": 0.5 for name in rates} | {"gap": 0}
    estimators = {"levels": levels, "ratio": against_likelihood_ratio}
    return Study("scan", "`score_scan`", lambda rng: rng, estimators, truth, 1)


def studies() -> list[Study]:
    nine = [Scenario(shape, cases) for shape in SHAPES for cases in SIZES]
    strong = Scenario(SHAPES[0], 250, strength=2.5)
    tables = [study for scenario in [*nine, strong] for study in thesis(scenario)]
    return [*tables, false_alarms(), missing(), scan()]


def bayes_studies() -> list[Study]:
    return [bayes(Scenario(shape, cases), structure) for shape, cases, structure in BAYES]
