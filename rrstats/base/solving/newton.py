"""Newton's method with a line search, and the directions in which a maximum is not finite.

Parameters are standardised, so that a step of 1 moves a linear predictor by at most 1. The
exception is a row with a wild value, which makes its parameters stiff: see `_stiffness`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from rrstats.base.arrays import Array

# The value at a point, with as many derivatives as the second argument asks for.
Differentiable: TypeAlias = Callable[[Array, int], tuple[float, Array, Array]]

# What an objective gives for a derivative that was not asked for.
UNASKED = np.empty(0)
_FIRST_RADIUS = 5.0
TOLERANCE = 1e-9
_LEAPS = np.outer([1, -1], 3.0 ** np.arange(1, -8, -1)).ravel()
_MOST_LEAPS = 4


@dataclass(frozen=True)
class Ascent:
    """Where a search ended. `settled` means that no step could raise the value further."""

    point: Array
    value: float
    information: Array
    iterations: int
    settled: bool


def rounding(value: float) -> float:
    """How far two log-likelihoods of this size can differ by rounding alone."""
    return 1e-14 * abs(value) + 1e-13


def _negligible(value: float) -> float:
    return max(1e-10, rounding(value))


def _stiffness(information: Array, value: float, margin: float = 1e3) -> Array | None:
    """The factors that bring each parameter's information down to what ordinary rows can give."""
    excess = information.diagonal() / (margin * (abs(value) + 1))
    return np.sqrt(np.maximum(excess, 1)) if excess.max() > 1 else None


def _direction(information: Array, score: Array, radius: float) -> tuple[Array, bool]:
    """An uphill step, and whether `radius` shortened it."""
    _, step, failed = lapack.dposv(information, score)
    if not failed and np.abs(step).max() <= radius:
        return step, False
    # Limiting each eigendirection on its own keeps a flat one from stalling the others.
    values, vectors = np.linalg.eigh(information)
    size = np.abs(values)
    along = (vectors.T @ score) / np.maximum(size, 1e-14 * size.max() + 1e-100)
    return vectors @ np.clip(along, -radius, radius), bool(np.abs(along).max() > radius)


def maximize(
    objective: Differentiable,
    start: Array,
    maxiter: int,
    disp: bool = False,
    tolerance: float = TOLERANCE,
    reach: float = 1,
) -> Ascent:
    """`reach` is the size of the largest covariate."""
    best = _climb(objective, start, maxiter, disp, tolerance, reach)
    for _ in range(_MOST_LEAPS if reach > 1 else 0):
        if best.iterations >= maxiter or (point := _leap(objective, best)) is None:
            break
        further = _climb(objective, point, maxiter - best.iterations - 1, disp, tolerance, reach)
        best = replace(further, iterations=best.iterations + 1 + further.iterations)
    return best


def _leap(objective: Differentiable, at: Ascent) -> Array | None:
    """A higher point, an ordinary step away along the stiff parameters.

    Near a slope of zero, a wild row's curvature hides what all the other rows say of that slope.
    """
    if (stiffness := _stiffness(at.information, at.value, 1)) is None:
        return None
    along = np.where(stiffness > 1, at.point, 0)
    stiffest = np.argsort(-stiffness)[: min(np.count_nonzero(stiffness > 1), 8)]
    directions = [along / (np.abs(along).max() or 1), *(np.arange(len(along)) == stiffest[:, None])]
    points = [at.point + length * direction for direction in directions for length in _LEAPS]
    values = np.nan_to_num([objective(point, 0)[0] for point in points], nan=-np.inf)
    return points[values.argmax()] if values.max() > at.value + 1e-6 else None


def _climb(
    objective: Differentiable,
    start: Array,
    maxiter: int,
    disp: bool,
    tolerance: float,
    reach: float,
) -> Ascent:
    point = np.array(start, dtype=float)
    value, score, hessian = objective(point, 2)
    radius, last_gain, last_size, settled, iteration = _FIRST_RADIUS, np.inf, 0.0, False, 0
    while np.isfinite(value) and np.isfinite(hessian).all():
        if (stiffness := _stiffness(information := -hessian, value)) is None:
            step, shortened = _direction(information, score, radius)
            size = np.abs(step).max()
        else:
            information /= np.outer(stiffness, stiffness)
            step, shortened = _direction(information, score / stiffness, radius)
            step, size = step / stiffness, np.abs(step).max()
        gain = float(score @ step)
        if disp:
            print(f"Iteration {iteration}: log-likelihood {value:.8f}")
        # Near a finite maximum the steps vanish. Towards an infinite one only the gains do.
        negligible = _negligible(value)
        vanishing = size < tolerance
        # Large weights can hide the gains of steps that are about to vanish.
        closing = size < 0.1 * last_size and iteration < maxiter
        settled = vanishing or (max(gain, last_gain) < negligible and not closing)
        if settled or iteration == maxiter:
            point += step * vanishing
            break
        iteration += 1
        length, trial = 1.0, objective(point + step, 2)
        while not trial[0] >= value + 1e-4 * length * gain - rounding(value):
            length /= 2
            if length < 1e-10 / reach:
                return Ascent(point, value, -hessian, iteration, gain < 1e3 * negligible)
            trial = objective(point + length * step, 0)
        point += length * step
        if length < 1:
            trial = objective(point, 2)
            radius = max(min(radius, 2 * length * float(np.linalg.norm(step))), 0.5)
        elif shortened and gain > negligible:
            radius *= 2
        (value, score, hessian), last_gain, last_size = trial, gain, size
    return Ascent(point, value, -hessian, iteration, bool(settled))


def invert_information(objective: Differentiable, ascent: Ascent) -> tuple[Array, Array, bool]:
    """The inverse information, the flat directions that it leaves out, and whether this is a peak.

    Along a flat direction the estimate has run towards infinity, or is not determined at all.
    Holding it there leaves the errors of whatever does not depend on it.
    """
    size = len(ascent.point)
    if not np.isfinite(ascent.value) or not np.isfinite(ascent.information).all():
        return np.full((size, size), np.nan), np.zeros((size, 0)), False
    if (stiffness := _stiffness(ascent.information, ascent.value)) is None:
        return _invert(objective, ascent)
    square = np.outer(stiffness, stiffness)
    eased = replace(ascent, point=ascent.point * stiffness, information=ascent.information / square)
    inverse, flat, peak = _invert(lambda point, order: objective(point / stiffness, order), eased)
    return inverse / square, np.linalg.qr(flat / stiffness[:, None])[0], peak


def _invert(objective: Differentiable, ascent: Ascent) -> tuple[Array, Array, bool]:
    size = len(ascent.point)
    # A search towards infinity stops when the information is about as small as its last gain.
    least = 1e4 * _negligible(ascent.value)
    factor, failed = lapack.dpotrf(ascent.information)
    if not failed:
        root = lapack.dtrtri(factor)[0]
        # The two traces bound the extreme eigenvalues, which then need not be found.
        with np.errstate(over="ignore"):
            if np.square(root).sum() * max(least, 1e-11 * np.trace(ascent.information)) < 1:
                return root @ root.T, np.zeros((size, 0)), ascent.settled
    values, vectors = np.linalg.eigh(ascent.information)
    small = max(least, 1e-11 * values[-1])
    if not ascent.settled or values[0] < -max(small, 1e-3):
        inverse = (vectors / values) @ vectors.T if values[0] > 0 else np.full((size, size), np.nan)
        return inverse, np.zeros((size, 0)), False
    flat = values < small
    for k in np.flatnonzero(flat & (values > 1e-14 * values[-1])):
        # Nearly collinear covariates also give little information, but an ordinary peak: one
        # standard error to either side, the value has dropped by about a half.
        reach = vectors[:, k] / np.sqrt(values[k])
        flat[k] = not all(
            0.05 < ascent.value - objective(ascent.point + side * reach, 0)[0] < 5
            for side in (-1, 1)
        )
    return (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T, vectors[:, flat], True


def holding(objective: Differentiable, point: Array, free: Array) -> Differentiable:
    """The objective in the parameters of the mask `free`, with the rest held as in `point`."""

    def restricted(part: Array, order: int) -> tuple[float, Array, Array]:
        whole = point.copy()
        whole[free] = part
        value, score, hessian = objective(whole, order)
        return (
            value,
            score[free] if order else score,
            hessian[free][:, free] if order > 1 else hessian,
        )

    return restricted
