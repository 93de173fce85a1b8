"""Null scans of rare and common variants."""

import warnings

import numpy as np

from rrstats import TwoStagePolytomous, simulate
from validation.study import Study

FREQUENCIES = [0.0005, 0.001, 0.003, 0.01, 0.05, 0.5]
ALPHAS = [1e-2, 1e-3, 1e-4]
TESTS = {"pvalue": "Any effect", "heterogeneity_pvalue": "Heterogeneity", "common_pvalue": "Common"}
STUDIES, VARIANTS, AT_ONCE = 50, 20_000, 5000
LEVELS = {"a": 2, "b": 2, "c": 3}


def null_scan(frequency: float) -> Study:
    """Each replicate is a new study. Its figures are rejections over those expected."""

    def rates(rng: np.random.Generator) -> dict[str, float]:
        frame = simulate.two_stage_polytomous(
            1133, {"x": 0.3}, characteristics=LEVELS, controls=1867, missing=0.2, seed=rng
        )
        options = {"characteristics": list(LEVELS), "estimator": "mle"}
        null, parts = TwoStagePolytomous.from_formula("case ~ x", frame, **options).fit(), []
        for _ in range(VARIANTS // AT_ONCE):
            copies = simulate.genotypes(frame["case"], AT_ONCE, frequency=frequency, seed=rng)
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                parts.append(null.score_scan(copies, details=True)[list(TESTS)].to_numpy())
        found = dict(zip(TESTS, np.vstack(parts).T, strict=True))
        record = {
            f"{test} {alpha}": np.mean(each[~np.isnan(each)] < alpha) / alpha
            for test, each in found.items()
            for alpha in ALPHAS
        }
        return record | {"hits": float(sum(np.sum(each < 5e-8) for each in found.values()))}

    truth = {f"{test} {alpha}": 1 for test in TESTS for alpha in ALPHAS} | {"hits": 0}
    return Study(
        f"scan-{frequency}", f"{frequency}", lambda rng: rng, {"rates": rates}, truth, STUDIES
    )


def studies() -> list[Study]:
    return [null_scan(frequency) for frequency in FREQUENCIES]
