"""The moment estimator: the rule as a polynomial, each product from the rows that observe it.

A set of components is a pattern of bits, so sums over subsets take one pass for each component.
"""

import numpy as np

from rrstats.base.arrays import Array
from rrstats.logical.patterns import Patterns


def _over_subsets(values: Array, sign: int = 1) -> Array:
    """Each set's sum over its subsets; with `sign` -1, the inverse of that."""
    result, size = values.astype(float), 1
    while size < len(result):
        halves = result.reshape(-1, 2, size)
        halves[:, 1] += sign * halves[:, 0]
        size *= 2
    return result


def _over_supersets(bits: Array, counts: Array, size: int) -> Array:
    return _over_subsets(np.bincount(bits, counts, size)[::-1])[::-1]


def largest_products(patterns: Patterns) -> Array:
    """The sets of components that the rule multiplies, leaving out those within another."""
    used = np.flatnonzero(_over_subsets(patterns.outcome, -1))
    containing = _over_supersets(used, np.ones(len(used)), len(patterns.outcome))
    return used[containing[used] == 1]


def unobserved_products(patterns: Patterns, counts: Array) -> Array:
    """The sets of components that the rule multiplies, and that nobody has observed together."""
    observing = _over_supersets(patterns.seen, counts, len(patterns.outcome))
    return np.flatnonzero((_over_subsets(patterns.outcome, -1) != 0) & (observing == 0))


def moment_estimate(patterns: Patterns, counts: Array) -> tuple[float, Array]:
    """The estimate, and the influence on it of one person with each report."""
    size = len(patterns.outcome)
    coefficient = _over_subsets(patterns.outcome, -1)
    observing = _over_supersets(patterns.seen, counts, size)
    observing[observing == 0] = np.inf
    product = _over_supersets(patterns.present, counts, size) / observing
    gain = _over_subsets(coefficient / observing)[patterns.present]
    dilution = _over_subsets(coefficient * product / observing)[patterns.seen]
    return float(coefficient @ product), gain - dilution
