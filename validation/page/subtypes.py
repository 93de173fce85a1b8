"""The figures for disease subtypes."""

import numpy as np
import pandas as pd

from validation import subtypes
from validation.page import cells
from validation.page.cells import Page, named, number, percent, span, table, with_error
from validation.published import ERDEM
from validation.subtypes import BAYES, CONTROLS_ALONE, OPTIONS, SHAPES, SIZES, Scenario

NINE = [f"{Scenario(shape, cases).label}-{cases}" for shape in SHAPES for cases in SIZES]
STRONG = "2x2x2-250-strong"
HEADER = ["Subtypes", "Cases", "Estimator", "Bias", "Root MSE", "Mean SE", "Coverage, %"]


def rows_of(page: Page, name: str, estimator: str) -> pd.DataFrame:
    """A slow estimator has a study of its own."""
    return page.results.get(f"{name}-{estimator}", page.results[name]).rows(estimator)


def root_mse(rows: pd.DataFrame) -> float:
    return np.sqrt(rows["mse"].mean())


def summary(name: str, estimator: str, rows: pd.DataFrame) -> list[str]:
    """A mean's Monte Carlo error is at most the mean of the errors, which is what is shown."""
    label, cases = name.split("-")[:2]
    mean, paper = rows.mean(), None if name == STRONG else ERDEM.get((int(cases), estimator))
    bias, error = np.mean(paper, axis=1) if paper and label == "2x2x2" else (None, None)
    return [
        label + ", strong" * (name == STRONG),
        f"{int(cases):,}",
        named(estimator),
        with_error(mean, "bias", paper=bias),
        number(root_mse(rows)),
        number(mean["mean_se"]) + cells.printed(error, 3),
        cells.coverage(mean),
    ]


def nine_scenarios(page: Page) -> None:
    lines = []
    for name in [*NINE, STRONG]:
        for estimator in [*OPTIONS, *[CONTROLS_ALONE] * name.startswith("2x2x2")]:
            rows = rows_of(page, name, estimator)
            lost = rows.mean()
            failed = with_error(lost, "failures", 1, 100 / lost["replicates"])
            extra = [span(100 * rows["coverage"], 1, ""), failed if lost["failures"] else "0"]
            lines.append(summary(name, estimator, rows) + extra)
    page.figures["thesis"] = table([*HEADER, "Range", "Failures, %"], lines)
    page.figures["fewer"] = page.results[f"{NINE[-1]}-unstructured"].replicates


def standard_errors(page: Page) -> None:
    lines, gaps = [], []
    for estimator in (CONTROLS_ALONE, "unstructured"):
        ours = page.results[NINE[0]].rows(estimator)["mean_se"].to_numpy()
        theirs = ERDEM[250, estimator][1]
        gaps += list(np.abs(ours / theirs - 1))
        lines += [[named(estimator), *map(number, ours)], ["In the thesis", *map(number, theirs)]]
    page.figures["table_3_2"] = table(["Subtype", *map(str, range(1, 9))], lines)
    page.figures["table_3_2_gap"] = percent(max(gaps))
    page.expect(max(gaps) < 0.03, "Table 3.2's standard errors reproduce within 3%")


def bayes(page: Page) -> None:
    lines, ratios = [], []
    for shape, cases, structure in BAYES:
        name = f"{Scenario(shape, cases).label}-{cases}-bayes"
        result = page.results[name]
        for estimator in ("bayes", structure):
            rows = result.rows(estimator)
            lines.append([*summary(name, estimator, rows), cells.failures(rows.mean())])
        ratios.append(root_mse(result.rows("bayes")) / root_mse(result.rows(structure)))
    page.figures |= {
        "bayes": table([*HEADER, "Failures"], lines),
        "bayes_replicates": result.replicates,
        "bayes_ratio": span(ratios, 2, ""),
        **subtypes.SAMPLER,
    }
    page.expect(np.abs(np.subtract(ratios, 1)) < 0.1, "Bayes is about as precise as the MLE")


def other_checks(page: Page) -> None:
    missing, scan = page.results["missing"], page.results["scan"]
    every, complete = missing.rows("two-stage"), missing.rows("complete cases")
    # These are odds ratios, whose errors grow with their estimates.
    spreads = [rows["mean_se"] / rows["mean"] for rows in (every, complete)]
    levels = scan.rows("levels")["mean"]
    alarms = page.results["false-alarms"].warnings["gap"].get("UserWarning", 0)
    page.figures |= {
        "missing_coverage": span(every["coverage"]),
        "complete_coverage": span(complete["coverage"]),
        "missing_width": span(spreads[0] / spreads[1], 2, ""),
        "false_alarms": alarms,
        "scan_any": percent(levels["any"]),
        "scan_differs": percent(levels["differs"]),
        "scan_common": percent(levels["differs, common effect"]),
        "scan_uniform": span(levels.filter(like="uniform"), 2, ""),
        "scan_gap": percent(scan.row("ratio")["mean"]),
    }


def guide(page: Page) -> None:
    def relative(names: list[str], estimator: str) -> np.ndarray:
        errors = [[root_mse(rows_of(page, n, e)) for n in names] for e in (estimator, "two-stage")]
        return np.divide(*errors)

    def covered(names: list[str], estimator: str) -> np.ndarray:
        return np.array([page.results[name].rows(estimator)["coverage"].mean() for name in names])

    def least(names: list[str], estimator: str) -> str:
        return percent(min(page.results[n].rows(estimator)["coverage"].min() for n in names))

    worst = rows_of(page, "6x6x4-250", "unstructured").mean()
    page.figures |= {
        "two_stage_coverage": span(covered([*NINE, STRONG], "two-stage")),
        "pcl_coverage": span(covered(NINE, "pcl")),
        "controls_least": least([STRONG], CONTROLS_ALONE),
        "unstructured_least": least([name for name in NINE if "4x4x4" in name], "unstructured"),
        "pcl_ratio": span(relative(NINE, "pcl"), 2, ""),
        "pcl_strong_coverage": span(covered([STRONG], "pcl")),
        "pcl_strong_ratio": span(relative([STRONG], "pcl"), 1, ""),
        "unstructured_ratio": span(relative(NINE, "unstructured"), 1, ""),
        "unstructured_failures": percent(worst["failures"] / worst["replicates"], 0),
    }
    for estimator in ("pcl", "unstructured"):
        page.expect(relative([*NINE, STRONG], estimator) > 1, "The two-stage MLE is most precise")
    page.expect(covered([*NINE, STRONG], "two-stage") > 0.93, "The two-stage MLE covers")
    page.expect(covered([STRONG], CONTROLS_ALONE) < 0.93, "The thesis's covariance falls short")


PARTS = [nine_scenarios, standard_errors, bayes, other_checks, guide]
