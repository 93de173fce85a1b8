"""Logical outcomes without covariates: very many rows, and very many patterns.

Run ``python -m benchmarks.logical`` from the repository's root, on an idle machine.
"""

import resource
import warnings

import numpy as np

from benchmarks import harness
from rrstats import BoundaryWarning, LogicalPrevalence
from validation.generate import components


def many_patterns() -> None:
    """This runs first, so that the process's peak memory is its own."""
    people = components(np.random.default_rng(0), 12, 20_000, missing=0.2).drop(columns="x")
    model = LogicalPrevalence(people, at_least=5)
    fits = []
    with warnings.catch_warnings(action="ignore", category=BoundaryWarning):
        fitting = harness.seconds(lambda: fits.append(model.fit()))
    profiling = harness.seconds(fits[0].prevalence)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"\n12 components, 20,000 rows, 20% missing; converged: {fits[0].converged}")
    print(f"  {fitting:.0f} s to fit, and {profiling:.0f} s more for the profile interval")
    print(f"  peak memory of the whole process: {peak:.2f} GB")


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
