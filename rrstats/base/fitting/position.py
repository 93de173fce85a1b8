"""Where a search stopped, in the caller's units. It is finite even if an estimate is not."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.inference.estimands import Fit
from rrstats.base.solving.maximum import CellMaximum


class Position:
    """Predictions and their errors start here. It comes from a fit, or from its saved `record`."""

    def __init__(self, source: Fit | Mapping[str, Any]) -> None:
        self._source = source

    @property
    def point(self) -> Array:
        source = self._source
        if isinstance(source, Fit):
            return source.coefficients.jacobian @ source.maximum.point
        return source["point"]

    @cached_property
    def record(self) -> Mapping[str, Any]:
        fit = self._source
        if not isinstance(fit, Fit):
            return fit
        if isinstance(fit.maximum, CellMaximum):
            return {"cells": fit.maximum.point}
        to_params = fit.coefficients.jacobian
        return {
            "point": self.point,
            "flat": to_params @ fit.maximum.flat,
            "inverse information": _factored(fit.maximum.inverse, to_params),
            "covariance": _factored(fit.covariance, to_params),
        }

    def standardised(self, to_standard: Any) -> tuple[Array, Array, Array, Array]:
        """The point, the inverse information, the flat directions and the covariance again."""
        record, flat = self.record, to_standard @ self.record["flat"]
        return (
            to_standard @ record["point"],
            _multiplied(record["inverse information"], to_standard),
            np.linalg.qr(flat)[0] if flat.size else flat,
            _multiplied(record["covariance"], to_standard),
        )


def _factored(covariance: Array, to_params: Any) -> dict[str, Array]:
    """Axes, as columns, and the variance along each.

    For a covariate far from zero, the covariance itself would lose twice as many digits.
    """
    if not np.isfinite(covariance).all():
        return {"axes": np.eye(len(covariance)), "variances": np.full(len(covariance), np.nan)}
    variances, axes = np.linalg.eigh(covariance)
    return {"axes": to_params @ axes, "variances": variances}


def _multiplied(factored: Mapping[str, Array], to_standard: Any) -> Array:
    axes = to_standard @ factored["axes"]
    return (axes * factored["variances"]) @ axes.T
