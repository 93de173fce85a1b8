"""The figures for null scans."""

import numpy as np
import pandas as pd

from validation import scans
from validation.page.cells import Page, number, table


def null_scans(page: Page) -> None:
    lines, common, hits = [], [], 0.0
    for study in scans.studies():
        rates = page.results[study.name].rows("rates")["mean"]
        cells = [[rates[f"{test} {alpha}"] for alpha in scans.ALPHAS] for test in scans.TESTS]
        lines.append([study.title, *(", ".join(number(k, 2) for k in each) for each in cells)])
        hits += rates["hits"] * scans.STUDIES
        page.expect(pd.Series(np.ravel(cells[:2])) <= 1.5, "No subtype test passes 1.5 times alpha")
        common += cells[2]
    page.figures |= {
        "null_scans": table(["Allele frequency", *scans.TESTS.values()], lines),
        "scan_common_most": number(max(common), 2),
        "scan_hits": f"{hits:.0f}",
    }


PARTS = [null_scans]
