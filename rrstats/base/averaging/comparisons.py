"""Differences and ratios between shares that were estimated together."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.inference.estimates import Draws, Estimate
from rrstats.base.inference.hypotheses import joint_test
from rrstats.base.inference.measures import IDENTITY, LOG, Measure
from rrstats.base.inference.tables import tabulate


def _measure(scale: str, own: int, other: int) -> Measure:
    def ratio(p: Array) -> tuple[Any, Any]:
        if scale == "difference":
            return p[own] - p[other], 1
        if scale == "ratio":
            return p[own], p[other]
        return p[own] * (1 - p[other]), p[other] * (1 - p[own])

    return Measure(ratio, IDENTITY if scale == "difference" else LOG)


SCALES = ("difference", "ratio", "odds_ratio")


def undefined(shares: Array, scale: str) -> Array:
    """Which have no logarithm or logit, as a moment estimate may not."""
    return (scale != "difference") & ((shares <= 0) | ((scale == "odds_ratio") & (shares >= 1)))


def compare(pair: Estimate | Draws, scale: str, alpha: float, usable: bool, label: Any) -> Array:
    """The second share against the first: a row of a table, and then its p-value."""
    measure = _measure(scale, 1, 0)
    if isinstance(pair, Draws):
        row = tabulate(pair, alpha, measures={str(label): measure}).to_numpy()[0]
        on_line = measure.scale.forward(measure(pair.values.T))
        return np.append(row, Draws(on_line[:, None]).pvalues())
    if not usable:
        return np.append(measure(pair.value), np.full(4, np.nan))
    row = tabulate(replace(pair, on_edge=False), alpha, measures={str(label): measure}).to_numpy()[
        0
    ]
    return np.append(row, test(pair, scale, 0, np.eye(1))[2])


def test(shares: Estimate, scale: str, reference: int, free: Array) -> tuple[float, int, float]:
    """The Wald test of some combinations of the contrasts with the reference, on their scale."""
    others = [k for k in range(len(shares.value)) if k != reference]
    measures = [_measure(scale, k, reference) for k in others]
    found, line = shares.of(measures), measures[0].scale
    slope = line.slope(found.value)
    spread = found.covariance * np.outer(slope, slope)
    return joint_test(
        free, free @ line.forward(found.value), free @ spread @ free.T, shares.cov_type
    )


def comparison_table(rows: list[Array], index: pd.Index, alpha: float) -> pd.DataFrame:
    table = pd.DataFrame(rows, index, ["estimate", "std_err", "ci_lower", "ci_upper", "pvalue"])
    table.attrs["alpha"] = float(alpha)
    return table
