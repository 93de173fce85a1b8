"""Figures that compare designs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.planning import Allocation
from rrstats.planning.allocation import alternatives
from rrstats.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def efficiency(table: Any, ax: "Axes | None" = None) -> "Figure":
    """How many respondents the simple model needs for each one of the crossed, by measure.

    Parameters
    ----------
    table : DataFrame or dict
        What `planning.relative_efficiency` returns, or a dict from a label to each of up to seven.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
        The one that was drawn on.

    Examples
    --------
    >>> from rrstats import planning, plots
    >>> decks = {p: planning.relative_efficiency(0.2, 0.3, 0.1, p=p, t=p) for p in (0.7, 0.8)}
    >>> plots.efficiency(decks).axes[0].get_xscale()
    'log'
    """
    tables = table if isinstance(table, Mapping) else {None: table}
    if not 0 < len(tables) <= len(canvas.COLOURS) or not all(
        isinstance(one, pd.DataFrame) and "ratio" in one and len(one) for one in tables.values()
    ):
        raise InputError(
            "efficiency draws a table from planning.relative_efficiency, or a dict of one to "
            f"{len(canvas.COLOURS)} of them. Call that first."
        )
    ratios = pd.concat([one["ratio"] for one in tables.values()], axis=1, sort=False)
    values = ratios.where(np.isfinite(ratios) & (ratios > 0)).to_numpy(dtype=float)
    rows, named = np.arange(len(values)), isinstance(table, Mapping)

    figure, (axes,) = canvas.panels(ax, (7 + 1.3 * named, 1 + 0.27 * len(rows)))
    canvas.ratio_axis(axes, *canvas.padded(np.append(values[~np.isnan(values)], 1), log=True))
    canvas.label_rows(axes, [str(name) for name in ratios.index], len(rows))
    axes.axvline(1, color=canvas.GREY, linewidth=0.8, linestyle="--")
    axes.set_xlabel("Variance of the simple model / variance of the crossed")
    axes.set_ylabel("Measure")
    lines = [
        axes.plot(column, rows, marker, color=colour, markersize=5, gid="ratios")[0]
        for column, marker, colour in zip(values.T, canvas.MARKERS, canvas.COLOURS, strict=False)
    ]
    for row in rows[np.isnan(values).all(axis=1)]:
        place = {"transform": axes.get_yaxis_transform(), "ha": "center", "va": "center"}
        axes.text(0.5, row, "undefined", fontsize=7.5, color=canvas.GREY, **place)
    if named:
        labels = [canvas.literal(label) for label in tables]
        axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def allocation(plan: Allocation, ax: "Axes | None" = None) -> "Figure":
    """The variance against the sampling ratio, with the optimum and 1:1 marked.

    Every point costs what the plan does, or has its size if it was made for a given `n`. The
    curve ends where a stratum runs out of people. With more than two strata, each has a curve:
    its sample against the others' together, which keep the plan's proportions.

    Parameters
    ----------
    plan : Allocation
        From `planning.case_control_allocation` or `planning.stratified_allocation`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
        The one that was drawn on.

    Examples
    --------
    >>> from rrstats import planning, plots
    >>> plan = planning.stratified_allocation({"town": 900, "farm": 100}, n=60, sd=[1, 3])
    >>> plots.allocation(plan).axes[0].get_legend_handles_labels()[1]
    ['Optimum (45 : 15): 0.024', '1:1 (30 : 30): 0.03']
    """
    if not isinstance(plan, Allocation) or len(plan.sizes) < 2:
        raise InputError(
            "allocation draws a plan of at least two strata, from "
            "planning.case_control_allocation or planning.stratified_allocation. Call one first."
        )
    others = alternatives(plan)
    best, equal = plan.sizes.to_numpy(dtype=float), others.equal_sizes()
    names = [canvas.literal(name) for name in plan.sizes.index]
    pair, level = len(best) == 2, plan.variance_at(equal)
    figure, (axes,) = canvas.panels(ax, (6.4 if pair else 8.6, 4.2))
    # The variance grows without limit at both ends, which would flatten the part that matters.
    ceiling = max(2 * plan.variance, 1.15 * level)
    varied = range(1 if pair else len(best))
    drawn = [_ratio(equal, 0)] * pair
    for h in varied:
        sizes = others.trading(h, ceiling)
        drawn += [_ratio(row, h) for row in sizes]
        axes.plot(
            drawn[-len(sizes) :],
            [plan.variance_at(row) for row in sizes],
            color=canvas.COLOURS[h % len(canvas.COLOURS)],
            linestyle=["-", "--", "-.", ":"][h % 4],
            gid="curve",
            label=None if pair or len(best) > len(canvas.COLOURS) else f"Stratum {names[h]}",
        )
    axes.plot(
        [_ratio(best, h) for h in varied],
        [plan.variance] * len(varied),
        "ko",
        gid="optimum",
        label=_legend("Optimum", best, plan.variance),
    )
    style = {"color": canvas.COLOURS[1] if pair else canvas.GREY, "gid": "equal"}
    style["label"] = _legend("Nearest to 1:1" if np.ptp(equal) else "1:1", equal, level)
    if pair:
        axes.plot(_ratio(equal, 0), level, "s", fillstyle="none", markersize=9, mew=1.5, **style)
    else:
        axes.axhline(level, linewidth=0.8, **style)

    canvas.ratio_axis(axes, *canvas.padded(drawn, log=True, margin=0.03))
    if others.case_control:
        axes.set_xlabel("Controls per case")
    elif pair:
        axes.set_xlabel(f"Sample from stratum {names[0]} / sample from stratum {names[1]}")
    else:
        axes.set_xlabel("Sample from one stratum / sample from the others")
    axes.set_ylabel("Variance of the estimate")
    beside = {} if pair else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(fontsize=9, frameon=False, **beside)
    return figure


def _ratio(sizes: Array, stratum: int) -> float:
    return float(sizes[stratum] / (sizes.sum() - sizes[stratum]))


def _legend(name: str, sizes: Array, variance: float) -> str:
    shown = " : ".join(f"{size:,.0f}" for size in sizes)
    return f"{name}{f' ({shown})' * (len(sizes) <= 4)}: {variance:.4g}"
