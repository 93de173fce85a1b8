"""How an estimate finds its profile limits: from counts, from the rows, or from a saved file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.errors import rows_removed
from rrstats.base.inference import profile
from rrstats.base.inference.measures import Measure
from rrstats.base.solving.maximum import CellMaximum

# The levels at which an interval is saved, if it cannot be found again without the rows.
ALPHAS = (0.1, 0.05, 0.01)


class Profiler(ABC):
    """`preferred` says that its intervals are the default even away from the edge."""

    converged: bool
    preferred = False

    @abstractmethod
    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        """The limits of some measures of the estimates, or else of each estimate."""

    def saved_limits(self) -> list[tuple[float, Array]]:
        """Each of `ALPHAS` with the limits that a default table would ask for, if it would."""
        return []


class CellProfiler(Profiler):
    """The probabilities of `events`, as lines over the states, from the counts of reports alone."""

    preferred = True

    def __init__(self, maximum: CellMaximum, events: Any) -> None:
        self.maximum, self.events, self.converged = maximum, events, maximum.converged

    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        if measures is not None and len(self.events) > 2:
            return profile.cell_limits(self.maximum, measures, drop)
        events = self.events if measures is None else self.events[1:]
        return np.array([profile.event_limits(self.maximum, event, drop) for event in events])


@dataclass
class SavedProfiler(Profiler):
    """What is left of a profiler that needed the rows."""

    converged: bool
    saved: list[tuple[float, Array]]

    def limits(self, measures: Sequence[Measure] | None, drop: float) -> Array:
        for alpha, limits in self.saved:
            if abs(profile.drop_for(alpha) - drop) < 1e-10:
                return limits.copy()
        raise rows_removed(
            "With covariates, a profile interval needs the rows. For an estimate on the edge, "
            "those at alpha=0.1, 0.05 and 0.01 were kept."
        )

    def saved_limits(self) -> list[tuple[float, Array]]:
        return self.saved
