"""How time and memory grow with rows and threads, and how near the machine's limit we run."""

import _thread
import functools
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import data, harness, peers
from rrstats._core import coding, pcl, scaling

# The estimator, the subtypes, the covariates, and the numbers of rows.
SERIES = [
    ("pcl", (6, 6, 4), 10, (100_000, 1_000_000, 10_000_000)),
    ("pcl", (2, 2, 2, 3), 5, (100_000, 1_000_000, 10_000_000)),
    ("mle", (2, 2, 2, 3), 5, (20_000, 200_000, 2_000_000)),
]


def fit(study: data.CaseControl, estimator: str) -> np.ndarray:
    results = peers.fitted(peers.subtypes(study, estimator=estimator))
    return np.append(results.params, results.bse)


def on_threads(threads: int, call: Callable[[], Any]) -> Any:
    with threadpool_limits(threads):
        return call()


def interruption(call: Callable[[], Any], after: float) -> float:
    """The seconds from Ctrl-C, pressed so long into a call, until the call stops."""
    timer = threading.Timer(after, _thread.interrupt_main)
    start = time.perf_counter()
    timer.start()
    try:
        call()
        timer.join()
        time.sleep(1)
    except KeyboardInterrupt:
        pass
    return time.perf_counter() - start - after


def growth(rounds: int) -> None:
    harness.print_row(
        *("Fit", "Rows", "Seconds", "Over a tenth of the rows", "Two threads over one"),
        *("Same bits", "Extra memory over the data", "Longest wait after Ctrl-C, s"),
        heading=True,
    )
    for estimator, shape, covariates, sizes in SERIES:
        studies = [data.case_control(rows, shape, covariates) for rows in sizes]
        calls = [functools.partial(fit, study, estimator) for study in studies]
        limited = [functools.partial(on_threads, n, call) for n in (1, 2) for call in calls[1:]]
        one, two = np.split(harness.interleaved([*limited, calls[0]], rounds), [2])
        two = np.roll(two, 1, axis=0)
        for k in (1, 2):
            took = float(np.median(two[k]))
            harness.print_row(
                f"{estimator.upper()}, {'x'.join(map(str, shape))}, {covariates} covariates",
                f"{sizes[k]:,}",
                f"{took:.2f}",
                harness.spread(two[k] / two[k - 1]),
                harness.spread(one[k - 1] / two[k]),
                "yes" if np.array_equal(limited[k - 1](), limited[k + 1]()) else "NO",
                f"{harness.peak_bytes(calls[k]) / studies[k].nbytes:.1f}",
                f"{max(interruption(calls[k], part * took) for part in (0.05, 0.2, 0.5, 0.8)):.2f}",
            )


def arithmetic(rounds: int) -> None:
    """Count 2 operations for each multiply-add of a risk into a moment, and nothing else."""
    subtypes, width, rows, side = 144, 10, 100_000, 1500
    rng = np.random.default_rng(0)
    x, beta = rng.uniform(-1, 1, (width, rows)), rng.normal(size=(subtypes, width))
    study = data.case_control(2 * rows, (6, 6, 4), width)
    objective = peers.subtypes(study)._model_state.specification.objective
    square, product = rng.random((side, side)), np.empty((side, side))
    passes = {
        "Additive second stage": objective.coefficients(rng.normal(0, 0.3, 14 * width)),
        "Any second stage": (beta, None),
    }
    calls = [
        functools.partial(pcl.risk_set_sums, x, np.ones(rows), coefficients, True, chain)
        for coefficients, chain in passes.values()
    ]
    *ours, dgemm = harness.interleaved([*calls, lambda: np.matmul(square, square, product)], rounds)
    operations, peak = 2 * rows * subtypes * (width + 1) * (width + 2) / 2, 2 * side**3 / dgemm
    harness.print_row("Risk-set pass", "GFLOP/s", "dgemm", "Share of dgemm's rate", heading=True)
    for name, times in zip(passes, ours, strict=True):
        rates = (f"{np.median(rate) / 1e9:.0f}" for rate in (operations / times, peak))
        harness.print_row(name, *rates, harness.spread(operations / times / peak))


def profile(rounds: int) -> None:
    """Where a PCL fit's time goes, with each compiled pass timed as it is called."""
    stages = {
        "Reading": [
            (scaling, "column_summary"),
            (scaling, "standardize"),
            (coding, "whole_number_codes"),
        ],
        "Risk sets": [(pcl, "risk_set_sums")],
        "Cases": [(pcl, "pcl_derivatives")],
        "Controls' influence": [(pcl, "control_influence")],
    }
    spent = dict.fromkeys(stages, 0.0)

    def timed(stage: str, kernel: Callable[..., Any], *arguments: Any) -> Any:
        start, found = time.perf_counter(), kernel(*arguments)
        spent[stage] += time.perf_counter() - start
        return found

    harness.print_row("PCL, ms", *stages, "The rest, on one thread", heading=True)
    with ExitStack() as patches:
        for stage, kernels in stages.items():
            for module, name in kernels:
                wrapped = functools.partial(timed, stage, getattr(module, name))
                patches.enter_context(mock.patch.object(module, name, wrapped))
        for shape, covariates in [((6, 6, 4), 10), ((2, 2, 2, 3), 5)]:
            study, times = data.case_control(200_000, shape, covariates), []
            for _ in range(3 * rounds):
                spent.update(dict.fromkeys(stages, 0.0))
                whole = harness.seconds(functools.partial(fit, study, "pcl"))
                times.append([*spent.values(), whole - sum(spent.values())])
            name = f"{'x'.join(map(str, shape))}, {covariates} covariates"
            harness.print_row(name, *(f"{1e3 * each:.0f}" for each in np.median(times, axis=0)))


def report(rounds: int) -> None:
    profile(rounds)
    arithmetic(rounds)
    growth(min(rounds, 3))
