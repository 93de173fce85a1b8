"""The figures for logical outcomes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from validation.page import cells
from validation.page.cells import HEADER, Page, named, number, percent, span, table, with_error
from validation.published import LI_ESTIMATORS, LI_TABLE_3, LI_TABLE_5

# From an estimator's rows, and the paper's two figures for it.
Cell = Callable[[pd.DataFrame, float, float], str]


def grid(page: Page, name: str, paper: np.ndarray, labels: list[str], cell: Cell) -> str:
    lines = []
    for k, published in enumerate(paper, 1):
        result, pairs = page.results[f"{name}-row-{k}"], published[-8:].reshape(2, 4).T
        found = [cell(result.rows(e), *pair) for e, pair in zip(LI_ESTIMATORS, pairs, strict=True)]
        lines.append([*(number(value, 2) for value in published[:-8]), *found])
    return table([*labels, *map(named, LI_ESTIMATORS)], lines)


def published_tables(page: Page) -> None:
    def bias(rows: pd.DataFrame, paper: float, _: float) -> str:
        return with_error(rows.iloc[0], "bias", 1, 100 / rows["truth"].iloc[0], paper)

    def covered(rows: pd.DataFrame, *_: float) -> str:
        return cells.coverage(rows.iloc[0])

    third: dict[str, Cell] = {
        "bias": bias,
        "mse": lambda rows, _, paper: with_error(rows.iloc[0], "mse", 3, 100, paper),
        "coverage": covered,
    }
    fifth: dict[str, Cell] = {
        "mean": lambda rows, paper, _: (
            with_error(rows.iloc[0], "mean", 4) + cells.printed(paper, 3)
        ),
        "sd": lambda rows, _, paper: with_error(rows.iloc[1], "empirical_se", 4, paper=paper),
        "coverage": covered,
    }
    for key, cell in third.items():
        page.figures[f"li_3_{key}"] = grid(page, "table-3", LI_TABLE_3, ["π₀₁", "γ₀₁"], cell)
    for key, cell in fifth.items():
        labels = ["γ₀₀", "γ₀₁", "γ₁₀", "γ₁₁"]
        page.figures[f"li_5_{key}"] = grid(page, "table-5", LI_TABLE_5, labels, cell)


def missing_at_random(page: Page) -> None:
    result, test = page.results["missing-at-random"], page.results["mcar"].rows("test")
    lines = [[named(name), *cells.performance(result.row(name))] for name in LI_ESTIMATORS]
    page.figures |= {
        "at_random": table(["Estimator", *HEADER], lines),
        "at_random_mle": percent(result.row("mle")["coverage"]),
        "at_random_others": span([result.row(name)["coverage"] for name in LI_ESTIMATORS[:3]]),
        "at_random_coefficients": span(result.rows("coefficients")["coverage"]),
        "mcar": with_error(test.loc["rejected"], "mean", 1, 100),
        "mcar_plain": with_error(test.loc["chi-square"], "mean", 1, 100),
    }


def guide(page: Page) -> None:
    results = [result for name, result in page.results.items() if name.startswith("table-")]
    rows = {name: pd.DataFrame([result.row(name) for result in results]) for name in LI_ESTIMATORS}
    ratios = [
        np.sqrt(rows[name]["mse"] / rows["mle"]["mse"]) for name in ("moment", "complete_case")
    ]
    page.figures |= {
        "li_scenarios": len(results),
        "li_failures": int(sum(each["failures"].sum() for each in rows.values())),
        "li_mle_coverage": span(rows["mle"]["coverage"]),
        "li_ratio": span(ratios, 2, ""),
        "li_available_bias": span(rows["all_available"]["bias"], 2, ""),
    }
    page.expect(np.array(ratios) > 1, "The MLE of a logical outcome is the most precise")


PARTS = [published_tables, missing_at_random, guide]
