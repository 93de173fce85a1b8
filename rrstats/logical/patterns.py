"""Patterns of components, as bits with the first component highest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rrstats.base.arrays import Array, indices
from rrstats.base.reading.reports import Reports, compatible_cells, compressed

MOST_COMPONENTS = 12
# The reference pattern is the first that is at least this common, relative to the commonest.
_USABLE_REFERENCE = 0.1


def component_bits(count: int) -> Array:
    """Patterns by components."""
    return (np.arange(2**count)[:, None] >> np.arange(count)[::-1]) & 1 == 1


@dataclass(frozen=True)
class Patterns:
    """What was seen, and the patterns that it leaves open.

    Attributes
    ----------
    people
        How many gave each distinct report.
    seen, present
        For each distinct report, the bits of the observed components and of those that are yes.
    outcome
        The rule's value for each pattern.
    order
        The pattern of each hidden state: first those without the outcome, then those with it,
        each group led by its reference.
    """

    names: list[str]
    people: Array
    seen: Array
    present: Array
    outcome: Array
    order: Array
    reports: Reports

    @property
    def components(self) -> int:
        return len(self.names)

    @property
    def split(self) -> int:
        """The first state with the outcome."""
        return int(np.count_nonzero(~self.outcome))

    @cached_property
    def event(self) -> Array:
        """The outcome, as a 0/1 line over the states."""
        return self.outcome[self.order].astype(float)

    @property
    def complete(self) -> Array:
        return self.seen == 2**self.components - 1

    @cached_property
    def settled(self) -> Array:
        """For each report, 1 or 0 if it settles the outcome, and else -1."""
        table = self.reports.table
        return np.where(table @ self.event == 0, 0, np.where(table @ (1 - self.event) == 0, 1, -1))

    def label(self, pattern: int) -> str:
        return format(pattern, f"0{self.components}b")

    def named(self, pattern: int) -> list[str]:
        """The components that are present in a pattern."""
        return [
            name for name, bit in zip(self.names, self.label(pattern), strict=True) if bit == "1"
        ]

    def bounds(self, counts: Array) -> tuple[float, float]:
        """The prevalence with everyone unsettled counted as no, and as yes."""
        share = counts / counts.sum()
        return float(share[self.settled == 1].sum()), float(1 - share[self.settled == 0].sum())


def compatibility(codes: Array, order: Array) -> sparse.csr_array:
    """Reports by states: 1 where a line of 1, 0 and -1 (missing) allows the state's pattern."""
    line, pattern = compatible_cells(codes, [2] * codes.shape[1])
    entries = (np.ones(len(line)), (line, indices(np.argsort(order))[pattern]))
    return compressed(sparse.coo_array(entries, shape=(len(codes), len(order))))


def read_patterns(values: Array, names: list[str], outcome: Array, people: Array) -> Patterns:
    """Index rows of 1, 0 and NaN by their distinct reports."""
    count = values.shape[1]
    code = np.zeros(len(values), dtype=np.intc)
    for column in values.T:
        code *= 3
        code += (column != 0).view(np.int8) + np.isnan(column).view(np.int8)
    totals = np.bincount(code, people, 3**count)
    distinct = np.flatnonzero(totals)
    index = indices(np.cumsum(totals > 0) - 1)[code]

    digits = distinct[:, None] // 3 ** np.arange(count)[::-1] % 3
    bits = 1 << np.arange(count)[::-1]
    seen, present = (digits != 2) @ bits, (digits == 1) @ bits
    codes = np.where(digits == 2, -1, digits)
    line, pattern = compatible_cells(codes, [2] * count)

    # A reference that nobody has would send every other pattern's log odds to infinity.
    choices = np.bincount(line)[line]
    certain = np.bincount(pattern, totals[distinct][line] * (choices == 1), 2**count)
    possible = np.bincount(pattern, totals[distinct][line] / choices, 2**count)
    groups = []
    for members in (np.flatnonzero(~outcome), np.flatnonzero(outcome)):
        common = certain[members] if certain[members].any() else possible[members]
        first = np.argmax(common >= _USABLE_REFERENCE * common.max())
        groups += [members[[first]], np.delete(members, first)]
    order = np.concatenate(groups)
    reports = Reports(compatibility(codes, order), index)
    return Patterns(names, totals[distinct], seen, present, outcome, order, reports)
