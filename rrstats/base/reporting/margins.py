"""Average marginal effects on the probability of a yes/no outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rrstats.base.arrays import Array, row_blocks
from rrstats.base.errors import InputError
from rrstats.base.reading.equation import Equation
from rrstats.base.reporting.binary_links import Link


def slope_columns(model: Any) -> Array:
    """Which columns of the outcome's equation have a marginal effect."""
    if model._has_rows:
        model._covariates.check_unchanged()
    shown = np.arange(len(model._equation.names)) != model._intercept[0]
    if not shown.any():
        raise InputError("Marginal effects need a covariate. Add one to the formula.")
    return shown


def _factors(equation: Equation, dummy: bool) -> Iterator[tuple[list[int], Array]]:
    """Each term of 0/1 columns, and the matrix with everyone at that term's reference level."""
    for term in equation.terms.values() if dummy else ():
        if np.isin(equation.matrix[:, term], [0, 1]).all():
            reference = equation.matrix.copy()
            reference[:, term] = 0
            yield term, reference


def marginal_effects(
    equation: Equation, link: Link, params: Array, share: Array, dummy: bool
) -> Array:
    """Each column's effect, averaged with the weights `share`, from vectors by coefficients."""
    effects, back = np.empty_like(params), link.scale.back
    for some in row_blocks(len(params), len(share)):
        density = link.density(params[some] @ equation.matrix.T) @ share
        effects[some] = params[some] * density[:, None]
    for term, reference in _factors(equation, dummy):
        for some in row_blocks(len(params), len(share)):
            off = params[some] @ reference.T
            before = back(off)
            for j in term:
                effects[some, j] = (back(off + params[some, j, None]) - before) @ share
    return effects


def effect_gradients(
    equation: Equation, link: Link, params: Array, share: Array, dummy: bool
) -> Array:
    """The gradients of `marginal_effects` at one vector of coefficients."""
    x = equation.matrix
    predictor = x @ params
    density = share @ link.density(predictor)
    gradients = density * np.eye(len(params)) + np.outer(params, share * link.bend(predictor) @ x)
    for term, reference in _factors(equation, dummy):
        off = reference @ params
        for j in term:
            on = off + params[j]
            gradients[j] = share * (link.density(on) - link.density(off)) @ reference
            gradients[j, j] = share @ link.density(on)
    return gradients
