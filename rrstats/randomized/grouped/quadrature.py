"""The likelihood of groups with a random intercept, by adaptive Gauss-Hermite quadrature.

The likelihood is even in the deviation, and smooth at zero. So it is worked out in the deviation
itself, where a search can pass through that edge, and only then in its logarithm.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rrstats.base.arrays import Array, Rows
from rrstats.base.solving.newton import UNASKED
from rrstats.randomized.grouped.block import Block

_STEP = 1e-5
# Below this, the nodes' movement with the parameters adds nothing to the Hessian.
_FIXED = 1e-8
_LARGEST_LOG = 10


class _Sums(NamedTuple):
    """A block's log-likelihood; one person's slope in each row's predictor; each group's slope in
    the deviation; the Hessian at fixed nodes; and how much the nodes' movement matters."""

    value: float
    by_row: Array = UNASKED
    by_group: Array = UNASKED
    hessian: Array = UNASKED
    movement: float = 0


def posterior(heights: Array, log_weights: Array) -> tuple[Array, Array]:
    """Each group's log-likelihood, and its nodes' shares of that."""
    logs = heights + log_weights
    top = np.maximum(logs.max(axis=1, keepdims=True), -1e300)
    shares = np.exp(logs - top)
    total = shares.sum(axis=1, keepdims=True)
    return (top + np.log(total))[:, 0], shares / total


def _at_nodes(
    block: Block, eta: Array, sd: float, z: Array, log_weights: Array, order: int
) -> tuple[_Sums, Array]:
    """The sums with the nodes held; and each node's share times the slope of the height there."""
    height, slope, curvature = block.heights(eta, sd, z, order)
    loglike, share = posterior(height, log_weights)
    if order == 0:
        return _Sums(float(loglike.sum())), UNASKED
    of_row, summed, hessian = share[block.group], block.total @ slope, UNASKED
    by_row, by_group = np.einsum("nk,nk->n", of_row, slope), (share * z * summed).sum(axis=1)
    if order > 1:
        scores = np.concatenate(
            [(block.total_by_covariate @ slope).reshape(-1, *z.shape), [z * summed]]
        )
        scores -= np.einsum("pgk,gk->pg", scores, share)[..., None]
        scores = (scores * np.sqrt(share)).reshape(len(scores), -1)
        hessian, x = scores @ scores.T, block.x * block.people
        curvature *= of_row
        hessian[:-1, :-1] += (x * curvature.sum(axis=1)) @ block.x.T
        hessian[-1, :-1] += x @ np.einsum("nk,nk->n", curvature, z[block.group])
        hessian[-1, -1] += ((block.total @ curvature) * z * z).sum()
        hessian[:-1, -1] = hessian[-1, :-1]
    return _Sums(float(loglike.sum()), by_row, by_group, hessian), share * (sd * summed - z)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Its parameters are standardised coefficients, and then the deviation.

    With no `points`, it is by evenly spaced nodes, and accurate. Unless it is `exact`, its Hessian
    holds the nodes fixed, which is enough to steer by. Given a dict of `modes`, it keeps each
    block's there, and follows them from call to call without looking for others.
    """

    blocks: Sequence[Block]
    points: int | None
    exact: bool = True
    spacing: float = 0.4
    modes: dict[Block, Array | None] | None = None

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        nodes, weights = special.roots_hermitenorm(self.points)
        return nodes, np.log(weights / np.sqrt(2 * np.pi)) + nodes**2 / 2

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        size = len(point)
        value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        for block in self.blocks:
            kept = {} if self.modes is None else self.modes
            found, modes = self.sums(block, point, order, kept.get(block))
            kept[block] = modes if np.isfinite(found.value) else None
            value += found.value
            if order > 0:
                gradient += _gradient(block, found)
            if order > 1 and self.exact and found.movement > _FIXED:
                ahead, behind = (
                    np.array([_gradient(block, self.sums(block, at, 1, modes)[0]) for at in moved])
                    for moved in (point + _STEP * np.eye(size), point - _STEP * np.eye(size))
                )
                hessian += ((change := ahead - behind) + change.T) / (4 * _STEP)
            elif order > 1:
                hessian += found.hessian
        return value, gradient, hessian

    def sums(
        self, block: Block, point: Array, order: int, near: Array | None = None
    ) -> tuple[_Sums, Array | None]:
        """With the modes, to be given as `near` for a point close by."""
        eta, sd, total = point[:-1] @ block.x, float(point[-1]), block.total
        # A line search may try a point where a term overflows, and then steps back.
        with np.errstate(all="ignore"):
            if self.points is None:
                return _at_nodes(block, eta, sd, *block.even_nodes(eta, sd, self.spacing), order)[
                    0
                ], None
            mode, (nodes, log_weights) = block.modes(eta, sd, near), self._rule
            by_row, rising = block.information(eta + sd * mode[block.group, 0], order > 0)
            width = (1 + sd * sd * (information := total @ by_row)) ** -0.5
            z, logs = mode + width[:, None] * nodes, log_weights + np.log(width)[:, None]
            held, pull = _at_nodes(block, eta, sd, z, logs, order)
            if order == 0:
                return held, mode
            # The slopes in the mode and in the log width, and then how the parameters move those.
            shift, stretch = pull.sum(axis=1), 1 + width * (pull @ nodes)
            slope, curvature = (each[:, 0] for each in block.heights(eta, sd, mode, 2)[1:])
            narrowing, m = -stretch * (width * sd) ** 2 / 2, mode[:, 0]
            bend, rise = total @ curvature, total @ rising
            along = (shift + narrowing * sd * rise) / (1 - sd * sd * bend)
            by_row = held.by_row + (along * sd)[block.group] * curvature
            by_row += narrowing[block.group] * rising
            by_group = (
                held.by_group + along * (total @ slope + sd * m * bend) + narrowing * rise * m
            )
            by_group -= stretch * width**2 * sd * information
            movement = float(np.mean(np.abs(shift) * width + np.abs(stretch)))
        return _Sums(held.value, by_row, by_group, held.hessian, movement), mode


def _gradient(block: Block, found: _Sums) -> Array:
    return np.append(block.x @ (block.people * found.by_row), found.by_group.sum())


@dataclass(frozen=True, eq=False)
class GroupedObjective:
    """The same likelihood, with the deviation's logarithm as its last parameter."""

    quadrature: Quadrature

    def __call__(self, point: Array, order: int) -> tuple[float, Array, Array]:
        inner = with_deviation(point)
        return in_logarithm(inner[-1], *self.quadrature(inner, order))

    def scores(self, point: Array, rows: Rows, outcome: Array | None = None) -> Array:
        """A group's score has no parts of its own, so its slope in the deviation is shared out."""
        blocks, inner = self.quadrature.blocks, with_deviation(point)
        scores = np.empty((sum(len(block.rows) for block in blocks), len(point)))
        for block in blocks:
            found = self.quadrature.sums(block, inner, 1)[0]
            each = inner[-1] * found.by_group / block.total.sum(axis=1)
            scores[block.rows] = np.vstack([block.x * found.by_row, each[block.group]]).T
        return scores[rows]


def with_deviation(point: Array) -> Array:
    return np.append(point[:-1], np.exp(min(point[-1], _LARGEST_LOG)))


def in_logarithm(
    sd: float, value: float, gradient: Array, hessian: Array
) -> tuple[float, Array, Array]:
    factor = np.append(np.ones(len(gradient) - 1), sd)
    gradient, hessian = gradient * factor, hessian * np.outer(factor, factor)
    hessian[-1, -1] += gradient[-1]
    return value, gradient, hessian
