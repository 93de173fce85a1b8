"""Read the simulations' plain arguments."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError
from rrstats.base.limits import check_memory


def whole_number(name: str, value: Any, least: int = 1, values: int = 8) -> int:
    """A count of things, for each of which about this many `values` will be held at once."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value < np.inf and value == int(value)):
        raise InputError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    check_memory(values * int(value), f"{name}={int(value):,}", "Ask for fewer.")
    return int(value)


def named_numbers(name: str, given: Any, finite: bool = True) -> dict[Any, float]:
    """A dict or a Series of numbers."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} is {given!r}. Give a dict from name to number, as {{'x': 0.5}}.")
    values = dict(given.items())
    if len(values) < len(given):
        raise InputError(f"{name} has a name twice. Give each once.")
    for key, value in values.items():
        if (
            not isinstance(value, numbers.Real)
            or math.isnan(value)
            or (finite and math.isinf(value))
        ):
            raise InputError(f"{name}[{key!r}] is {value!r}. Give a finite number.")
    return {key: float(value) for key, value in values.items()}


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed is {seed!r}. Give a whole number, 0 or more, or a NumPy Generator."
        ) from None
