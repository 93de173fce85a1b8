"""Tables of estimates and tests, and the scales on which intervals respect a range."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

INTERVAL = ["ci_lower", "ci_upper"]
# Built once, because an index of text costs more than the rest of a small table.
_COLUMNS = pd.Index(["estimate", "std_err", *INTERVAL])
INTERVAL_NAMES = {"profile": "profile-likelihood", "wald": "Wald", "moment": "moment-based"}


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


PLAIN = Scale(-np.inf, np.inf, np.positive, np.positive, np.ones_like)
LOGIT = Scale(0, 1, special.logit, special.expit, lambda x: 1 / (x * (1 - x)))
LOG = Scale(0, np.inf, np.log, np.exp, np.reciprocal)
FISHER = Scale(-1, 1, np.arctanh, np.tanh, lambda x: 1 / (1 - x * x))
BELOW_ONE = Scale(
    -np.inf, 1, lambda x: -np.log1p(-x), lambda y: -np.expm1(-y), lambda x: 1 / (1 - x)
)


def estimate_table(estimate: Any, std_err: Any, lower: Any, upper: Any, index: Any) -> pd.DataFrame:
    values = np.column_stack([estimate, std_err, lower, upper]).astype(float)
    return pd.DataFrame(values, index=index, columns=_COLUMNS.view())


def wald_table(
    estimate: Any, std_err: Any, quantile: float, index: Any, scale: Scale = PLAIN
) -> pd.DataFrame:
    estimate, std_err = np.atleast_1d(estimate, std_err)
    return estimate_table(estimate, std_err, *scale.interval(estimate, quantile * std_err), index)


def hypothesis_table(rows: Sequence[tuple[float, int, float]], index: Any) -> pd.DataFrame:
    return pd.DataFrame(list(rows), index=index, columns=["statistic", "df", "pvalue"])
