"""Values as literals: dicts with text keys, lists, scalars and arrays of numbers.

Saved files hold these forms, so none of them may ever change its meaning.
"""

import datetime
import pkgutil
import sys
from typing import Any

import numpy as np
import pandas as pd

# A function is saved by its name in one of these, which are there wherever rrstats is.
_LIBRARIES = (
    "numpy",
    "builtins",
    "math",
    "patsy.builtins",
    "pandas",
    "scipy.special",
    "scipy.stats",
)
_COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}
_TIMES = {"timestamp": pd.Timestamp, "date": datetime.date.fromisoformat, "duration": pd.Timedelta}


def encode(value: Any) -> Any:
    """A copy of a value as literals. `TypeError` means that it has no such form."""
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"type": "timestamp", "text": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.date):
        return {"type": "date", "text": value.isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"type": "duration", "text": str(pd.Timedelta(value))}
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, range):
        return [encode(item) for item in value]
    if type(value) in _COLLECTIONS.values():
        return {"type": type(value).__name__, "items": encode(list(value))}
    if type(value) is dict:
        return {"type": "dict", "keys": encode(list(value)), "items": encode([*value.values()])}
    if isinstance(value, pd.Series):
        return {"type": "series", "keys": encode(list(value.index)), "items": encode(list(value))}
    if isinstance(value, pd.Interval):
        return {"type": "interval", "items": encode([value.left, value.right, value.closed])}
    if isinstance(value, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        if (array := np.array(value)).dtype.kind in "biuf":
            return array
        if array.ndim == 1:
            return {"type": "objects", "items": encode(list(array))}
    return _by_name(value)


def _by_name(value: Any) -> dict[str, Any]:
    if callable(value):
        libraries = {name: vars(sys.modules[name]) for name in _LIBRARIES if name in sys.modules}
        own = getattr(value, "__name__", "")
        for library, members in libraries.items():
            if members.get(own) is value:
                return {"type": "function", "name": f"{library}:{own}"}
        if getattr(owner := getattr(value, "__self__", None), own, None) == value:
            return {"type": "method", "of": encode(owner), "name": own}
        for library, members in libraries.items():
            for name, member in list(members.items()):
                if member is value and not name.startswith("_"):
                    return {"type": "function", "name": f"{library}:{name}"}
    raise TypeError(f"a {type(value).__name__} has no literal form")


def decode(data: Any) -> Any:
    """The value that `encode` was given."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    kind, items = data["type"], decode(data.get("items"))
    match kind:
        case "function":
            return pkgutil.resolve_name(data["name"])
        case "method":
            return getattr(decode(data["of"]), data["name"])
        case "dict":
            return dict(zip(decode(data["keys"]), items, strict=True))
        case "series":
            return pd.Series(items, index=decode(data["keys"]))
        case "interval":
            return pd.Interval(*items)
        case "objects":
            return np.fromiter(items, dtype=object)
    return _TIMES[kind](data["text"]) if kind in _TIMES else _COLLECTIONS[kind](items)


def encode_label(label: Any) -> Any:
    """As `encode`, with a label's text in place of one that has no literal form."""
    try:
        return encode(label)
    except TypeError:
        return str(label)


def count_values(value: Any) -> int:
    """How many entries a value holds."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple | set | frozenset):
        return sum(map(count_values, value))
    if isinstance(value, range):
        return len(value)
    if isinstance(owner := getattr(value, "__self__", None), dict | list | set | pd.Series):
        return count_values(owner)
    return size if isinstance(size := getattr(value, "size", 1), int) else 1
