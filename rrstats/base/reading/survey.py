"""A survey design: strata, sampling units and weights, counted before any row is dropped."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing
from rrstats.base.reading import columns, spellings


@dataclass(frozen=True)
class SurveyDesign:
    """Codes by row, and counts by stratum. Without `unit`, every person is a sampling unit.

    `of_respondents` says that the rows were the whole population, so that only those who gave a
    response are in the design.
    """

    stratum: Array
    unit: Array | None
    unit_stratum: Array | None
    units: Array
    fraction: Array
    single_psu: str
    description: str
    of_respondents: bool = False

    def df(self, people: Array) -> float:
        """The units that hold any of these people, less their strata (Korn and Graubard 1999)."""
        held = people > 0
        units = people.sum() if self.unit is None else len(np.unique(self.unit[held]))
        return float(units - np.count_nonzero(np.bincount(self.stratum[held])))

    @property
    def unvaried(self) -> Array:
        """The share of each stratum's variance that `factor` leaves out, as it was not sampled."""
        return np.where((self.units == 1) & (self.single_psu == "certainty"), 1, self.fraction)

    @property
    def factor(self) -> Array:
        """What multiplies each stratum's sum of squares."""
        units, lonely = self.units, float(self.single_psu == "center")
        return (1 - self.fraction) * np.where(units > 1, units / np.maximum(units - 1, 1), lonely)

    def centring(self, totals: Array) -> Array:
        """What measuring from each stratum's mean takes off the sums of squares."""
        # A lone unit is measured from zero, which is the mean influence over all strata.
        return (totals.T * np.where(self.units > 1, self.factor / self.units, 0)) @ totals

    def select(self, keep: Array) -> "SurveyDesign":
        unit = None if self.unit is None else self.unit[keep]
        return replace(self, stratum=self.stratum[keep], unit=unit)


def check_options(given: set[str], fpc: Any) -> None:
    if not isinstance(fpc, bool | np.bool_):
        raise InputError("fpc must be True or False. Give the strata's sizes as population_sizes.")
    if fpc and "population_sizes" not in given:
        raise InputError("fpc=True needs population_sizes, the number of people in each stratum.")
    if {"population_sizes", "psu"} <= given:
        raise InputError(
            "population_sizes counts people, so it cannot weight a sample of clusters. "
            "With psu, give weights instead."
        )
    if {"population_sizes", "weights"} <= given and not fpc:
        raise InputError(
            "population_sizes implies weights, and weights were given too. Give one of them, or "
            "set fpc=True to use population_sizes for the correction alone."
        )


def build_survey(
    strata: pd.Series | None,
    psu: pd.Series | None,
    people: Array,
    population_sizes: Any,
    fpc: bool,
    single_psu: str,
    responded: Array | None = None,
) -> tuple[SurveyDesign, Array | None]:
    """The design of all the rows, and the weights that `population_sizes` implies.

    `people` is how many people each row stands for, and `responded` marks those with an outcome.
    """
    stratum, labels = np.zeros(len(people), dtype=np.intp), [None]
    present = people > 0
    if strata is not None:
        stratum, labels = columns.labels(strata.where(present))
        present &= stratum >= 0
    unit = unit_stratum = None
    if psu is None:
        units = np.bincount(stratum[present], people[present], len(labels))
    else:
        codes, names = columns.labels(psu)
        present &= codes >= 0
        # Sampling units are nested in strata, so their labels may start again in each.
        keys, inverse = np.unique((stratum * len(names) + codes)[present], return_inverse=True)
        unit, unit_stratum = np.full(len(people), -1), keys // max(len(names), 1)
        unit[present] = inverse
        units = np.bincount(unit_stratum, minlength=len(labels)).astype(float)

    weights, fraction, of_respondents = None, np.zeros(len(labels)), False
    if population_sizes is not None:
        sizes = _sizes(population_sizes, labels, units, stratified=strata is not None)
        present &= True if responded is None else responded
        answering = np.bincount(stratum[present], people[present], len(labels))
        # Someone in the frame who was not asked may have no stratum either.
        whole = (units == sizes).all() or people.sum() == sizes.sum()
        if of_respondents := bool(whole and (answering < units).any()):
            units = answering
        if not units.all():
            raise InputError(
                f"Nobody in the stratum {listing(labels[h] for h in np.flatnonzero(units == 0))} "
                "gave a response, so no weight can stand for its people. Merge it with another."
            )
        weights = (sizes / units)[stratum]
        fraction = answering / sizes if fpc else fraction
    _check_units(units, fraction, labels, strata, single_psu)
    parts = [f"{len(labels):,} strata"] * (strata is not None)
    parts += [f"{units.sum():,.0f} sampling units"] + ["finite population"] * fpc
    return SurveyDesign(
        stratum, unit, unit_stratum, units, fraction, single_psu, ", ".join(parts), of_respondents
    ), weights


def _check_units(
    units: Array, fraction: Array, labels: list[Any], strata: pd.Series | None, single_psu: str
) -> None:
    if strata is not None and (units == 0).any():
        raise InputError(
            f"Stratum {listing(labels[h] for h in np.flatnonzero(units == 0))} of {strata.name} "
            "has no row with a known psu. Fill in its sampling units, or remove the stratum."
        )
    if units.sum() <= len(units):
        raise InputError(
            "The design has no stratum with two sampling units, so it gives no variance. "
            "Check strata and psu."
        )
    lonely = np.flatnonzero((units == 1) & (fraction < 1))
    if strata is not None and lonely.size and single_psu == "raise":
        raise InputError(
            f"Stratum {listing(labels[h] for h in lonely)} of {strata.name} has one sampling "
            "unit, so its variance is unknown. Merge it with another stratum, or set "
            "single_psu='center' (cautious) or 'certainty' (it was not sampled)."
        )


def _sizes(given: Any, labels: list[Any], sampled: Array, stratified: bool) -> Array:
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping) != stratified:
        raise InputError(
            "population_sizes must be a dict from stratum to its number of people when strata "
            "is given, and one number when it is not."
        )
    sizes = spellings.by_level(given, "population_sizes", labels) if stratified else {None: given}
    if absent := [label for label in labels if label not in sizes]:
        raise InputError(f"population_sizes lacks the stratum {listing(absent)}. Add its size.")
    if unsampled := [label for label, size in sizes.items() if label not in labels and size != 0]:
        raise InputError(
            f"population_sizes has the stratum {listing(unsampled)}, where nobody was sampled. "
            "Check its spelling, or remove it: the estimates cannot speak for it."
        )
    for label, count in zip(labels, sampled, strict=True):
        if not isinstance(sizes[label], numbers.Real) or not count <= sizes[label] < np.inf:
            where = f" for the stratum {listing([label])}" if stratified else ""
            raise InputError(
                f"population_sizes is {listing([sizes[label]])}{where}, but {count:,.0f} people "
                "were sampled. Give the number of people in the population."
            )
    return np.array([sizes[label] for label in labels], dtype=float)
