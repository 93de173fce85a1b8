"""A maximum in the caller's units, as a saved file holds it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.fitting.fits import CellFit, Fit
from rrstats.base.fitting.reports import Reports


def record_search(fit: Fit) -> dict[str, Any]:
    return {"loglike": fit.loglike, "iterations": fit.iterations, "converged": bool(fit.converged)}


def outline(search: Mapping[str, Any], point: Array | None = None) -> Fit:
    """How a search ended, without the likelihood that it climbed."""
    nothing = np.empty((0, 0))
    ending = search["loglike"], search["iterations"], search["converged"]
    return Fit(np.empty(0) if point is None else point, *ending, nothing, nothing)


def cells_at(reports: Reports, weight: Array, cells: Array, search: Mapping[str, Any]) -> CellFit:
    """The fit that ended at these cells. No step is taken."""
    fit = CellFit(reports, weight, cells, 0)
    fit.point, fit.loglike = cells, search["loglike"]
    fit.iterations, fit.converged = search["iterations"], search["converged"]
    return fit


def record_coefficients(fit: Fit, covariance: Array, to_params: Any) -> dict[str, Any]:
    """Where the search stopped, which is finite even if an estimate is not, and its spread."""
    return {
        "point": to_params @ fit.point,
        "flat": to_params @ fit.flat,
        "inverse information": _factored(fit.inverse, to_params),
        "covariance": _factored(covariance, to_params),
    }


def in_working_units(
    record: Mapping[str, Any], search: Mapping[str, Any], to_working: Any
) -> tuple[Fit, Array]:
    """The fit and the covariance that `record_coefficients` was given."""
    fit, flat = outline(search, to_working @ record["point"]), to_working @ record["flat"]
    fit.flat = np.linalg.qr(flat)[0] if flat.size else flat
    fit.inverse = _multiplied(record["inverse information"], to_working)
    return fit, _multiplied(record["covariance"], to_working)


def _factored(covariance: Array, to_params: Any) -> dict[str, Array]:
    """Axes, as columns, and the variance along each.

    For a covariate far from zero, the covariance itself would lose twice as many digits.
    """
    if not np.isfinite(covariance).all():
        return {"axes": np.eye(len(covariance)), "variances": np.full(len(covariance), np.nan)}
    variances, axes = np.linalg.eigh(covariance)
    return {"axes": to_params @ axes, "variances": variances}


def _multiplied(factored: Mapping[str, Array], to_working: Any) -> Array:
    axes = to_working @ factored["axes"]
    return (axes * factored["variances"]) @ axes.T
