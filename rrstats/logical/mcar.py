"""Test whether components are missing completely at random.

If they are, everyone shares one distribution of patterns. The alternative gives those with each
pattern of missingness a multinomial of their own.
"""

import itertools
from typing import Any

import numpy as np
from scipy import special, stats

from rrstats.base.arrays import Array
from rrstats.logical.patterns import Patterns, compatibility, component_bits

_LEAST_EXPECTED = 5
_BATCH_VALUES = 400_000
_MOST_EM_STEPS = 5000


def mcar_test(
    patterns: Patterns, counts: Array, cells: Array, replicates: int, seed: Any
) -> tuple[float, int, float, str]:
    """The likelihood-ratio statistic, its degrees of freedom, its p-value, and how that was found.

    `cells` is the common fit to the reports' `counts`.
    """
    masks, mask = np.unique(patterns.seen, return_inverse=True)
    people = np.bincount(mask, counts).round().astype(np.int64)
    fitted = people[mask] * (patterns.reports.table @ cells)
    statistic = max(2 * float(counts @ np.log(counts / fitted)), 0.0)

    # Every report that each pattern of missingness allows.
    everything = np.arange(len(cells))
    allowed = [everything[everything & ~bits == 0] for bits in masks]
    sizes = [len(present) for present in allowed]
    present = np.concatenate(allowed)
    # The common fit has one parameter for each set of components that is seen together.
    df = sum(sizes) - len(masks) - (len(np.unique(present)) - 1)
    if df == 0:
        return 0.0, 0, np.nan, "none"
    bits = component_bits(patterns.components)
    codes = np.where(bits[np.repeat(masks, sizes)], bits[present], np.int8(-1))
    table = compatibility(codes, patterns.order)
    chances, totals = table @ cells, np.repeat(people, sizes)
    if (totals * chances)[np.repeat(masks, sizes) > 0].min() >= _LEAST_EXPECTED:
        return statistic, df, float(stats.chi2.sf(statistic, df)), "chi-square"

    rng, reached = np.random.default_rng(seed), 0
    parts = [
        chances[a:b] / chances[a:b].sum() for a, b in itertools.pairwise(np.cumsum([0, *sizes]))
    ]
    batch = max(_BATCH_VALUES // len(chances), 1)
    for done in range(0, replicates, batch):
        size = min(batch, replicates - done)
        drawn = np.hstack(
            [rng.multinomial(n, part, size) for n, part in zip(people, parts, strict=True)]
        ).T
        used = drawn.any(axis=1)
        drawn = drawn[used].astype(float)
        saturated = special.xlogy(drawn, drawn / totals[used, None]).sum(axis=0)
        reached += _count_poor_fits(table[used], drawn, cells, saturated - statistic / 2 + 1e-9)
    return statistic, df, (1 + reached) / (1 + replicates), "bootstrap"


def _count_poor_fits(table: Any, counts: Array, start: Array, threshold: Array) -> int:
    """How many columns of `counts` have a maximum log-likelihood no higher than their threshold.

    EM's current value bounds the maximum from below, and by concavity its largest update bounds
    it from above. Most columns are decided in a few steps, long before they converge.
    """
    cells = np.tile((0.99 * start + 0.01 / len(start))[:, None], len(threshold))
    total, poor = counts[:, 0].sum(), 0
    for _ in range(_MOST_EM_STEPS):
        chances = np.maximum(table @ cells, 1e-300)
        value = (counts * np.log(chances)).sum(axis=0)
        growth = table.T @ (counts / chances) / total
        settled_poor = value + total * np.log(growth.max(axis=0)) <= threshold
        poor += int(settled_poor.sum())
        open_ = ~settled_poor & (value <= threshold)
        cells, counts, threshold = (cells * growth)[:, open_], counts[:, open_], threshold[open_]
        if not open_.any():
            break
    return poor + len(threshold)
