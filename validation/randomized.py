"""Simulation checks of randomized response: ``python -m validation.randomized [study ...]``."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import expit, logit

from rrstats import RRBinary, RRCrossed
from rrstats.devices import Forced, Warner
from validation.runner import covers, main, run

LEADING = ["pi_a", "pi_b", "pi_ab"]


def crossed_answers(rng: np.random.Generator, a: np.ndarray, b: np.ndarray) -> pd.DataFrame:
    first, second = rng.random((2, len(a))) < 0.7
    return pd.DataFrame({"first": np.where(first, a, ~b), "second": np.where(second, b, ~a)})


def small_crossed() -> None:
    """The truth is the smoking and drinking survey's estimate."""

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        state = rng.choice(4, 75, p=[0.6368, 0.1232, 0.0032, 0.2368])
        results = RRCrossed(crossed_answers(rng, state >= 2, state % 2 == 1), p=0.7, t=0.7).fit()
        return covers(results.measures().loc[LEADING], [0.24, 0.36, 0.2368])

    run("Crossed model, 75 respondents; BoundaryWarning counts fits on the edge", replicate)


def crossed_regression() -> None:
    """A strong association, so that its estimate is often infinite."""
    truth = [-1, 0.5, -0.5, -0.3]

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        x = rng.normal(size=500)
        a, b, psi = expit(truth[0] + truth[1] * x), expit(truth[2] + truth[3] * x), np.exp(5)
        middle = 1 + (a + b) * (psi - 1)
        both = (middle - np.sqrt(middle**2 - 4 * psi * (psi - 1) * a * b)) / (2 * (psi - 1))
        draw = rng.random(500)
        people = crossed_answers(rng, draw < a, (draw < both) | (draw > 1 - b + both)).assign(x=x)
        results = RRCrossed.from_formula("first + second ~ x", people, p=0.7, t=0.7).fit()
        # The margins cross at x = 0.625, which is where a sharp likelihood could mislead.
        gap = results.t_test("a:Intercept + 0.625 * a:x = b:Intercept + 0.625 * b:x").pvalue
        lower, upper = (
            results.params[:4] - 1.96 * results.bse[:4],
            results.params[:4] + 1.96 * results.bse[:4],
        )
        return covers(pd.DataFrame({"ci_lower": lower, "ci_upper": upper}), truth) | {
            "margins' gap coverage": gap > 0.05
        }

    run("Crossed model with a covariate, 500 respondents, log odds ratio 5", replicate)


def surveys() -> None:
    """Four strata of eight clusters of 30, weighted unequally, with a device for each group."""
    stratum, cluster = np.repeat(np.arange(4), 240), np.repeat(np.arange(32), 30)
    shares, weight = np.array([0.15, 0.25, 0.35, 0.45]), np.array([4, 1, 2, 3])
    truth = np.average(shares, weights=weight)
    devices = {True: Forced(yes=0.3, no=0), False: (Warner(0.7), Warner(0.7))}

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        mean = np.repeat(shares, 8)
        trait = rng.random(960) < rng.beta(15 * mean, 15 * (1 - mean))[cluster]
        forced = rng.random(960) < 0.5
        answers = [Warner(0.7).randomize(trait, rng) for _ in range(2)]
        answers[0] = np.where(forced, devices[True].randomize(trait, rng), answers[0])
        answers[1] = np.where(forced, np.nan, answers[1])
        design = {"weights": weight[stratum], "strata": stratum, "psu": cluster}
        results = RRBinary(
            np.column_stack(answers), device=devices, device_by=forced, **design
        ).fit()
        pair = RRCrossed(
            crossed_answers(rng, trait, rng.random(960) < 0.3 + 0.3 * trait), p=0.7, t=0.7, **design
        ).fit()
        record = covers(pair.measures().loc[LEADING], [truth, 0.3 + 0.3 * truth, 0.6 * truth])
        for estimator in ("mle", "moment"):
            record |= covers(results.prevalence(estimator), truth, f"{estimator} ")
        return record | {"independence rejected at 5%": independent(rng, trait, design)}

    def independent(rng: np.random.Generator, trait: np.ndarray, design: dict[str, Any]) -> bool:
        answers = crossed_answers(rng, trait, rng.random(960) < 0.4)
        return (
            RRCrossed(answers, p=0.7, t=0.7, **design).fit().test_independence()["pvalue"].item()
            < 0.05
        )

    run("Stratified, clustered surveys", replicate)


def finite_population() -> None:
    """Half of each of two strata is sampled."""
    population = [np.arange(600) < 120, np.arange(400) < 200]
    stratum = np.repeat([0, 1], [300, 200])
    device = Forced(yes=0.15, no=0.05)

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        trait = np.concatenate(
            [rng.permutation(people)[: len(people) // 2] for people in population]
        )
        design = {"strata": stratum, "population_sizes": {0: 600, 1: 400}, "fpc": True}
        results = RRBinary(device.randomize(trait, rng), device=device, **design).fit()
        return covers(results.prevalence(), 0.32, "mle ") | covers(
            results.prevalence("moment"), 0.32, "moment "
        )

    run("Stratified sampling of half the population, with fpc", replicate)


def weak_regressions() -> None:
    """Each fit is set against 20 searches by SciPy, from random starts."""

    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        x = np.column_stack([np.ones(1000), rng.normal(size=(1000, 2))])
        answers = Warner(0.7).randomize(logit(rng.random(1000)) < x @ [-1, 0.5, -0.5], rng)
        results = RRBinary(answers, x, device=Warner(0.7)).fit()

        def cost(beta: np.ndarray) -> tuple[float, np.ndarray]:
            trait = expit(x @ beta)
            chance = np.where(answers, 0.3 + 0.4 * trait, 0.7 - 0.4 * trait)
            return -np.log(chance).sum(), -(2 * answers - 1) * 0.4 * trait * (
                1 - trait
            ) / chance @ x

        with warnings.catch_warnings(action="ignore"):
            best = -min(
                optimize.minimize(cost, rng.normal(0, 2, 3), jac=True).fun for _ in range(20)
            )
        return {"best, or warned": results.llf > best - 1e-6 or not results.converged}

    run("Warner's p = 0.7, 1,000 rows, two covariates", replicate, 200)


if __name__ == "__main__":
    main(small_crossed, crossed_regression, surveys, finite_population, weak_regressions)
