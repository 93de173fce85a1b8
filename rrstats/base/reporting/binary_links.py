"""The links between a probability and a linear predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from rrstats.base.reporting.tables import LOGIT, Scale


@dataclass(frozen=True)
class Link:
    """`density` and `bend` are the probability's first two derivatives in the predictor."""

    name: str
    unit: str
    scale: Scale
    density: Callable[[Any], Any]
    bend: Callable[[Any], Any]


def _logistic_density(u: Any) -> Any:
    odds = np.exp(-np.abs(u))
    return odds / (1 + odds) ** 2


def _cloglog_density(u: Any) -> Any:
    return np.exp(u - np.exp(np.minimum(u, 700)))


LINKS = {
    link.name: link
    for link in (
        Link(
            "logit",
            "log odds",
            LOGIT,
            _logistic_density,
            lambda u: -_logistic_density(u) * np.tanh(u / 2),
        ),
        Link(
            "probit",
            "probit",
            Scale(
                0, 1, special.ndtri, special.ndtr, lambda p: 1 / stats.norm.pdf(special.ndtri(p))
            ),
            stats.norm.pdf,
            lambda u: -u * stats.norm.pdf(u),
        ),
        Link(
            "cloglog",
            "complementary log-log",
            Scale(
                0,
                1,
                lambda p: np.log(-np.log1p(-p)),
                lambda u: -np.expm1(-np.exp(u)),
                lambda p: -1 / ((1 - p) * np.log1p(-p)),
            ),
            _cloglog_density,
            lambda u: -_cloglog_density(u) * np.expm1(np.minimum(u, 700)),
        ),
    )
}
