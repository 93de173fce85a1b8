"""Read genetic variants a block at a time, and list the people who carry each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from rrstats._core import sparse
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading.columns import numeric_matrix
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.tables import align, as_frame, is_labelled

_BLOCK_VALUES = 1 << 23
_MOST_VARIANTS = 512
_MISSING_CODES = {9, 99, 127, 128, 255, 999}


def block_length(people: int) -> int:
    return min(max(_BLOCK_VALUES // people, 1), _MOST_VARIANTS)


@dataclass(frozen=True)
class Variants:
    """The lists of `_core.sparse.compress`. The `leading` people are the cases.

    The intercepts absorb a shift, so a variant may be measured from any value: its usual one
    leaves the fewest people to list.
    """

    start: Array
    who: Array
    value: Array
    summary: Array
    leading: int

    @classmethod
    def of(cls, block: Array, order: Array, people: Array, leading: int) -> Self:
        """`block` is rows by variants, and `order` gives each person's row, or -1."""
        if block.dtype != np.int8 and block.dtype.kind in "biu" and block.max() <= 127:
            block = (block.clip(-1) if block.dtype.kind == "i" else block).astype(np.int8)
        elif block.dtype != np.int8:
            negative = block < 0 if block.dtype.kind == "i" else False
            block = np.where(negative, np.nan, block) if np.any(negative) else block
        values = np.ascontiguousarray(block.T, np.int8 if block.dtype == np.int8 else float)
        few = values[:, (known := order[order >= 0])[:: len(known) // 64 + 1]]
        few = np.maximum(few, 0) if few.dtype == np.int8 else np.where(np.isfinite(few), few, 0)
        usual = np.sort(few, axis=1)[:, few.shape[1] // 2].copy()
        return cls(*sparse.compress(values, usual, order, people, leading), leading)

    def varies(self, count: int) -> Array:
        """Whether the genotypes seen differ among the first `count`: the cases, or all."""
        low, high = self.summary.T[2:4] if count == self.leading else self.summary.T[4:]
        return np.asarray(high > low)

    def few_carriers(self, j: int, weight: Array) -> tuple[Array, Array] | None:
        """Among the first people: the carriers and their values, if they are under a fifth."""
        who, value = (each[self.start[j] : self.start[j + 1]] for each in (self.who, self.value))
        who, total = who[: who.searchsorted(np.intc(len(weight)))].astype(int), weight.sum()
        value = gaps = value[: len(who)]
        own = weight[who]
        # Otherwise the usual value is the median.
        if own.sum() >= total / 2 and max(own @ (value < 0), own @ (value > 0)) >= total / 2:
            value = np.bincount(who, value, len(weight))
            who, own, order = np.arange(len(weight)), weight, np.argsort(value)
            middle = np.searchsorted(weight[order].cumsum(), total / 2 + np.array([-0.1, 0.1]))
            gaps = value - value[order[middle]].mean()
        carries = (size := np.abs(gaps)) >= size.max() / 4
        return (who[carries], value[carries]) if own @ carries < total / 5 else None


def read_blocks(variants: Any, sample: Sample) -> tuple[pd.Index, Iterator[tuple[Array, pd.Index]]]:
    """The variants' names, and blocks of the data's rows. Missing is NaN, or a negative integer."""
    if is_labelled(variants):
        by_label = isinstance(variants, pd.DataFrame | pd.Series)
        variants = as_frame(variants, "variants")
        # Aligning makes floats of integers, if it has to add people.
        integer = np.array([dtype.kind == "i" for dtype in variants.dtypes])
        variants = align(variants, sample.source.frame.index, "variants", by_label)
        names = variants.columns
    else:
        variants = np.asanyarray(variants)
        variants = variants[:, None] if variants.ndim == 1 else variants
        if (
            variants.ndim != 2
            or len(variants) != len(sample.keep)
            or variants.dtype.kind not in "biuf"
        ):
            raise InputError(
                f"variants must be numbers, with the data's {len(sample.keep):,} rows and a column "
                f"for each variant, not {variants.dtype} of shape {variants.shape}."
            )
        names = pd.RangeIndex(variants.shape[1])
        integer = np.full(len(names), variants.dtype.kind == "i")
    if not len(names):
        raise InputError("variants has no columns. Give one for each variant.")
    step = block_length(len(sample.keep))

    def blocks() -> Iterator[tuple[Array, pd.Index]]:
        for start in range(0, len(names), step):
            span = slice(start, start + step)
            block = (
                variants.iloc[:, span] if isinstance(variants, pd.DataFrame) else variants[:, span]
            )
            yield _plain(block, integer[span], check_coding=start == 0), names[span]

    return names, blocks()


def _plain(block: Any, integer: Array, check_coding: bool) -> Array:
    """A block as an array of one type. A mask, or a mixture of types, makes it floats."""
    if isinstance(block, pd.DataFrame):
        kinds = set(block.dtypes)
        uniform = len(kinds) == 1 and isinstance(kinds.pop(), np.dtype) and integer.all()
        values = block.to_numpy() if uniform else numeric_matrix(block, "The variant")
    else:
        masked = np.ma.isMaskedArray(block)
        values = np.asarray(block.astype(float).filled(np.nan) if masked else block)
    if check_coding and (values[:, integer] == -1).any() and not (values[:, integer] > 1).any():
        raise InputError(
            "variants holds the integers -1, 0 and 1, where -1 could be a genotype or a missing "
            "one. Pass floats, with NaN for missing."
        )
    if values.dtype.kind == "f" and integer.any():
        return np.where((values < 0) & integer, np.nan, values)
    return values


def odd_values(block: Array, order: Array, variants: Variants, names: pd.Index) -> Array:
    """Each variant's whole value outside 0 to 2, if it has just one. A known code is refused."""
    found, (low, high) = np.full(len(names), np.nan), variants.summary.T[4:]
    for j in np.flatnonzero((low < 0) | (high > 2)):
        column = block[order[order >= 0], j].astype(float)
        column = column[column >= 0 if block.dtype.kind == "i" else ~np.isnan(column)]
        if np.isinf([low[j], high[j]]).any():
            raise InputError(f"The variant {listing(names[[j]])} is infinite. Make those NaN.")
        far = column[np.abs(column) > 2]
        if far.size and not np.ptp(far) and abs(far[0]) in _MISSING_CODES:
            raise InputError(
                f"The variant {listing(names[[j]])} has {listing(far[:1])} among genotypes. If "
                "that means missing, make it NaN, or negative in an integer array."
            )
        odd, centred = column[(column < 0) | (column > 2)], low[j] == -1 and high[j] <= 1
        if not (np.ptp(odd) or centred or (column % 1).any()):
            found[j] = odd[0]
    return found
