"""A sensitive amount, asked through a scrambling device."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, Rows, row_blocks
from rrstats.base.averaging.groups import read_groups
from rrstats.base.errors import BoundaryWarning, listing, warn
from rrstats.base.inference.estimates import Estimand, Fit, Linearised, within
from rrstats.base.inference.noise import Influence, Noise
from rrstats.base.inference.tables import tabulate
from rrstats.base.model import Model
from rrstats.base.reading import doubts
from rrstats.base.reading.amounts import check_one_outcome, read_amounts, with_counts
from rrstats.base.reading.sample import Sample
from rrstats.base.reading.source import Source
from rrstats.base.reporting.results import Results
from rrstats.base.reporting.summary import Content
from rrstats.base.solving.maximum import Maximum
from rrstats.base.specifying.least_squares import LeastSquares
from rrstats.base.specifying.parameters import Predictor
from rrstats.devices.kinds import one_device
from rrstats.devices.numeric import NumericDevice, amount_scores
from rrstats.randomized.answers import assign
from rrstats.randomized.device_options import DeviceByOptions, device_option, read_device_by


class NumericOptions(DeviceByOptions, total=False):
    device: Annotated[
        Any, device_option("device or dict", "`Scrambled`, `UnrelatedNumber` or `Direct`.")
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class NumericSpecification(LeastSquares):
    """`scrambling` is each row's estimate of the variance that its device added to its score."""

    scrambling: Array

    def noise(self, maximum: Maximum) -> Noise:
        return _Scrambling(self.scrambling / self.parameters.unit**2)

    def _same_mechanism(self, other: Any) -> bool:
        return np.array_equal(self.objective.outcome, other.objective.outcome)


@dataclass(frozen=True)
class _Scrambling:
    """Every influence is linear in a row's score."""

    variance: Array

    def reaches(self, rows: Rows) -> bool:
        return bool(self.variance[rows].any())

    def of_total(self, influence: Influence, width: int, scale: Array) -> Array:
        total = np.zeros((width, width))
        for rows in row_blocks(len(scale), width):
            ones = np.ones((len(scale[rows]), 2))
            slope = influence(rows, ones) - influence(rows, ones * [0, 1])
            total += (slope.T * (scale * self.variance)[rows]) @ slope
        return total


@dataclass(eq=False)
class _MeanScore(Estimand):
    of_parameters = False

    scores: Array
    unit: float

    def linearise(self, fit: Fit, domain: Array | None) -> Linearised:
        weight = fit.variance.sample.weight_in(domain)
        mean = weight @ self.scores / (total := weight.sum())

        def direct(rows: Rows, outcome: Array | None) -> Array:
            return ((self.scores[rows] if outcome is None else self.unit * outcome[:, 0]) - mean)[
                :, None
            ] / total

        return Linearised(np.array([mean]), direct=within(domain, direct))


def specify(source: Source, options: NumericOptions) -> NumericSpecification:
    check_one_outcome(source := with_counts(source), "RRNumeric")
    (answers, name), (by, gaps) = read_amounts(source), read_device_by(source, options["device_by"])
    sample = Sample(
        source, {"amount": source.covariates}, options, {"no answer": np.isnan(answers)}, gaps
    )
    answers, by = sample.cut(answers), None if by is None else sample.cut(by)
    groups = assign(options["device"], by, len(answers), partial(one_device, NumericDevice))
    scores, scrambling = answers.copy(), np.zeros(len(answers))
    for k, (device,) in enumerate(groups.devices):
        doubts.doubt_column(answers[rows := groups.group == k], name)
        if isinstance(device, NumericDevice):
            scores[rows], scrambling[rows] = amount_scores(device, answers[rows])
    made = NumericSpecification.of(
        sample,
        scores,
        {Predictor(sample.equation): 1},
        title="Randomized response: an amount",
        outcome=answers[:, None],
        facts=groups.facts,
        scrambling=scrambling,
    )
    return replace(made, quantities={"mean": _MeanScore(scores, made.parameters.unit)})


class NumericResults(Results[NumericSpecification]):
    """A fitted `RRNumeric`."""

    def mean(self, by: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The mean of the true amounts. It makes no use of the covariates.

        Parameters
        ----------
        by : str or list, optional
            Any column, or several, whose levels each get a row.
        alpha : float
            One minus the coverage of the intervals, which are Wald's.

        Returns
        -------
        DataFrame
            The row ``all``, or one for each group.
        """
        state = self._state
        if by is None:
            index, found = ["all"], [state.estimate("mean")]
        else:
            groups = read_groups(state.model, by, None, "mean", 1)
            index, each = groups.index, enumerate(groups.estimands)
            found = [state.evaluate(estimand, groups.domain(k)) for k, estimand in each]
        table = pd.concat([tabulate(each, alpha) for each in found]).set_axis(index)
        if by is not None and (gaps := table["ci_lower"].isna().to_numpy()).any():
            warn(
                f"There is no interval for {listing(table.index[gaps])}. A group needs two people, "
                "and under a design two sampling units in one stratum.",
                BoundaryWarning,
            )
        return table

    def _add_tables(self, content: Content, alpha: float, level: str) -> None:
        content.tables.append((f"Mean, {level} Wald interval", self.mean(alpha=alpha)))
        self._add_coefficients(content, alpha)


class RRNumeric(Model, specify=specify, options=NumericOptions, results=NumericResults):
    """The mean of a sensitive amount, and its linear regression on covariates.

    Each answer becomes a score that is unbiased for the truth, and the fit is their least squares.

    Parameters
    ----------
    endog : array_like
        The scrambled answers. A person with none is dropped and counted.
    exog : array_like, optional
        Covariates, with a constant column if one is wanted. None means an intercept alone.

    Notes
    -----
    `predict` gives the mean of the true amount. The errors are by default ``"HC0"``.

    Examples
    --------
    >>> from rrstats import RRNumeric, devices
    >>> device = devices.Scrambled(multiply=(2, 0.5))
    >>> RRNumeric([84, 30, 122, 60], device=device).fit().mean().round(1)
         estimate  std_err  ci_lower  ci_upper
    all      37.0      8.4      20.5      53.5
    """

    if TYPE_CHECKING:

        def __init__(
            self, endog: Any, exog: Any = None, **options: Unpack[NumericOptions]
        ) -> None: ...

        @classmethod
        def from_formula(  # type: ignore[override]
            cls,
            formula: str,
            data: Any,
            subset: Any = None,
            *,
            eval_env: Any = 0,
            **options: Unpack[NumericOptions],
        ) -> Self: ...
