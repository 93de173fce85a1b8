"""Neyman and cost-optimal allocation of a stratified survey."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_probability
from rrstats.base.reading.doubts import doubt_weights
from rrstats.devices import Device
from rrstats.planning.allocation import Allocation, check_population, spend
from rrstats.planning.arguments import by_stratum, in_order, one_of, positive
from rrstats.planning.optimum import Problem
from rrstats.planning.questioning import Questioning
from rrstats.secondary.strata import Strata


def stratified_allocation(
    sizes: Any,
    n: int | None = None,
    sd: Any = None,
    prevalence: Any = None,
    device: Any = None,
    budget: float | None = None,
    cost: Any = 1,
    *,
    fpc: bool = False,
) -> Allocation:
    """Share a sample among strata, to estimate a population's mean or prevalence most precisely.

    Give `n` or `budget`, and `sd` or `prevalence`. A value by stratum is one number for all, a
    sequence in the order of `sizes`, or a dict or Series.

    Parameters
    ----------
    sizes : dict, Series or sequence
        The number of people in each stratum of the population.
    n : int, optional
        The sample's size. The plan is the exact whole-number optimum, whatever it costs.
    sd : by stratum, optional
        The outcome's standard deviation.
    prevalence : by stratum, optional
        The expected prevalence of a yes/no trait.
    device : Device, tuple, list or dict, optional
        With `prevalence`, how the question is asked; by default, directly. A tuple means that
        each person answers several times. A mixed design is a list of (share, device or tuple)
        pairs. A dict gives one of these for each stratum.
    budget : float, optional
        The most that the sample may cost.
    cost : by stratum
        The cost of one person.
    fpc : bool
        Whether `variance` has the finite population correction, which spares a device's noise.

    Returns
    -------
    Allocation
        Its `variance` is that of the stratified mean, or of the moment estimate of the prevalence.

    Examples
    --------
    >>> from rrstats import devices, planning
    >>> planning.stratified_allocation([47, 61, 41], n=10, sd=[10, 6, 4]).sizes.tolist()
    [4, 4, 2]
    >>> planning.stratified_allocation(
    ...     {"town": 6000, "farm": 2000}, prevalence=[0.1, 0.3], device=devices.Warner(0.7),
    ...     budget=5000, cost={"town": 5, "farm": 20},
    ... )
    Allocation(sizes={'town': 592, 'farm': 102}, variance=0.002266, cost=5000)
    """
    one_of(n=n, budget=budget)
    one_of(sd=sd, prevalence=prevalence)
    if not isinstance(fpc, bool | np.bool_):
        raise InputError(f"fpc is {fpc!r}, but must be True or False.")
    strata = _strata(sizes)
    population = by_stratum(sizes, strata, "sizes", allow_zero=True)
    check_population(population, strata)
    doubt_weights(pd.DataFrame(index=list(map(str, strata.labels))), population, "sizes", True)
    if prevalence is not None:
        spread, noise = _trait_variances(prevalence, device, strata)
        if fpc:
            # Sampling without replacement has the variance with the divisor N - 1.
            spread = spread * population / np.maximum(population - 1, 1)
    elif device is None:
        spread, noise = by_stratum(sd, strata, "sd", allow_zero=True) ** 2, np.zeros(1)
    else:
        raise InputError("A device's noise depends on the prevalence. Give prevalence, not sd.")
    squared = (population / population.sum()) ** 2
    problem = Problem(
        squared * (spread + noise),
        -float(squared @ (spread / population)) * fpc,
        by_stratum(cost, strata, "cost"),
        population,
    )
    chosen, notes = spend(problem, budget) if n is None else (_for_total(problem, n), [])
    facts = {
        "Estimate": "the mean" if prevalence is None else "the prevalence, by moments",
        "Goal": "least variance " + (f"for n = {n:,.0f}" if n else f"within {budget:,.10g}"),
        "Finite population correction": "yes" if fpc else "no",
    }
    return Allocation(problem, strata, chosen, budget, facts, notes)


def _strata(sizes: Any) -> Strata:
    if isinstance(sizes, Mapping | pd.Series):
        labels = list(sizes.keys())
    else:
        labels = list(range(len(sizes))) if np.ndim(sizes) == 1 else []
    if not labels:
        raise InputError("sizes must be a dict or a list of the number of people in each stratum.")
    return Strata(labels)


def _trait_variances(prevalence: Any, device: Any, strata: Strata) -> tuple[Array, Array]:
    """The variance of the trait in each stratum, and what the devices add to it."""
    shares = by_stratum(prevalence, strata, "prevalence", allow_zero=True)
    if isinstance(device, Mapping):
        devices = in_order(device, strata, "device")
    else:
        devices = [Device(1, 0) if device is None else device] * len(shares)
    noise = [
        Questioning(asked).noise(check_probability("prevalence", share))
        for asked, share in zip(devices, shares.tolist(), strict=True)
    ]
    return shares * (1 - shares), np.array(noise)


def _for_total(problem: Problem, n: Any) -> Array:
    least, most = problem.least.sum(), problem.most.sum()
    if not positive("n", n).is_integer():
        raise InputError(f"n is {n!r}. Give a whole number of people.")
    if n < least:
        raise InputError(
            f"n = {n:,.0f} is too small for two people per stratum, which a variance estimate "
            f"needs. Raise it to at least {least:,.0f}, or merge strata."
        )
    if n > most:
        raise InputError(f"n = {n:,.0f} is more than the strata hold. Lower it to {most:,.0f}.")
    return replace(problem, cost=np.ones(len(problem.cost))).for_total(int(n))
