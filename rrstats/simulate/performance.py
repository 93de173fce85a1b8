"""How an estimator performed, with the Monte Carlo errors of Morris, White and Crowther (2019)."""

from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.simulate.replicate import Outcome

_MEASURES = ["mean", "bias", "mse", "empirical_se", "mean_se", "coverage", "failures"]
_COUNTS = ["replicates", "warned", "infinite", "no_interval"]
TABLE_COLUMNS = ["truth", *_MEASURES, *(f"{name}_mcse" for name in _MEASURES), "median", *_COUNTS]


def measure(values: Array, truth: float, warned: Array) -> dict[str, float]:
    """One row of the table, from a parameter's estimate, error and limits in each replicate."""
    failed = np.isnan(values[:, 0])
    estimate, error, lower, upper = values[~failed].T
    finite = estimate[np.isfinite(estimate)]
    no_interval = np.isnan(lower) | np.isnan(upper)
    covered = (lower <= truth) & (truth <= upper)
    row: dict[str, Any] = {"truth": truth}
    with np.errstate(all="ignore"):
        row["mean"], row["mean_mcse"] = _mean(finite)
        row["bias"], row["bias_mcse"] = row["mean"] - truth, row["mean_mcse"]
        row["mse"], row["mse_mcse"] = _mean((finite - truth) ** 2)
        row["empirical_se"], row["empirical_se_mcse"] = _deviation(finite)
        row["mean_se"], row["mean_se_mcse"] = _mean(error[np.isfinite(error + estimate)])
        row["median"] = np.median(estimate) if len(estimate) else np.nan
    row["coverage"], row["coverage_mcse"] = (np.nan,) * 2 if no_interval.all() else _share(covered)
    return row | {
        "failures": failed.sum(),
        "failures_mcse": len(failed) * _share(failed)[1],
        "replicates": len(failed),
        "warned": (warned & ~failed).sum(),
        "infinite": len(estimate) - len(finite),
        "no_interval": no_interval.sum(),
    }


def failure_reasons(
    outcomes: list[Outcome], parameters: list[Any], shown: Array
) -> dict[str, list[int]]:
    """The numbers of the replicates that failed for each reason."""
    reasons: dict[str, list[int]] = {}
    for number, outcome in enumerate(outcomes):
        if outcome.failure is not None:
            reasons.setdefault(outcome.failure, []).append(number)
            continue
        for j in np.flatnonzero(shown & np.isnan(outcome.values[:, 0])):
            fault = "is NaN" if outcome.present[j] else "is not among the estimates"
            reasons.setdefault(f"{parameters[j]!r} {fault}.", []).append(number)
    return reasons


def warning_counts(outcomes: list[Outcome]) -> dict[str, dict[str, Any]]:
    """For each category, how many replicates had it, and its first message."""
    counts: dict[str, dict[str, Any]] = {}
    for outcome in outcomes:
        for category, message in outcome.warned.items():
            counts.setdefault(category, {"replicates": 0, "first": message})["replicates"] += 1
    return counts


def _mean(values: Array) -> tuple[float, float]:
    if len(values) < 2:
        return values[0] if len(values) else np.nan, np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _share(flags: Array) -> tuple[float, float]:
    share = flags.mean()
    return share, np.sqrt(share * (1 - share) / len(flags))


def _deviation(values: Array) -> tuple[float, float]:
    """The error uses the fourth moment: the usual formula assumes normal estimates."""
    if (count := len(values)) < 2:
        return np.nan, np.nan
    variance, fourth = values.var(ddof=1), np.mean((values - values.mean()) ** 4)
    spread = max(fourth - variance**2 * (count - 3) / (count - 1), 0) / count
    return np.sqrt(variance), np.sqrt(spread / variance) / 2 if variance else 0.0
