"""The scales on which an interval respects a quantity's range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Scale:
    """A map from a quantity's range to the whole line, with its inverse and derivative."""

    low: float
    high: float
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    slope: Callable[[Any], Any]

    def interval(self, estimate: Any, margin: Any) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):
            centre, reach = self.forward(estimate), margin * self.slope(estimate)
            return self.back(centre - reach), self.back(centre + reach)


IDENTITY = Scale(-np.inf, np.inf, np.positive, np.positive, np.ones_like)
LOGIT = Scale(0, 1, special.logit, special.expit, lambda x: 1 / (x * (1 - x)))
LOG = Scale(0, np.inf, np.log, np.exp, np.reciprocal)
FISHER = Scale(-1, 1, np.arctanh, np.tanh, lambda x: 1 / (1 - x * x))
BELOW_ONE = Scale(
    -np.inf, 1, lambda x: -np.log1p(-x), lambda y: -np.expm1(-y), lambda x: 1 / (1 - x)
)
# By the names that saved files know them by.
SCALES = {
    "identity": IDENTITY,
    "logit": LOGIT,
    "log": LOG,
    "fisher": FISHER,
    "below one": BELOW_ONE,
}
