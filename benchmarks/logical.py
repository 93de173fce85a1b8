"""Logical outcomes: very many patterns, and very many rows.

Run ``python -m benchmarks.logical`` from the repository's root, on an idle machine.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm

from benchmarks import harness
from rrstats import BoundaryWarning, LogicalPrevalence
from validation.generate import components

# The components, the rows, whether to fit the covariates, and the most fits of `Logit` to take.
CASES = [(8, 10_000, True, 250), (12, 20_000, False, 440)]


def fit(answers: Any, x: Any) -> Any:
    """At least half of the components. Without covariates, the summary has a profile interval."""
    with warnings.catch_warnings(action="ignore", category=BoundaryWarning):
        results = LogicalPrevalence(answers, x, at_least=answers.shape[1] // 2).fit()
        assert results.converged
        return results.summary()


def many_patterns() -> None:
    header = "Components", "Rows", "Covariates", "Seconds", "Fits of `Logit`", "Target", "Peak, GB"
    harness.print_row(*header, heading=True)
    for count, rows, with_covariates, target in CASES:
        answers = components(rng := np.random.default_rng(0), count, rows, missing=0.2)
        x = sm.add_constant(np.column_stack([answers.pop("x"), rng.normal(size=(rows, 2))]))
        outcome = (answers.mean(axis=1) >= 0.5).to_numpy(float)
        call = partial(fit, answers, x if with_covariates else None)
        calls = [call, lambda y=outcome, x=x: sm.Logit(y, x).fit(disp=False).bse]
        ours, logit = harness.interleaved(calls, rounds=5)
        cells = f"{np.median(ours):.1f}", harness.spread(ours / logit), target
        peak = f"{harness.peak_bytes(call) / 1e9:.2f}"
        harness.print_row(count, f"{rows:,}", 3 * with_covariates, *cells, peak)


def many_rows() -> None:
    people = components(np.random.default_rng(0), 5, 10_000_000, missing=0.2).drop(columns="x")
    print("\n5 components, 10,000,000 rows, against counting the patterns by value_counts")
    calls = [
        lambda: LogicalPrevalence(people, at_least=3).fit().prevalence(),
        lambda: people.value_counts(dropna=False),
    ]
    ours, theirs = harness.interleaved(calls, rounds=3)
    print(f"  times as fast: {harness.spread(theirs / ours)}")


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    many_patterns()
    many_rows()
