"""The figures for secondary outcomes."""

import numpy as np

from validation.page import cells
from validation.page.cells import Page, number, span, table, with_error
from validation.published import WANG
from validation.secondary import SCENARIOS, designs

HEADER = ["Scenario", "Controls:cases", "Bias", "Planned", "Simulated", "Estimated"]


def variances(page: Page) -> None:
    lines, ratios, covered = [], [], []
    for key, scenario in SCENARIOS.items():
        published = list(WANG[key].values()) if key in WANG else [(None, None)]
        for k, (name, sizes) in enumerate(designs(key).items()):
            row = page.results[name].row("two-phase")
            # A plan fits the propensity to the cohort, so it does not speak for the sample alone.
            planned = np.nan if scenario.sample_alone else scenario.plan.variance_at(sizes)
            variance = row["empirical_se"] ** 2
            error = 2 * row["empirical_se"] * row["empirical_se_mcse"]
            lines.append(
                [
                    "" if k else scenario.title,
                    "{}:{}".format(*sizes),
                    with_error(row, "bias"),
                    number(100 * planned) + cells.printed(published[k][1], 3),
                    f"{100 * variance:.3f} ({100 * error:.3f})" + cells.printed(published[k][0], 3),
                    number(100 * row["mean_se"] ** 2),
                    cells.coverage(row),
                    cells.failures(row),
                ]
            )
            ratios += [] if scenario.sample_alone else [planned / variance]
            covered.append(row["coverage"])
    page.figures |= {
        "secondary": table([*HEADER, "Coverage, %", "Failures"], lines),
        "secondary_coverage": span(covered),
        "secondary_ratio": span(ratios, 2, ""),
    }
    page.expect(np.abs(np.subtract(ratios, 1)) < 0.1, "A planned variance is within 10%")
    page.expect(np.abs(np.subtract(covered, 0.95)) < 0.02, "Secondary outcomes are covered")


PARTS = [variances]
