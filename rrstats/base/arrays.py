"""Small helpers for arrays."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Rows: TypeAlias = slice | Array

_BLOCK_VALUES = 1 << 20


def row_blocks(count: int, width: int) -> Iterator[slice]:
    """Cut rows into slices small enough to hold `width` values for each."""
    step = max(_BLOCK_VALUES // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def indices(values: Any) -> Array:
    """Indices of the type that the kernels take."""
    return np.ascontiguousarray(values, dtype=np.intc)


def distinct(codes: Array) -> tuple[Array, Array]:
    """The values among some small whole numbers, in order, and each one's place among those."""
    present = np.bincount(codes) > 0
    return np.flatnonzero(present), indices(np.cumsum(present) - 1)[codes]


def distinct_rows(columns: Iterable[Array]) -> tuple[Array, Array]:
    """The first row of each distinct combination of some columns, and each row's combination."""
    codes: Any = 0
    for column in columns:
        own, levels = pd.factorize(column, use_na_sentinel=False)
        codes, kinds = pd.factorize(codes * len(levels) + own)
        if len(kinds) == len(codes):
            break
    # Codes are given in order of appearance.
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)), codes


def has_nan(matrix: Array) -> bool:
    # The least value is NaN if any is, and finding it makes no array.
    return bool(matrix.size) and bool(np.isnan(matrix.min()))


def std_errors(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def sandwich(matrix: Any, covariance: Array) -> Array:
    """The covariance of some combinations. An unbiased one can give a negative variance: NaN."""
    if sparse.issparse(matrix) and covariance.size > _BLOCK_VALUES:
        # A large transpose is slow unless it is taken in pieces.
        found, matrix = np.empty((matrix.shape[0],) * 2), sparse.csr_array(matrix)
        for rows in row_blocks(len(found), 16 * len(covariance)):
            found[rows] = (matrix @ (matrix[rows] @ covariance).T).T
    else:
        found = matrix @ (matrix @ covariance).T
    if (np.diag(found) < 0).any():
        lacking = np.diag(found) < -1e-9 * (abs(matrix) @ std_errors(covariance)) ** 2
        found[lacking] = found[:, lacking] = np.nan
    return np.asarray(found)


def dependent_columns(gram: Array, tolerance: float = 1e-12) -> list[int]:
    """The columns that are combinations of earlier ones, from the matrix of their products."""
    norm = np.sqrt(np.diag(gram))
    norm = np.where(norm > 0, norm, 1)
    residual = gram / np.outer(norm, norm)
    try:
        if np.diag(np.linalg.cholesky(residual)).min() ** 2 > tolerance:
            return []
    except np.linalg.LinAlgError:
        pass
    found = []
    for j in range(len(residual)):
        if residual[j, j] > tolerance:
            residual[j:, j:] -= np.outer(residual[j:, j], residual[j:, j]) / residual[j, j]
        else:
            found.append(j)
    return found


def combinations(lines: Array, of: Array) -> Array | None:
    """The weights by which the lines `of` add up to each of `lines`, or None if none do."""
    size = np.maximum(np.abs(lines).max(axis=0), 1)
    lines, of = lines / size, of / size
    weights = np.linalg.lstsq(of.T, lines.T, rcond=1e-12)[0].T
    left = np.linalg.norm(lines - weights @ of, axis=1)
    return weights if (left <= 1e-6 * np.linalg.norm(lines, axis=1)).all() else None
