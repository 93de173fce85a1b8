"""What to say to someone who passes an argument that they know from statsmodels."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from typing import Any

from rrstats.base.errors import InputError, suggestion

_NO_OFFSET = "No model here takes an offset or an exposure. Enter it as a covariate."
_AVERAGED = (
    "Marginal effects are derivatives averaged over the sample. For an effect at chosen values, "
    "take the difference of two rows of predict."
)
_SCALE = "It gives what the model's class describes. For log odds, apply scipy.special.logit."
_MEAN = "For the average with its interval use prevalence(), or else predict().mean()."
_ADVICE = {
    **dict.fromkeys(["offset", "exposure"], _NO_OFFSET),
    **dict.fromkeys(["at", "atexog", "method", "count"], _AVERAGED),
    **dict.fromkeys(["which", "linear"], _SCALE),
    **dict.fromkeys(["average", "agg_weights"], _MEAN),
    "var_weights": "Give counts of people as freq_weights=, and sampling weights as weights=.",
    "groups": "Give clusters as psu=, or to fit as cov_type='cluster', cov_kwds={'groups': ...}.",
    "use_t": "Set the results' use_t, or pass it to t_test.",
    "cols": "Take those rows of the table, with .loc.",
    "row_labels": "Rows take their labels from the index of the new data.",
    "float_format": "The numbers are in summary2().tables, as DataFrames.",
}
# statsmodels' defaults, which ask for nothing.
_DEFAULTS = {"at": "overall", "method": "dydx", "which": "mean"}


def reject_unknown(given: Iterable[str], known: Collection[str], where: str) -> None:
    for name in given:
        if name not in known:
            apt = name in _ADVICE and (_ADVICE[name] is not _AVERAGED or where == "get_margeff")
            advice = _ADVICE[name] if apt else suggestion(name, known)
            raise InputError(f"{where} has no option {name!r}. {advice}")


def _asks_nothing(name: str, value: Any) -> bool:
    default = isinstance(value, str) and value == _DEFAULTS.get(name)
    return name in _ADVICE and (value is None or value is False or default)


def explaining(method: Callable[..., Any]) -> Callable[..., Any]:
    """The method, with an `InputError` in place of Python's own for an argument that it lacks."""
    parameters = list(inspect.signature(method).parameters.values())[1:]
    if any(each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL) for each in parameters):
        return method
    known, name = [each.name for each in parameters], method.__name__
    positional = sum(each.kind is not each.KEYWORD_ONLY for each in parameters)

    @functools.wraps(method)
    def checked(self: Any, *args: Any, **options: Any) -> Any:
        options = {k: v for k, v in options.items() if k in known or not _asks_nothing(k, v)}
        if options and not known:
            raise InputError(f"{name} takes no options. Leave out {next(iter(options))}.")
        reject_unknown(options, known, name)
        if len(args) > positional:
            raise InputError(
                f"{name} cannot take {args[positional]!r} by position. "
                + (f"Name each option: it has {', '.join(known)}." if known else "Leave it out.")
            )
        return method(self, *args, **options)

    return checked


def explain_methods(cls: Any) -> Any:
    """Apply `explaining` to each public method that is the package's own."""
    for name in dir(cls):
        method = inspect.getattr_static(cls, name)
        plain = inspect.isfunction(method) and not hasattr(method, "__wrapped__")
        if plain and method.__module__.startswith("rrstats.") and not name.startswith("_"):
            setattr(cls, name, explaining(method))
    return cls
