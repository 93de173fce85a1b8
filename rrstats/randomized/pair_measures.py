"""The measures of two attributes, as functions of the cells: neither, b only, a only, both."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rrstats.base.inference.measures import BELOW_ONE, FISHER, LOG, LOGIT, Measure, Scale

CELLS = ["neither", "b_only", "a_only", "both"]


def _measure(scale: Scale, ratio: Callable[[Any, Any, Any, Any], tuple[Any, Any]]) -> Measure:
    return Measure(lambda cells: ratio(*cells), scale)


def _mirrored(measure: Measure) -> Measure:
    """The same measure with the attributes swapped."""
    return Measure(lambda cells: measure.ratio(cells[[0, 2, 1, 3]]), measure.scale)


_PI_A = _measure(LOGIT, lambda no, b, a, ab: (a + ab, 1))
_B_GIVEN_A = _measure(LOGIT, lambda no, b, a, ab: (ab, a + ab))
_RELATIVE_RISK = _measure(LOG, lambda no, b, a, ab: (ab * (no + b), b * (a + ab)))
_ATTRIBUTABLE_RISK = _measure(
    BELOW_ONE, lambda no, b, a, ab: (ab * no - a * b, (b + ab) * (no + b))
)

MEASURES = {
    "pi_a": _PI_A,
    "pi_b": _mirrored(_PI_A),
    "pi_ab": _measure(LOGIT, lambda no, b, a, ab: (ab, 1)),
    "union": _measure(LOGIT, lambda no, b, a, ab: (b + a + ab, 1)),
    "difference": _measure(FISHER, lambda no, b, a, ab: (a - b, 1)),
    "b_given_a": _B_GIVEN_A,
    "a_given_b": _mirrored(_B_GIVEN_A),
    "odds_ratio": _measure(LOG, lambda no, b, a, ab: (ab * no, a * b)),
    "relative_risk_b_given_a": _RELATIVE_RISK,
    "relative_risk_a_given_b": _mirrored(_RELATIVE_RISK),
    "attributable_risk_b_given_a": _ATTRIBUTABLE_RISK,
    "attributable_risk_a_given_b": _mirrored(_ATTRIBUTABLE_RISK),
    "correlation": _measure(
        FISHER,
        lambda no, b, a, ab: (ab * no - a * b, np.sqrt((a + ab) * (no + b) * (b + ab) * (no + a))),
    ),
}
