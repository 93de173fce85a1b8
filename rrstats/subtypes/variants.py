"""Read genetic variants a block at a time, leaving them in their own compact type."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.errors import InputError, listing
from rrstats.base.reading.columns import numeric_matrix
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.tables import align, as_frame, is_labelled

_BLOCK_VALUES = 1 << 23
_MOST_VARIANTS = 512
_MISSING_CODES = {9, 99, 127, 128, 255, 999}


@dataclass(frozen=True)
class Variants:
    """Rows by variants. `seen` is None if nothing is missing; a missing value is stored as 0."""

    values: Array
    seen: Array | None
    centre: Array

    def centred(self, rows: slice) -> Array:
        """The intercepts absorb a shift, and centring puts the missing values at the mean."""
        floats = np.subtract(self.values[rows], self.centre, dtype=float)
        if self.seen is not None:
            floats *= self.seen[rows]
        return floats

    def among(self, rows: Array) -> Self:
        seen = None if self.seen is None else self.seen[rows]
        return replace(self, values=self.values[rows], seen=seen)


def centre_block(block: Array, names: pd.Index, people: Array) -> tuple[Variants, Array]:
    """A block from `read_blocks`, and the people for whom each variant is missing."""
    seen: Any = block == block if block.dtype.kind == "f" else block >= 0
    high = np.fmax.reduce(block, axis=0).astype(float)
    if seen.all():
        seen = None
    else:
        block = np.where(seen, block, block.dtype.type(0))
    _check_codes(block, np.maximum(high, -block.min(axis=0).astype(float)), names)
    # Measuring from the highest value leaves a constant variant at exactly zero.
    variants = Variants(block, seen, np.nan_to_num(high))
    total, missing = np.zeros((2, len(names)))
    for rows in row_blocks(len(block), 16 * len(names)):
        total += people[rows] @ variants.centred(rows)
        if seen is not None:
            missing += people[rows] @ ~seen[rows]
    mean = variants.centre + total / np.maximum(people.sum() - missing, 1)
    return replace(variants, centre=mean), missing


def read_blocks(variants: Any, sample: Sample) -> tuple[pd.Index, Iterator[tuple[Array, pd.Index]]]:
    """The variants' names, and their fitted rows. Missing is NaN, or a negative integer."""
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
    step = min(max(_BLOCK_VALUES // len(sample.weight), 1), _MOST_VARIANTS)

    def blocks() -> Iterator[tuple[Array, pd.Index]]:
        for start in range(0, len(names), step):
            span = slice(start, start + step)
            block = (
                variants.iloc[:, span] if isinstance(variants, pd.DataFrame) else variants[:, span]
            )
            yield sample.cut(_plain(block, integer[span], check_coding=start == 0)), names[span]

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


def _check_codes(variants: Array, size: Array, names: pd.Index) -> None:
    """Refuse a code for missing among genotypes, which would be read as a huge dose."""
    for j in np.flatnonzero(size >= 9):
        column = variants[:, j].astype(float)
        odd = np.unique(column[np.abs(column) > 2])
        if np.isinf(odd).any():
            raise InputError(f"The variant {listing(names[[j]])} is infinite. Make those NaN.")
        if len(odd) == 1 and abs(odd[0]) in _MISSING_CODES:
            raise InputError(
                f"The variant {listing(names[[j]])} has {listing(odd)} among genotypes. If that "
                "means missing, make it NaN, or negative in an integer array."
            )
