"""The profile likelihood of a prevalence."""

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from rrstats.base.errors import InputError
from rrstats.base.inference.profile import drop_for
from rrstats.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def profile(results: Any, ax: "Axes | None" = None) -> "Figure":
    """The profile likelihood of the prevalence, with its confidence and support intervals.

    Parameters
    ----------
    results : results, or what their ``profile()`` returns
        A fit of one yes/no outcome. For a coverage other than 95%, pass ``results.profile(alpha)``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
        The one that was drawn on.

    Examples
    --------
    >>> from rrstats import LogicalOrPrevalence, datasets, plots
    >>> results = LogicalOrPrevalence.from_formula(
    ...     "high_bp + medication ~ 1", datasets.sleep_hypertension(), freq_weights="count"
    ... ).fit()
    >>> plots.profile(results).axes[0].get_xlabel()
    'Prevalence'
    """
    found = results.profile() if hasattr(results, "profile") else results
    if not all(hasattr(found, name) for name in ("curve", "intervals")):
        raise InputError(
            "profile draws the likelihood of one prevalence, and this has none. Give it what "
            "fit() returns for RRBinary or for a logical model."
        )
    if found.intervals.isna().any(axis=None):
        raise InputError(
            "The profile is incomplete, because a fit did not converge. Raise maxiter."
        )
    figure, (axes,) = canvas.panels(ax, (6.4, 4.2))
    curve, estimate = found.curve, found.intervals["estimate"].iloc[0]
    axes.plot(curve["prevalence"], curve["likelihood"], color="black", gid="curve")
    # Enough decimals to give the width of the interval two digits.
    width = np.ptp(found.intervals.iloc[0].to_numpy())
    places = int(np.clip(1 - np.floor(np.log10(max(width, 1e-12))), 3, 10))
    axes.plot(estimate, 1, "ko", clip_on=False, label=f"Estimate {estimate:.{places}f}")
    for k, (name, row) in enumerate(found.intervals.iterrows()):
        confidence = name.endswith("%")
        height = np.exp(-drop_for(1 - float(name[:-1]) / 100)) if confidence else Fraction(name)
        limits = [row["ci_lower"], row["ci_upper"]]
        axes.plot(
            limits,
            [float(height)] * 2,
            color=canvas.COLOURS[k],
            linestyle=["-", "--", ":"][k],
            marker="|",
            clip_on=False,
            gid=name,
            label=f"{name} {'confidence' if confidence else 'support'}: "
            + " to ".join(f"{limit:.{places}f}" for limit in limits),
        )
    low, high = canvas.padded(np.append(curve["prevalence"], found.intervals), log=False)
    axes.set(xlim=(max(low, 0), min(high, 1)), xlabel="Prevalence", ylabel="Relative likelihood")
    # The curve never passes 1, so the legend above it hides nothing.
    axes.set(ylim=(0, 1.25), yticks=np.linspace(0, 1, 6))
    axes.legend(loc="upper center", ncols=2, frameon=False, fontsize=9)
    return figure
