"""The package's errors and warnings, and the checks of plain arguments."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """The data or an option cannot be used. The message gives the cause and the remedy."""


class BoundaryWarning(UserWarning):
    """An estimate lies on the edge of its range, or a moment estimate beyond it."""


class Unavailable(InputError, AttributeError):
    """An attribute does not apply to this fit.

    statsmodels' tables probe for attributes such as `aic`, and expect an `AttributeError`.
    """


def rows_removed(advice: str = "") -> Unavailable:
    return Unavailable(
        "This needs the fitted rows, which remove_data() has removed. Use results that still "
        f"have their data. {advice}".strip()
    )


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[Any], most: int = 6) -> str:
    """The first few values, for a message."""
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    shown = [f"{value:.10g}" if isinstance(value, float) else repr(value) for value in plain[:most]]
    return ", ".join(shown) + (f" and {len(plain) - most} more" if len(plain) > most else "")


def counted(count: Any, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = [str(name) for name in known]
    if not names:
        return "The data have no named columns: pass a DataFrame, or the values themselves."
    close = [name for name in names if name != word and name.casefold() == str(word).casefold()]
    close = close or difflib.get_close_matches(str(word), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(names, 15)}."


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Choose from {listing(choices, 15)}.")


def check_probability(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise InputError(
            f"{name} is {value!r}, but it must be a probability between 0 and 1. "
            "Give a proportion such as 0.7, not a percentage."
        )
    return float(value)


def check_alpha(alpha: Any) -> None:
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha is {alpha!r}, but it must lie between 0 and 1: 0.05 gives 95%.")
