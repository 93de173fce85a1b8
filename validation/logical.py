"""Logical outcomes: the simulations of Li, Caffo and Scharfstein, and missingness at random."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from rrstats import LogicalOrPrevalence, LogicalPrevalence, datasets, simulate
from validation.generate import components
from validation.published import LI_ESTIMATORS, LI_TABLE_3, LI_TABLE_5
from validation.study import Study, by_estimator

ESTIMATORS = by_estimator("prevalence", *LI_ESTIMATORS)
# What can be seen of two components, and which of those each pattern gives under each of the four
# ways to observe it: neither, the second, the first, both.
SEEN = np.array([(a, b) for a in (0, 1, np.nan) for b in (0, 1, np.nan)])
REPORT = np.array([[8, 6 + b, 3 * a + 2, 3 * a + b] for a in (0, 1) for b in (0, 1)])


def fit_counts(counts: np.ndarray) -> Any:
    """Fit a table of patterns by ways to observe them."""
    people = np.bincount(REPORT.ravel(), counts.ravel())
    return LogicalOrPrevalence(SEEN[people > 0], freq_weights=people[people > 0]).fit()


def table_3(number: int) -> Study:
    cells, observed = (np.array([0.5 - p, p, p, 0.5 - p]) for p in LI_TABLE_3[number, :2])
    return Study(
        f"table-3-row-{number + 1}",
        "Li et al., Table 3",
        lambda rng: fit_counts(rng.multinomial(300, np.outer(cells, observed).ravel())),
        ESTIMATORS,
        {"all": 1 - cells[0]},
    )


def table_5(number: int) -> Study:
    """The paper blanks the same people each time, which says nothing about coverage.

    Here the people are new, and `change` is the estimate less their own prevalence.
    """
    study = datasets.sleep_hypertension()
    model = LogicalOrPrevalence(study[["high_bp", "medication"]], freq_weights=study["count"])
    cells = model.fit().cell_probabilities(ci="wald")["estimate"].to_numpy()
    size, chances = study["count"].sum(), np.outer(cells, LI_TABLE_5[number, :4]).ravel()

    def fitted(rng: np.random.Generator) -> tuple[Any, float]:
        counts = rng.multinomial(size, chances)
        return fit_counts(counts), counts[4:].sum() / size

    def estimate(drawn: tuple[Any, float], estimator: str) -> pd.DataFrame:
        table = drawn[0].prevalence(estimator)
        row = table.to_numpy()[0]
        change = [row[0] - drawn[1], np.nan, np.nan, np.nan]
        return pd.DataFrame(np.array([row, change]), ["all", "change"], table.columns)

    return Study(
        f"table-5-row-{number + 1}",
        "Li et al., Table 5",
        fitted,
        {name: lambda drawn, name=name: estimate(drawn, name) for name in LI_ESTIMATORS},
        {"all": 1 - cells[0], "change": 0},
    )


def missing_at_random() -> Study:
    """The outcome is two of a, b, c. The last two go missing by `a` and by the covariate."""
    outcome = {"Intercept": -0.4, "x": 0.7}
    slopes = {"001": 0.3, "010": -0.3, "100": 0.2, "101": 0.3, "110": -0.3, "111": 0.2}
    params = outcome | {f"pattern[{bits}]:x": slope for bits, slope in slopes.items()}

    def chance(people: pd.DataFrame) -> np.ndarray:
        return expit(-1.5 + 1.2 * people["a"].to_numpy() + 0.6 * people["x"].to_numpy())

    def fitted(rng: np.random.Generator) -> Any:
        gaps = dict.fromkeys("bc", chance)
        people = simulate.logical_prevalence(
            1000, params, components=list("abc"), at_least=2, missing=gaps, seed=rng
        ).to_numpy()
        exog = pd.DataFrame({"Intercept": 1.0, "x": people[:, 0]})
        return LogicalPrevalence(people[:, 1:4], exog, at_least=2).fit()

    return Study(
        "missing-at-random",
        "Components missing at random",
        fitted,
        ESTIMATORS | {"coefficients": lambda results: results},
        outcome | {"all": stats.norm.expect(lambda x: expit(-0.4 + 0.7 * x))},
    )


def mcar_level() -> Study:
    def test(people: pd.DataFrame) -> dict[str, bool]:
        results = LogicalPrevalence(people.to_numpy()[:, :-1], at_least=3).fit()
        # A bootstrap test has its level at any size for which 5% of the size plus one is whole.
        statistic, df, pvalue = results.test_mcar(replicates=99).iloc[0]
        return {"rejected": pvalue <= 0.05, "chi-square": stats.chi2.sf(statistic, df) <= 0.05}

    return Study(
        "mcar",
        "`test_mcar` under its null",
        lambda rng: components(rng, 5, 1000, missing=0.2),
        {"test": test},
        {"rejected": 0.05, "chi-square": 0.05},
    )


def studies() -> list[Study]:
    return [
        *map(table_3, range(len(LI_TABLE_3))),
        *map(table_5, range(len(LI_TABLE_5))),
        missing_at_random(),
        mcar_level(),
    ]
