"""Average marginal effects on the probability of a yes/no outcome."""

from typing import Any

import numpy as np

from rrstats.base.arrays import Array
from rrstats.base.binary_links import Link
from rrstats.base.equation import Equation
from rrstats.base.errors import InputError


def slope_columns(model: Any) -> Array:
    """Which columns of the outcome's equation have a marginal effect."""
    shown = np.arange(len(model._equation.names)) != model._intercept[0]
    if not shown.any():
        raise InputError("Marginal effects need a covariate. Add one to the formula.")
    return shown


def marginal_effects(
    equation: Equation, link: Link, params: Array, share: Array, dummy: bool
) -> tuple[Array, Array]:
    """Each column's effect, averaged with the weights `share`, and the effects' gradients."""
    x = equation.matrix
    predictor = x @ params
    density = share @ link.density(predictor)
    effects = params * density
    gradients = density * np.eye(len(params)) + np.outer(params, share * link.bend(predictor) @ x)
    for term in equation.terms.values() if dummy else ():
        if not np.isin(x[:, term], [0, 1]).all():
            continue
        # A factor's other levels are switched off, so that each is compared with the reference.
        reference = x.copy()
        reference[:, term] = 0
        off = reference @ params
        for j in term:
            on = off + params[j]
            effects[j] = share @ (link.scale.back(on) - link.scale.back(off))
            gradients[j] = share * (link.density(on) - link.density(off)) @ reference
            gradients[j, j] = share @ link.density(on)
    return effects, gradients
