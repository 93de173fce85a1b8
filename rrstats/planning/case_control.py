"""How many cases and controls to sample for a secondary outcome (Wang 2024)."""

from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from scipy import optimize, special

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_alpha, check_probability
from rrstats.planning.allocation import Allocation, check_population, spend
from rrstats.planning.arguments import by_stratum, one_of, positive, target_power
from rrstats.planning.cohort import Cohort, read_source, study_cohort
from rrstats.planning.optimum import Problem
from rrstats.planning.power import normal_power

# The summary points out a two-phase variance that is lower than the plan's by this share.
_NOTICEABLE = 0.05


def cohort_table(
    size: float, exposure_prevalence: float, case_logit: tuple[float, float]
) -> pd.DataFrame:
    """The expected make-up of a cohort with one yes/no exposure, for `case_control_allocation`.

    Parameters
    ----------
    size : float
        The number of people.
    exposure_prevalence : float
        The share who are exposed.
    case_logit : (float, float)
        The log odds of being a case for the unexposed, and the log odds ratio for exposure.

    Returns
    -------
    DataFrame
        Four rows of `exposure`, `case` and `count`. The counts are expectations, not rounded.

    Examples
    --------
    >>> from rrstats import planning
    >>> planning.cohort_table(10_000, 0.17, (-1.4, 0.7)).round(1)
       exposure  case   count
    0         0     0  6658.1
    1         0     1  1641.9
    2         1     0  1135.9
    3         1     1   564.1
    """
    size = positive("size", size)
    share = check_probability("exposure_prevalence", exposure_prevalence)
    try:
        intercept, slope = np.asarray_chkfinite(case_logit, dtype=float).reshape(2)
    except (TypeError, ValueError):
        raise InputError(
            f"case_logit is {case_logit!r}. Give two finite numbers: (intercept, slope)."
        ) from None
    exposure, case = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    chance = special.expit((2 * case - 1) * (intercept + slope * exposure))
    count = size * np.where(exposure, share, 1 - share) * chance
    return pd.DataFrame({"exposure": exposure, "case": case, "count": count})


def case_control_allocation(
    formula: str,
    cohort: Any,
    sampled_on: Any,
    target: str,
    mean: Any,
    family: str = "binomial",
    variance: Any = None,
    propensity: str | None = None,
    freq_weights: Any = None,
    budget: float | None = None,
    cost: Any = 1,
    power: float | None = None,
    alpha: float = 0.05,
) -> "CaseControlAllocation":
    """Plan the sample that `SecondaryOutcome` will analyse. Give `budget` or `power`.

    Parameters
    ----------
    formula : str
        The right-hand side of the planned analysis.
    cohort : DataFrame
        Everyone who could be sampled, or a table such as `cohort_table` makes.
    sampled_on : str or array_like
        The strata to sample from: case status, or any labels.
    target : str
        The coefficient to estimate most precisely.
    mean : str, array_like or float
        For each row, the outcome's assumed mean given the covariates and the stratum.
    family : {"binomial", "poisson", "gaussian"}
    variance : str, array_like or float, optional
        Likewise, its variance. A Gaussian outcome needs it. For a count it is by default the
        mean; give more for overdispersion or excess zeros.
    propensity : str, optional
        As for `SecondaryOutcome`. The plan allows for its being fitted to the cohort.
    freq_weights : str or array_like, optional
        How many people each row stands for. Expected counts need not be whole.
    budget : float, optional
        The most that the sample may cost. The plan has the least variance within it.
    cost : float or dict
        The cost of one person, or a dict of it by stratum.
    power : float, optional
        The power wanted of the two-sided Wald test of `target`. The plan is the cheapest with it.
    alpha : float
        That test's level.

    Returns
    -------
    Allocation
        It also has `effect`, the coefficient that `mean` implies; `power`; and `ratio`, the
        controls per case before rounding, which is NaN for strata of any other kind.

    Examples
    --------
    >>> from scipy.special import expit
    >>> from rrstats import planning
    >>> cohort = planning.cohort_table(10_000, 0.17, (-1.4, 0.7))
    >>> mean = expit(cohort.eval("-1 + 0.3 * exposure + 0.25 * case + exposure * case"))
    >>> plan = planning.case_control_allocation(
    ...     "exposure", cohort, "case", "exposure", mean, freq_weights="count", budget=3000
    ... )
    >>> plan.sizes.to_dict(), round(plan.ratio, 2), round(plan.variance, 5)
    ({0: 2173, 1: 827}, 2.63, 0.00981)
    """
    one_of(budget=budget, power=power)
    check_alpha(alpha)
    source = read_source(formula, cohort, EvalEnvironment.capture(1))
    found = study_cohort(
        source, sampled_on, target, mean, family, variance, propensity, freq_weights
    )
    check_population(found.population, found.strata)
    problem = Problem(
        found.population * found.squares,
        -found.propensity_gain,
        by_stratum(cost, found.strata, "cost"),
        found.population,
    )
    notes: list[str] = []
    if budget is None:
        sizes = _for_power(problem, found, target_power(power, alpha), alpha)
        goal, budget = f"least cost for a power of {power:g}", float(sizes @ problem.cost)
    else:
        sizes, notes = spend(problem, budget)
        goal = f"least variance within {budget:,.10g}"
    facts = {"Analysis": f"{family} regression on {source.covariates}", "Goal": goal}
    if propensity is not None:
        facts["Propensity"] = f"{propensity}, fitted to the cohort"
    return CaseControlAllocation(problem, found, sizes, float(budget), alpha, facts, notes)


class CaseControlAllocation(Allocation):
    """An `Allocation` for a secondary outcome.

    Attributes
    ----------
    ratio : float
        Controls per case, before rounding. NaN unless the strata are cases and controls.
    effect : float
        The target coefficient that the assumed mean implies.
    power : float
        The power of its two-sided Wald test at `sizes`.
    """

    _title = "Case-control sample for a secondary outcome"

    def __init__(
        self,
        problem: Problem,
        cohort: Cohort,
        sizes: Array,
        budget: float,
        alpha: float,
        facts: dict[str, str],
        notes: list[str],
    ) -> None:
        super().__init__(problem, cohort.strata, sizes, budget, facts, notes)
        self.effect, self._alpha, self.ratio = cohort.effect, alpha, np.nan
        self.power = _power(self.effect, self.variance, alpha)
        facts["Target"] = f"{cohort.target} = {self.effect:.5g}, tested two-sided at {alpha:g}"
        if cohort.strata.case_control:
            self.ratio = float(np.divide(*problem.unrounded(budget)))
            facts["Controls per case"] = f"{self.ratio:.4g} before rounding"
        facts["Rows dropped"] = cohort.dropped or "0"
        # Fixed sample sizes also remove the variation between the strata's mean influences.
        between = cohort.sums**2 @ (1 / sizes - 1 / cohort.population)
        if between > _NOTICEABLE * self.variance:
            notes.append(
                "The plan is cautious. Its variance is that of independent draws, and fixed "
                f"sample sizes lower it by {between / self.variance:.0%}, to "
                f"{self.variance - between:.4g}, as cov_type='two-phase' will show."
            )
        if "Propensity" in facts:
            notes.append(
                "The variance allows for fitting the propensity. With that taken as known, as by "
                f"cov_type='HC0', it would be {self.variance + cohort.propensity_gain:.4g}."
            )

    def _describe(self, sizes: Array) -> dict[str, Any]:
        power = _power(self.effect, self._problem.variance(sizes), self._alpha)
        return super()._describe(sizes) | {"power": power}


def _power(effect: float, variance: float, alpha: float) -> float:
    return normal_power(effect, np.sqrt(variance), np.sqrt(variance), alpha)


def _for_power(problem: Problem, cohort: Cohort, power: float, alpha: float) -> Array:
    reachable = _power(cohort.effect, problem.variance(problem.most), alpha)
    if reachable < power:
        raise InputError(
            f"Even the whole cohort cannot reach a power of {power:g}: it gives {reachable:.3f} "
            f"for {cohort.target} = {cohort.effect:.4g}. Ask for less power, or check mean."
        )
    errors = optimize.brentq(lambda z: normal_power(z, 1, 1, alpha) - power, 0, 100, xtol=1e-14)
    return problem.for_variance(max((cohort.effect / errors) ** 2, problem.variance(problem.most)))
