"""patsy's stateful transforms, as calls that need no memory of the rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import patsy.builtins as patsy

from rrstats.base.limits import check_parameters

# A function, or None for a shift and a scale; and its arguments after the columns.
Frozen = tuple[Callable[..., Any] | None, dict[str, Any]]


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


def freeze(function: Any, args: list[Any], kwargs: dict[str, Any], people: Any) -> Frozen | None:
    """What one of patsy's own transforms learns from these rows; None for any other."""
    if not args:
        return None
    if function is patsy.center and len(args) == 1 and not kwargs:
        return _moments(people, args[0], rescale=False)
    if function is patsy.standardize:
        return _moments(people, *args, **kwargs)
    if function not in (patsy.bs, patsy.cr, patsy.cc, patsy.te):
        return None
    if isinstance(df := kwargs.get("df", args[1] if len(args) > 1 else None), int):
        check_parameters(df, "The spline")
    # patsy has no public way to the knots. Using them again needs only its public arguments.
    learnt = vars(memorize(function, args, kwargs))
    if function is patsy.te:
        return function, {"constraints": learnt["_constraints"]}
    knots = np.asarray(learnt["_all_knots"], dtype=float)
    options: dict[str, Any] = {"lower_bound": knots[0], "upper_bound": knots[-1]}
    if function is not patsy.bs:
        return function, options | {"knots": knots[1:-1], "constraints": learnt["_constraints"]}
    order = int(learnt["_degree"]) + 1
    intercept = bool(args[4] if len(args) > 4 else kwargs.get("include_intercept", False))
    options |= {"knots": knots[order:-order], "degree": order - 1, "include_intercept": intercept}
    return function, options


def memorize(function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
    transform = function.__patsy_stateful_transform__()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def _moments(
    people: Any, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Frozen:
    # patsy's own `standardize` loops over the rows in Python.
    values = np.asarray(x, dtype=float)
    mean, scale = np.average(values, 0, people), 1.0
    if rescale:
        count = len(values) if people is None else people.sum()
        scale = np.sqrt(np.average((values - mean) ** 2, 0, people) * count / (count - ddof))
    return None, {"shift": mean if center else 0.0, "scale": scale}
