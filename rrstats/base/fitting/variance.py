"""The sampling variance of anything that is, to first order, a weighted sum over people."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse, stats

from rrstats.base.arrays import Array, Rows, row_blocks
from rrstats.base.errors import InputError, check_alpha, check_choice
from rrstats.base.fitting.reports import Reports
from rrstats.base.keywords import reject_unknown
from rrstats.base.reading.sample import Sample

# One person's effect on some estimates, for each of these rows if they had given these reports.
Influence: TypeAlias = Callable[[Rows, Array], Array]


class Variance:
    """The covariance type of a fit, and the reference distribution that goes with it."""

    def __init__(self, cov_type: str, description: str, df: float | None = None) -> None:
        self.cov_type, self.description, self.df = cov_type, description, df

    @property
    def model_based(self) -> bool:
        return self.cov_type == "nonrobust"

    def quantile(self, alpha: float) -> float:
        check_alpha(alpha)
        return float(stats.t.isf(alpha / 2, self.df) if self.df else stats.norm.isf(alpha / 2))

    def pvalue(self, statistic: float, df: int) -> float:
        """The p-value of a statistic on the chi-square scale."""
        if self.df and df:
            return float(stats.f.sf(statistic / df, df, self.df))
        return float(stats.chi2.sf(statistic, df))

    def spans_units(self, sample: Sample, rows: Rows = slice(None)) -> bool:
        """Whether some rows hold two independent units. Within one, the variance comes out as 0."""
        unit = None if sample.survey is None else sample.survey.unit
        return bool(sample.people[rows].sum() > 1 if unit is None else np.ptp(unit[rows]) > 0)

    def of(self, influence: Influence, width: int, sample: Sample, reports: Reports) -> Array:
        """The covariance of `width` estimates. Here, people are independent."""
        return _squares(influence, width, reports, sample.weight**2 / sample.people)


class ClusterVariance(Variance):
    def __init__(self, group: Array, correction: float) -> None:
        self._group, self._count, self._correction = group, int(group.max()) + 1, correction
        super().__init__("cluster", f"cluster-robust, {self._count:,} clusters")

    def spans_units(self, sample: Sample, rows: Rows = slice(None)) -> bool:
        return bool(np.ptp(self._group[rows]) > 0)

    def of(self, influence: Influence, width: int, sample: Sample, reports: Reports) -> Array:
        totals = _totals(influence, width, reports, sample.weight, self._group, self._count)
        return self._correction * totals.T @ totals


class DesignVariance(Variance):
    """Linearisation: sampling units are drawn with replacement within strata."""

    def of(self, influence: Influence, width: int, sample: Sample, reports: Reports) -> Array:
        survey = sample.survey
        assert survey is not None
        units, stratum, factor = survey.units, survey.stratum, survey.factor
        squared = sample.weight**2 / sample.people
        if survey.unit is None or survey.unit_stratum is None:
            spread = _squares(influence, width, reports, factor[stratum] * squared)
            totals = _totals(influence, width, reports, sample.weight, stratum, len(units))
        else:
            owner = survey.unit_stratum
            by_unit = _totals(influence, width, reports, sample.weight, survey.unit, len(owner))
            spread = (by_unit.T * factor[owner]) @ by_unit
            totals = np.zeros((len(units), width))
            np.add.at(totals, owner, by_unit)
        spread -= survey.centring(totals)
        if survey.fraction.any() and reports.channel is not None:
            spread += _device_noise(influence, width, reports, survey.fraction[stratum] * squared)
        return spread


def _squares(influence: Influence, width: int, reports: Reports, scale: Array) -> Array:
    total = np.zeros((width, width))
    for rows in row_blocks(len(scale), max(width, reports.states)):
        values = influence(rows, reports.index[rows])
        total += (values.T * scale[rows]) @ values
    return total


def _totals(
    influence: Influence, width: int, reports: Reports, weight: Array, group: Array, count: int
) -> Array:
    totals = np.zeros((count, width))
    for rows in row_blocks(len(weight), max(width, reports.states)):
        present, position = np.unique(group[rows], return_inverse=True)
        members = sparse.csr_array((weight[rows], (position, np.arange(len(position)))))
        totals[present] += members @ influence(rows, reports.index[rows])
    return totals


def _device_noise(influence: Influence, width: int, reports: Reports, scale: Array) -> Array:
    """The variance that would remain if the same people answered again.

    It is the mean square less the square of each state's mean. A person's state is unknown, so
    unbiased scores stand in for its indicators. For a moment score r this comes to r (r - 1).
    """
    assert reports.state_scores is not None
    noise = _squares(influence, width, reports, scale)
    chances = reports.table.toarray()
    for rows, lines in reports.alternatives(width):
        values = [influence(rows, np.full(len(rows), line, np.intc)) for line in lines]
        scores = reports.state_scores[reports.index[rows]]
        for state, mean in enumerate(np.tensordot(chances[lines].T, values, 1)):
            noise -= (mean.T * (scale[rows] * scores[:, state])) @ mean
    return noise


def choose_variance(
    sample: Sample, cov_type: str | None, cov_kwds: Mapping[str, Any] | None, params: int
) -> Variance:
    survey = sample.survey
    if cov_type is None:
        cov_type = "nonrobust" if survey is None else "design"
    cov_type = "HC0" if cov_type == "hc0" else cov_type
    check_choice("cov_type", cov_type, ["nonrobust", "HC0", "cluster", "design"])
    if cov_kwds and cov_type != "cluster":
        raise InputError(f"cov_type={cov_type!r} takes no cov_kwds. Did you mean 'cluster'?")
    if cov_type == "design":
        if survey is None:
            raise InputError("cov_type='design' needs weights, strata, psu or population_sizes.")
        design = DesignVariance("design", f"design-based, {survey.description}", survey.df)
        if not design.spans_units(sample):
            raise InputError(
                "The rows used all lie in one sampling unit, so the design gives them no variance. "
                "Widen subset, or leave out psu to describe that unit alone."
            )
        return design
    if survey is not None and (
        cov_type == "nonrobust"
        or len(survey.units) > 1
        or survey.unit is not None
        or survey.fraction.any()
    ):
        raise InputError(
            f"cov_type={cov_type!r} would ignore the survey design. Leave cov_type out for the "
            "design-based covariance, and give any clusters as psu."
        )
    if cov_type == "cluster":
        return _cluster_variance(sample, cov_kwds or {}, params)
    return Variance(cov_type, "robust (HC0)" if cov_type == "HC0" else "observed information")


def _cluster_variance(sample: Sample, options: Mapping[str, Any], params: int) -> Variance:
    reject_unknown(options, ["groups", "use_correction"], "cov_kwds")
    if options.get("groups") is None:
        raise InputError("cov_type='cluster' needs cov_kwds={'groups': <a column>}.")
    group, levels = sample.groups(options["groups"], "groups")
    if len(levels) < 2 or sample.nobs <= params:
        raise InputError(
            "cov_type='cluster' needs at least two groups, and more people than parameters. "
            "Check groups, or use another cov_type."
        )
    # statsmodels' small-sample factor.
    correction = len(levels) / (len(levels) - 1) * (sample.nobs - 1) / (sample.nobs - params)
    return ClusterVariance(group, correction if options.get("use_correction", True) else 1.0)
