"""Maximum likelihood for the states' probabilities themselves, when there are no covariates.

The log-likelihood is concave in them, so the maximum is global, and a probability on the edge is
exactly zero. `table` is P(report | state) for the reports that occur, dense or sparse.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular
from scipy.sparse.linalg import LinearOperator, cg

from rrstats.base.arrays import Array
from rrstats.base.solving.newton import rounding

_WARM_UP = 10
_NEGLIGIBLE = 1e-13
# A sparse table with this many cells takes so many inexact steps before it pays for exact ones.
_MANY_CELLS, _INEXACT_STEPS = 512, 40


def loglike(table: Any, counts: Array, cells: Array) -> Any:
    """The log-likelihood of one vector of probabilities, or of each column of a matrix."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return counts @ np.log(table @ cells)


def information(table: Any, counts: Array, cells: Array, among: Array) -> Array:
    """Minus the Hessian in the cells of the mask `among`, ignoring that they sum to one."""
    weighted = table[:, among] * (np.sqrt(counts) / (table @ cells))[:, None]
    product = weighted.T @ weighted
    return product.toarray() if sparse.issparse(product) else product


def excess(table: Any, counts: Array, cells: Array) -> Array:
    """How much each cell wants to grow: 0 inside the range at the maximum, below 0 on the edge."""
    return table.T @ (counts / (table @ cells)) / counts.sum() - 1


def maximize(table: Any, counts: Array, start: Array, maxiter: int) -> tuple[Array, int, bool]:
    """The probabilities, the Newton steps taken, and whether they converged."""
    total, cells = counts.sum(), start
    many = sparse.issparse(table) and len(cells) >= _MANY_CELLS
    if maxiter:
        # Steps of EM find each cell's order of magnitude, which Newton's method is slow at.
        for _ in range(_WARM_UP + min(len(cells), _MANY_CELLS) // 16):
            cells = cells * (1 + excess(table, counts, cells))
    value = loglike(table, counts, cells)
    for iteration in range(maxiter + 1):
        cells = np.where(cells < _NEGLIGIBLE / total, 0, cells)
        growth = excess(table, counts, cells)
        if growth.max() < 1e-10 and growth[cells > 0].min() > -1e-10:
            return np.where(cells < _NEGLIGIBLE, 0, cells) / cells.sum(), iteration, True
        if iteration == maxiter:
            break
        if many and iteration < _INEXACT_STEPS:
            step = _inexact_step(table, counts / total, cells, growth)
        else:
            among, step = (cells > 0) | (growth > 0), np.zeros_like(cells)
            curvature = information(table, counts / total, cells, among)
            step[among] = _bounded_step(curvature, growth[among], cells[among])
            del curvature
        for length in 0.5 ** np.arange(30):
            trial = np.maximum(cells + length * step, 0)
            trial /= trial.sum()
            # No report may lose nearly all its probability at once: it could not recover quickly.
            safe = (table @ trial > 0.01 * (table @ cells)).all()
            if safe and loglike(table, counts, trial) >= value - rounding(value):
                cells = trial
                break
        cells = cells * (1 + excess(table, counts, cells))
        value = loglike(table, counts, cells)
    return cells, maxiter, False


def with_negative(table: Any, counts: Array, cells: Array) -> tuple[Array, bool]:
    """Solve the score equations when replicate weights leave some reports a negative count.

    EM starts from the maximum without those. A cell that they would take below zero stays there.
    """
    for _ in range(10_000):
        chance = table @ cells
        moved = np.maximum(cells * (table.T @ (counts / np.where(chance > 0, chance, np.inf))), 0)
        moved, last = moved / moved.sum(), cells
        cells = np.where(moved < _NEGLIGIBLE, 0, moved)
        if np.abs(cells - last).max() < _NEGLIGIBLE:
            return cells, True
    return cells, False


def _inexact_step(table: Any, shares: Array, cells: Array, slope: Array) -> Array:
    """The first guess of `_bounded_step`, by conjugate gradients, which never form the Hessian."""
    weight, back = shares / (table @ cells) ** 2, table.T
    diagonal = back.power(2) @ weight + 1e-9
    scale = (cells * diagonal + slope > 0) / np.sqrt(diagonal)
    step = np.where(scale, 0, -cells)

    def curvature(along: Array) -> Array:
        return np.asarray(scale * (back @ (weight * (table @ (scale * along)))) + 1e-9 * along)

    pull = scale * (slope - back @ (weight * (table @ step)))
    operator = LinearOperator((len(cells),) * 2, curvature, dtype=float)
    size = np.linalg.norm(pull) or 1
    return np.asarray(step + scale * size * cg(operator, pull / size, atol=0.03, maxiter=200)[0])


def _bounded_step(curvature: Array, slope: Array, cells: Array) -> Array:
    """Maximize the quadratic model over steps that keep every cell at or above zero.

    Block principal pivoting: guess which cells end at zero, solve for the rest, and swap the
    guesses that prove wrong. The small ridge keeps undetermined cells where they are.
    """
    curvature[np.diag_indices_from(curvature)] += 1e-9 * (np.diag(curvature) + 1)
    at_zero = cells * np.diag(curvature) + slope < 0
    fewest, patience = len(cells) + 1, 3
    for _ in range(50):
        step = np.where(at_zero, -cells, 0)
        free = np.flatnonzero(~at_zero)
        if free.size:
            pull = (slope - curvature @ step)[free]
            step[free] = lapack.dposv(curvature[np.ix_(free, free)].T, pull, overwrite_a=True)[1]
        wrong = np.flatnonzero(np.where(at_zero, slope - curvature @ step > 1e-13, step < -cells))
        if not wrong.size:
            break
        patience = 3 if wrong.size < fewest else patience - 1
        fewest = min(fewest, wrong.size)
        at_zero[wrong if patience >= 0 else wrong[-1]] ^= True
    return np.maximum(step, -cells)


def invert(matrix: Array) -> tuple[Array, Array]:
    """A generalised inverse of a positive semi-definite matrix, and its null space as columns."""
    norm = np.sqrt(np.diag(matrix))
    norm = np.where(norm > 0, norm, 1)
    matrix /= norm
    matrix /= norm[:, None]
    null = np.zeros((len(norm), 0))
    if (inverse := _inverse_of(*lapack.dpotrf(matrix.T))) is None:
        factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=1e-11, overwrite_a=True)
        basic, rest = order[:rank] - 1, order[rank:] - 1
        null, inverse = np.zeros((len(norm), len(rest))), np.zeros_like(matrix)
        null[rest, np.arange(len(rest))] = 1
        if len(rest):
            null[basic] = -solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
            null = np.linalg.qr(null / norm[:, None])[0]
        inverse[np.ix_(basic, basic)] = _mirrored(lapack.dpotri(factor[:rank, :rank])[0])
    inverse /= norm
    inverse /= norm[:, None]
    return inverse, null


def _inverse_of(factor: Array, failed: int) -> Array | None:
    """From a plain Cholesky factor, which is quicker; but only if pivoting would keep the rank."""
    if failed or factor.diagonal().min() < 1e-4:
        return None
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    return _mirrored(upper) if upper.diagonal().max() < 1e10 else None


def _mirrored(upper: Array) -> Array:
    for j in range(len(upper)):
        upper[j:, j] = upper[j, j:]
    return upper.T
