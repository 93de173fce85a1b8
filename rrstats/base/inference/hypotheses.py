"""Joint Wald tests, and the table that any test is shown in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, std_errors
from rrstats.base.inference.variance import CovType


def joint_test(
    matrix: Array, gap: Array, spread: Array, cov_type: CovType
) -> tuple[float, int, float]:
    """The chi-square statistic, its degrees of freedom and the p-value.

    The combinations in `matrix` are `gap` from their null values, with the covariance `spread`.
    """
    scale = std_errors(spread)
    if not len(matrix) or not (scale > 0).all():
        return np.nan, len(matrix), np.nan
    values, vectors = np.linalg.eigh(spread / np.outer(scale, scale))
    kept = values > 1e-13 * values[-1]
    df = int(kept.sum())
    if df < len(matrix) and df < np.linalg.matrix_rank(matrix):
        # Too few clusters to test this many constraints.
        return np.nan, len(matrix), np.nan
    statistic = float(((gap / scale @ vectors)[kept] ** 2 / values[kept]).sum())
    return statistic, df, cov_type.pvalue(statistic, df)


def selection(positions: Sequence[int] | Array, count: int) -> Array:
    """The combinations that pick out some of `count` parameters."""
    matrix = np.zeros((len(positions), count))
    matrix[np.arange(len(positions)), positions] = 1
    return matrix


def hypothesis_table(rows: Sequence[tuple[float, int, float]], index: Any) -> pd.DataFrame:
    return pd.DataFrame(list(rows), index=index, columns=["statistic", "df", "pvalue"])
