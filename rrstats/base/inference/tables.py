"""From estimates or draws to a table, with the right kind of interval."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.errors import check_alpha
from rrstats.base.inference.estimates import Draws, Estimate
from rrstats.base.inference.measures import IDENTITY, Measure
from rrstats.base.inference.profile import drop_for

INTERVAL = ["ci_lower", "ci_upper"]
_COLUMNS = pd.Index(["estimate", "std_err", *INTERVAL])


def tabulate(
    found: Estimate | Draws,
    alpha: float,
    ci: str | None = None,
    measures: Mapping[Any, Measure] | None = None,
    fallback: Callable[[], pd.DataFrame | None] = lambda: None,
) -> pd.DataFrame:
    """A table of the quantities themselves, or of some `measures` of them.

    On the edge, and without a profile, the intervals are those of the table that `fallback`
    gives, cut to the range.
    """
    check_alpha(alpha)
    labels = found.labels if measures is None else list(measures)
    each = None if measures is None else list(measures.values())
    if isinstance(found, Draws):
        return estimate_table(_summarise(found, each, alpha), labels, alpha)
    kind = found.interval_kind(ci)
    if each is None:
        shown, value, error = found, found.value, found.std_err
        low, high = np.full((len(value), 2), [found.scale.low, found.scale.high]).T
    else:
        low, high = np.array([(measure.scale.low, measure.scale.high) for measure in each]).T
        shown = found.of(each)
        value, error = np.clip(shown.value, low, high), shown.std_err
        # One measure can lose its whole variance, as a margin does that nobody differs on.
        error[error < 1e-7 * found.std_err.max()] = np.nan
    if shown.replicated is not None:
        shown.replicated.warn_of_losses(range(len(value)) if labels is None else labels, value)
    if found.on_edge:
        error[((value == low) | (value == high)) & (error < 1e-7)] = np.nan
    if kind == "profile":
        limits = found.profile_limits(each, drop_for(alpha))
    elif kind == "moment":
        limits = _cut_to_range(fallback(), value, low, high)
    elif each is not None and found.unheld is not None:
        limits = _unheld_limits(found, each, value, alpha)
    elif each is None:
        limits = found.wald_limits(alpha)
    else:
        margins = zip(each, value, found.cov_type.quantile(alpha) * error, strict=True)
        limits = np.array([measure.scale.interval(*rest) for measure, *rest in margins])
    return estimate_table([value, error, limits], labels, alpha)


def _unheld_limits(
    found: Estimate, measures: Sequence[Measure], value: Array, alpha: float
) -> Array:
    """Holding an estimate on the edge would hide the noise that put it there."""
    assert found.unheld is not None
    limits = np.empty((len(value), 2))
    for line, measure, centre in zip(limits, measures, value, strict=True):
        scale = measure.scale
        margin = found.cov_type.quantile(alpha) * measure.std_err(found.value, found.unheld)
        within = scale if scale.low < centre < scale.high else IDENTITY
        line[:] = np.clip(within.interval(centre, margin), scale.low, scale.high)
    with np.errstate(invalid="ignore"):
        return np.where(np.diff(limits) > 1e-7, limits, np.nan)


def _cut_to_range(table: pd.DataFrame | None, value: Array, low: Array, high: Array) -> Array:
    if table is None:
        return np.full((len(value), 2), np.nan)
    cut = np.clip(table[INTERVAL].to_numpy(), low[:, None], high[:, None])
    usable = (cut[:, 0] <= value) & (value <= cut[:, 1]) & (cut[:, 1] - cut[:, 0] > 1e-12)
    return np.where(usable[:, None], cut, np.nan)


def _summarise(found: Draws, measures: Sequence[Measure] | None, alpha: float) -> Array:
    """The table's columns. A ratio, whose range has one end, takes its median, not its mean."""
    blocks: Any = [found.values]
    if measures is not None:
        blocks = [np.column_stack([measure(found.values.T) for measure in measures])]
    elif found.matrix is not None:
        rows = row_blocks(found.matrix.shape[0], len(found.values))
        blocks = ((found.matrix[each] @ found.values.T).T for each in rows)
    scales = [found.scale] if measures is None else [measure.scale for measure in measures]
    ratio, parts = [np.isinf(scale.low) != np.isinf(scale.high) for scale in scales], []
    for draws in blocks:
        with np.errstate(over="ignore", invalid="ignore"):
            lower, median, upper = np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0)
            centre = np.where(ratio, median, draws.mean(axis=0))
            parts.append([centre, draws.std(axis=0, ddof=1), lower, upper])
    return np.hstack(parts)


def estimate_table(columns: Any, index: Any, alpha: float | None = None) -> pd.DataFrame:
    """From the estimates, their errors and their limits. `report` reads `alpha` for its heading."""
    table = pd.DataFrame(np.column_stack([*columns]).astype(float), index, _COLUMNS.view())
    if alpha is not None:
        table.attrs["alpha"] = float(alpha)
    return table
