"""What each person of a cohort would add to the variance of a planned coefficient."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_choice, counted, listing, suggestion
from rrstats.base.reading import columns, doubts
from rrstats.base.reading import formula as formulas
from rrstats.base.reading.equation import Equation
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.source import Source
from rrstats.base.reading.tables import as_frame, is_labelled
from rrstats.base.specifying.links import SCALAR_LINKS
from rrstats.secondary.glm import FAMILIES, WeightedGLM
from rrstats.secondary.propensity import Propensity, propensity_rows
from rrstats.secondary.strata import Strata, read_people, read_strata, totals


@dataclass(frozen=True)
class Cohort:
    """The planned estimate, and sums over each stratum of its people's influence on it.

    Attributes
    ----------
    sums, squares
        The expected influence, and its expected square, with the propensity taken as known.
    propensity_gain
        The variance that fitting the propensity to the cohort takes off, whoever is sampled.
    """

    strata: Strata
    population: Array
    target: str
    effect: float
    sums: Array
    squares: Array
    propensity_gain: float
    dropped: str


def read_source(formula: Any, cohort: Any, environment: EvalEnvironment) -> Source:
    """The cohort and the planned covariates. A left-hand side has no data yet, and is ignored."""
    if not isinstance(formula, str):
        raise InputError("formula must be the planned analysis's right-hand side, as in 'a + b'.")
    right = formula.strip().removeprefix("~")
    if right.partition("~")[1] and formulas.parse(right).lhs_termlist:
        right = formulas.split(right)[1]
    if not is_labelled(cohort) or not len(frame := as_frame(cohort, "cohort")):
        raise InputError("cohort must be a DataFrame with a row for each person or kind of person.")
    with formulas.explained(right, "The formula", frame):
        formulas.question(right, frame)
    return Source(frame.iloc[:, :0], right, frame, np.ones(len(frame), dtype=bool), environment)


def study_cohort(
    source: Source,
    sampled_on: Any,
    target: str,
    mean: Any,
    family: str,
    variance: Any,
    propensity: str | None,
    freq_weights: Any,
) -> Cohort:
    """Solve the planned analysis with everyone's outcome at its expectation."""
    check_choice("family", family, FAMILIES)
    people = read_people(source, freq_weights, whole=False)
    strata, stratum, name = read_strata(source, sampled_on, people)
    unusable = {
        "missing freq_weights": np.isnan(people),
        "zero freq_weights": people == 0,
        f"missing {name}": stratum < 0,
    }
    people, weight, exposure = np.nan_to_num(people), np.ones(len(people)), None
    if propensity is not None:
        exposure = Propensity(propensity_rows(propensity, source, stratum >= 0, "drop"), people)
        weight = exposure.weight
        unusable["a gap in the propensity's variables"] = np.isnan(weight)
    sample = Sample(source, {"mean": source.covariates}, {}, unusable)
    if (lost := np.setdiff1d(range(len(strata.labels)), sample.cut(stratum))).size:
        raise InputError(
            f"Nobody in the stratum {listing(strata.labels[h] for h in lost)} of {name} has every "
            f"covariate ({sample.describe_dropped()}). Fill them in, or simplify the formula."
        )
    equation = sample.equations["mean"]
    position = _position(target, equation)
    expected, scatter = _outcome(sample, family, mean, variance)

    glm = WeightedGLM(FAMILIES[family], equation, expected, sample.cut(people * weight))
    fit = glm.solve()
    gradient = glm.parameters.to_params[[position]].toarray()
    if not fit.converged or fit.undetermined(gradient)[0]:
        raise InputError(
            f"The coefficient {equation.names[position]!r} is not finite under this mean: for "
            "some covariates the outcome is certain (separation). Keep mean off the ends of its "
            "range."
        )
    # A person's influence is their lever times their residual.
    lever = (gradient @ fit.inverse @ glm.x)[0] * glm.weight / sample.cut(people) / glm.spread
    residual = expected - glm.spread * glm.mean(fit.point)
    influence, squares = np.zeros((2, len(people)))
    influence[sample.keep] = lever * residual
    squares[sample.keep] = lever**2 * (residual**2 + scatter)
    gain = 0.0
    if exposure is not None:
        moved = exposure.influence((people * influence)[:, None])[:, 0]
        gain = -float(people @ (moved * (moved + 2 * influence)))
    population, sums, squares = (
        totals(stratum, people * values, len(strata.labels)) for values in (1, influence, squares)
    )
    effect, dropped = float(gradient[0] @ fit.point), sample.describe_dropped()
    return Cohort(
        strata, population, equation.names[position], effect, sums, squares, gain, dropped
    )


def _position(target: Any, equation: Equation) -> int:
    if isinstance(target, str):
        if target in equation.names:
            return equation.names.index(target)
        if len(span := equation.terms.get(target, [])) == 1:
            return span[0]
    raise InputError(
        f"target is {target!r}, which is not one coefficient of the formula. "
        f"{suggestion(target, equation.names)}"
    )


def _outcome(sample: Sample, family: str, mean: Any, variance: Any) -> tuple[Array, Array]:
    """Each kept row's assumed mean and variance."""
    scale = SCALAR_LINKS[FAMILIES[family].link].range
    expected = _per_row(sample, mean, "mean", scale.low, scale.high)
    if variance is None and family == "gaussian":
        raise InputError(
            "family='gaussian' needs variance: the outcome's, given the covariates and the stratum."
        )
    if variance is None:
        return expected, FAMILIES[family].variance(expected)
    if family == "binomial":
        raise InputError("A yes/no outcome's variance follows from its mean. Leave variance out.")
    return expected, _per_row(sample, variance, "variance", 0, np.inf)


def _per_row(sample: Sample, given: Any, name: str, low: float, high: float) -> Array:
    if isinstance(given, numbers.Real):
        given = pd.Series(float(given), sample.source.frame.index)
    column = sample.cut(sample.source.column(given, name))
    values = columns.numbers(column, column.name)
    if (bad := values[~(np.isfinite(values) & (low <= values) & (values <= high))]).size:
        raise InputError(
            f"{column.name} is missing or impossible in {counted(bad.size, 'row')} "
            f"({listing(np.unique(bad), 3)}). Give every row a finite value from {low:g} to "
            f"{high:g}, on the outcome's own scale and not the link's."
        )
    doubts.doubt_column(values, column.name)
    return values
