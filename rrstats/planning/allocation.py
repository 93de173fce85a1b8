"""A plan's sample sizes, and how they compare with simpler plans."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing, warn
from rrstats.base.reporting.summary import Content, Summary
from rrstats.planning.arguments import by_stratum, positive
from rrstats.planning.optimum import Problem, crossing
from rrstats.secondary.strata import Strata


class Allocation:
    """How many people to sample from each stratum.

    `stratified_allocation` and `case_control_allocation` make these.

    Attributes
    ----------
    sizes : Series
        Whole numbers by stratum: at least two, and no more than the stratum holds.
    variance : float
        The variance of the planned estimate at these sizes.
    cost : float
        What they cost.

    Examples
    --------
    >>> from rrstats import planning
    >>> plan = planning.stratified_allocation({"town": 900, "farm": 100}, n=60, sd=[1, 3])
    >>> plan.sizes.to_dict()
    {'town': 45, 'farm': 15}
    >>> round(plan.variance, 4), round(plan.variance_at({"town": 30, "farm": 30}), 4)
    (0.024, 0.03)
    """

    _title = "Stratified sample"

    def __init__(
        self,
        problem: Problem,
        strata: Strata,
        sizes: Array,
        budget: float | None,
        facts: dict[str, str],
        notes: list[str],
    ) -> None:
        self._problem, self._strata, self._sizes = problem, strata, sizes
        self._facts, self._notes = facts, notes
        # A plan for a given number of people is the best of that size, and not of that cost.
        self._solved = problem if budget else replace(problem, cost=np.ones(len(sizes)))
        index = pd.Index(strata.labels, name="stratum", tupleize_cols=False)
        self.sizes = pd.Series(sizes.astype(np.int64), index, name="size")
        self.variance = problem.variance(sizes)
        # In floating point, three people at 0.1 would overspend 0.3.
        self.cost = min(float(sizes @ problem.cost), float(budget or np.inf))

    def __repr__(self) -> str:
        return (
            f"Allocation(sizes={self.sizes.to_dict()}, variance={self.variance:.4g}, "
            f"cost={self.cost:.10g})"
        )

    def variance_at(self, sizes: Any) -> float:
        """The variance with other sample sizes.

        Parameters
        ----------
        sizes : dict, Series or sequence
            By stratum, or in the order of `sizes`. They need not be whole.

        Returns
        -------
        float
            The variance of the planned estimate.
        """
        values = by_stratum(sizes, self._strata, "sizes")
        if (over := np.flatnonzero(values > np.ceil(self._problem.population))).size:
            warn(
                f"sizes asks for more people than the stratum "
                f"{listing(self._strata.labels[h] for h in over)} holds, so no study can have "
                "this variance.",
                UserWarning,
            )
        return self._problem.variance(values)

    def summary(self) -> Summary:
        """The plan beside 1:1 and proportional sampling of the same cost, and what it saves.

        Returns
        -------
        Summary
            The sizes and the precision of each.
        """
        problem, notes = self._problem, []
        designs, matched = {"plan": self._sizes}, {"plan": self.cost}
        shapes = {"1:1": np.ones(len(self._sizes)), "proportional": problem.population}
        for name, shape in shapes.items():
            path = problem.in_proportion(shape)
            designs[name] = problem.along(path, self.cost)
            enough = crossing(path, lambda sizes: problem.variance(sizes) <= self.variance)[1]
            matched[name] = float(path(enough) @ problem.cost)
            notes.append(self._saving(name, problem.variance(designs[name]), matched[name]))
        capped = [name for name, sizes in designs.items() if (sizes == problem.most).any()]
        if capped:
            notes.append(f"Held to the size of a stratum, which is taken whole: {listing(capped)}.")

        sizes = pd.DataFrame(designs, self.sizes.index).astype(int)
        sizes.insert(0, "population", np.round(problem.population).astype(int))
        sizes.insert(1, "cost each", [f"{cost:,.10g}" for cost in problem.cost])
        rows = [
            self._describe(designs[name]) | {"cost to match": f"{matched[name]:,.10g}"}
            for name in designs
        ]
        tables = [("Sample sizes", sizes), ("Precision", pd.DataFrame(rows, list(designs)))]
        return Summary(
            Content(self._title, tables, self._facts, notes + self._notes, "About the plan")
        )

    def _describe(self, sizes: Array) -> dict[str, Any]:
        variance = self._problem.variance(sizes)
        return {
            "n": int(sizes.sum()),
            "cost": f"{sizes @ self._problem.cost:,.10g}",
            "variance": f"{variance:.4g}",
            "std_err": np.sqrt(variance),
        }

    def _saving(self, name: str, variance: float, cost: float) -> str:
        if self._solved is not self._problem and variance < self.variance * (1 - 1e-9):
            return (
                f"The plan is the best of its size, but for the same cost {name} sampling has a "
                f"variance {1 - variance / self.variance:.1%} lower. Give budget in place of n "
                "for the best plan of a given cost."
            )
        if cost <= self.cost or variance <= self.variance:
            return f"The plan saves nothing against {name} sampling."
        return (
            f"The plan's variance is {1 - self.variance / variance:.1%} below that of {name} "
            f"sampling, which would cost {cost:,.10g} to match it. The plan saves "
            f"{cost - self.cost:,.10g} ({1 - self.cost / cost:.1%})."
        )


@dataclass(frozen=True)
class Alternatives:
    """Other ways to spend what a plan does."""

    problem: Problem
    sizes: Array
    case_control: bool

    def equal_sizes(self) -> Array:
        """As near to 1:1 as the strata allow, for what the plan spends."""
        problem = self.problem
        path = problem.in_proportion(np.ones(len(self.sizes)))
        return problem.along(path, float(self.sizes @ problem.cost))

    def trading(self, stratum: int, ceiling: float) -> Array:
        """Rows of sizes that spend what the plan does, with ever more from one stratum.

        The others keep the plan's proportions. The rows run as far as the strata allow, or until
        the variance reaches `ceiling`.
        """
        problem, own = self.problem, np.arange(len(self.sizes)) == stratum
        budget = float(self.sizes @ problem.cost)

        def taking(size: float) -> Array:
            def path(scale: float) -> Array:
                others = np.clip(scale * self.sizes, problem.least, problem.most)
                return np.where(own, size, others)

            return problem.along(path, budget)

        def end(others: Array) -> float:
            size = (budget - others @ (problem.cost * ~own)) / problem.cost[stratum]
            size = np.clip(size, problem.least[stratum], problem.most[stratum])
            if problem.variance(taking(size)) <= ceiling:
                return float(size)
            return optimize.brentq(
                lambda size: problem.variance(taking(size)) - ceiling, size, self.sizes[stratum]
            )

        ends = end(problem.most), self.sizes[stratum], end(problem.least)
        if np.ptp(ends) < 1e-6:
            return self.sizes[None]
        steps = np.array([np.geomspace(*ends[:2], 30), np.geomspace(*ends[1:], 30)])
        # Rounding can carry a step past the last person of a stratum.
        return np.array([taking(size) for size in np.unique(steps.clip(min(ends), max(ends)))])


def alternatives(plan: Allocation) -> Alternatives:
    return Alternatives(plan._solved, plan._sizes, plan._strata.case_control)


def check_population(population: Array, strata: Strata) -> None:
    if (empty := np.flatnonzero(population + 1e-9 < 1)).size:
        raise InputError(
            f"The stratum {listing(strata.labels[h] for h in empty)} holds less than one person. "
            "Give numbers of people, not shares, and leave out a stratum that is empty."
        )


def spend(problem: Problem, budget: Any) -> tuple[Array, list[str]]:
    """The best sizes within a budget, and a note if it is more than can be used."""
    budget = positive("budget", budget)
    if not problem.affords(problem.least, budget):
        raise InputError(
            f"A budget of {budget:,.10g} is too small for two people per stratum, which a "
            f"variance estimate needs. Raise it to at least {problem.least @ problem.cost:,.10g}."
        )
    sizes = problem.for_budget(budget)
    left = budget - sizes @ problem.cost
    if left < problem.cost.max():
        return sizes, []
    return sizes, [f"{left:,.10g} of the budget is unspent: nobody is left who adds precision."]
