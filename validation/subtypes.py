"""Simulation checks of the two-stage model: ``python -m validation.subtypes [study ...]``."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rrstats import TwoStagePolytomous
from validation.generate import genotypes, subtype_sample
from validation.runner import covers, main, run


def fit(sample: pd.DataFrame, estimator: str = "mle", right: str = "x1") -> Any:
    return TwoStagePolytomous.from_formula(
        f"case ~ {right}", sample, characteristics=list("abc"), estimator=estimator
    ).fit()


def complete() -> None:
    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        sample, theta = subtype_sample(rng, (2, 2, 2), 250)
        tables = {name: fit(sample, name).odds_ratios() for name in ("pcl", "mle")}
        pcl, mle = (covers(table, np.exp(theta[0]), f"{name} ") for name, table in tables.items())
        fit(sample).compare_estimators()
        return pcl | mle

    run("2x2x2 subtypes, 250 cases; UserWarning is compare_estimators' false alarm", replicate)


def missing() -> None:
    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        sample, theta = subtype_sample(rng, (2, 2, 2), 500, missing=0.3)
        results = fit(sample)
        known = fit(sample[(sample["case"] == 0) | sample.notna().all(axis=1)])
        ratio = (results.bse / known.bse).iloc[-4:]
        widths = {f"{name} width over complete cases'": value for name, value in ratio.items()}
        return covers(results.odds_ratios(), np.exp(theta[0])) | widths

    run("2x2x2 subtypes, 500 cases, 30% of each characteristic missing at random", replicate)


def sparse() -> None:
    def replicate(rng: np.random.Generator) -> dict[str, Any]:
        sample, _ = subtype_sample(rng, (6, 6, 4), 250)
        return {f"{name} converged": fit(sample, name).converged for name in ("pcl", "mle")}

    run("6x6x4 subtypes, 250 cases", replicate, 100)


def scan() -> None:
    rng = np.random.default_rng(2026)
    sample, _ = subtype_sample(rng, (2, 2, 3), 2000, missing=0.2)
    results = fit(sample)
    print("\nscore_scan, 2,000 cases, 20% missing, 10,000 variants")
    for odds_ratio, column in [
        (1, "pvalue"),
        (1, "heterogeneity_pvalue"),
        (1.3, "heterogeneity_pvalue"),
    ]:
        pvalues = results.score_scan(genotypes(rng, sample["case"], 10_000, odds_ratio))[column]
        print(
            f"  odds ratio {odds_ratio}, {column}: {np.mean(pvalues < 0.05):.4f} below 0.05, "
            f"Kolmogorov-Smirnov p = {stats.kstest(pvalues, 'uniform').pvalue:.2f}"
        )
    sample, _ = subtype_sample(rng, (2, 2, 3), 10_000, missing=0.2)
    results, variants = fit(sample), genotypes(rng, sample["case"], 50, 1.05)
    ratios = [
        fit(sample.assign(g=g), right="x1 + g").compare_lr_test(results)[0] for g in variants.T
    ]
    gap = np.abs(results.score_scan(variants)["statistic"] / ratios - 1).max()
    print(f"  10,000 cases, 50 variants: at most {gap:.1%} from the likelihood-ratio statistic")


if __name__ == "__main__":
    main(complete, missing, sparse, scan)
