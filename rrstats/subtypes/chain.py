"""Order the subtypes so that each one's relative risk is an earlier one's times a shared factor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rrstats.base.arrays import Array, indices
from rrstats.base.specifying.layout import SharedLayout


@dataclass(frozen=True)
class Chain:
    """Each subtype's contrasts are its `parent`'s, or zero for -1, plus the line `step` of `steps`.

    An additive second stage has one step for each contrast, so few exponentials make every risk.
    """

    parent: Array
    step: Array
    steps: SharedLayout

    @classmethod
    def find(cls, features: SharedLayout, codes: Array) -> Self | None:
        """A parent has the reference level in place of its child's last other level."""
        line: dict[tuple[int, ...], int] = {}
        parent = []
        for m, levels in enumerate(codes.tolist()):
            raised = [k for k, level in enumerate(levels) if level]
            parent.append(line.get(tuple(levels[: raised[-1]]), -1) if raised else -1)
            for size in range(raised[-1] + 1 if raised else 0, len(levels)):
                line[tuple(levels[:size])] = m
        matrix = features.matrix
        gaps = matrix - np.pad(matrix, ((0, 1), (0, 0)))[parent]
        known: dict[bytes, int] = {}
        step = [known.setdefault(gap.tobytes(), len(known)) for gap in gaps]
        if len(known) > len(matrix) / 2:
            return None
        steps = gaps[np.unique(step, return_index=True)[1]]
        return cls(indices(parent), indices(step), replace(features, matrix=steps))
