"""Read back what a figure shows."""

import numpy as np


def marks(ax, gid):
    """The points of the lines with this name, as rows of x and y."""
    found = [line.get_xydata() for line in ax.lines if line.get_gid() == gid]
    return np.vstack(found) if found else np.empty((0, 2))


def forest_rows(*axes):
    """Estimate, lower and upper, from the top of the first axes down."""
    rows = []
    for ax in axes:
        assert ax.yaxis_inverted()
        (intervals,) = ax.collections
        for point, segment in zip(marks(ax, "estimates"), intervals.get_segments(), strict=True):
            rows.append([point[0], *(segment[:, 0] if len(segment) else [np.nan] * 2)])
    return np.array(rows)


def labels(*axes):
    return [label.get_text() for ax in axes for label in ax.get_yticklabels()]


def notes(ax):
    return {int(text.get_position()[1]): text.get_text() for text in ax.texts}
