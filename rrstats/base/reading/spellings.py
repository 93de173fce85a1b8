"""When two spellings are one level, and when they only may be."""

import ast
import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.errors import InputError, listing, warn
from rrstats.base.reading.numerals import as_written, plain_number

_INVISIBLE = "\0\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
# How a file of the first format holds a level that was bytes.
_SAVED_BYTES = re.compile(r"b(['\"]).*\1")


def as_read(value: Any) -> Any:
    """A value, or a collection of them, as it would be read from a column."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", "replace")
    if isinstance(value, float | np.float32) and not float(value).is_integer():
        return float(as_written(np.array([value]))[0])
    if type(value) is dict:
        return {as_read(key): as_read(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim:
        return as_written(value.ravel()).reshape(value.shape)
    if isinstance(value, pd.Series | pd.Index) and value.dtype.kind == "f":
        numbers = as_written(value.to_numpy(float, na_value=np.nan))
        return (
            pd.Series(numbers, value.index) if isinstance(value, pd.Series) else pd.Index(numbers)
        )
    return type(value)(map(as_read, value)) if type(value) in (list, tuple, set) else value


def unpadded(value: Any) -> Any:
    """Text without what cannot be seen: its padding, and how its accents are encoded."""
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFC", value.strip().strip(_INVISIBLE).strip())


def _spelling(level: Any) -> Any:
    level = as_read(level)
    if isinstance(level, str) and _SAVED_BYTES.fullmatch(level):
        with contextlib.suppress(SyntaxError, ValueError):
            level = as_read(ast.literal_eval(level))
    number = plain_number(level)
    return unpadded(str(level)) if np.isnan(number) else as_read(number)


def positions(found: Collection[Any], known: list[Any]) -> list[int | None]:
    """Where each value stands among the known levels. Failing itself, 2 is found as "2" or 2.0."""
    place = {level: j for j, level in enumerate(known)}
    if all(level in place for level in found):
        return [place[level] for level in found]
    alike: dict[Any, int | None] = {}
    for j, spelling in enumerate(map(_spelling, known)):
        alike[spelling] = None if spelling in alike else j
    return [place.get(level, alike.get(_spelling(level))) for level in found]


def by_level(given: Mapping[Any, Any], name: str, levels: list[Any]) -> dict[Any, Any]:
    """An option's values by level, with the keys spelt as the levels are."""
    keys = [unpadded(key) for key in given]
    if not all(level in keys for level in levels):
        at = positions(keys, levels)
        keys = [key if j is None else levels[j] for key, j in zip(keys, at, strict=True)]
    if len(found := dict(zip(keys, given.values(), strict=True))) < len(given):
        raise InputError(
            f"{name} has keys that differ only in padding or type, among {listing(given, 12)}. "
            "They are one level: give it once."
        )
    return found


def gist(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def near_duplicates(levels: Iterable[Any]) -> list[str]:
    """The levels that differ from another only in letter case, spacing or a last full stop."""
    spellings: dict[str, dict[str, None]] = {}
    for level in levels:
        if isinstance(level, str):
            text = unpadded(level)
            spellings.setdefault(gist(text), {})[text] = None
    return [text for group in spellings.values() if len(group) > 1 for text in group]


def check_spellings(column: pd.Series, levels: Iterable[Any]) -> None:
    """Warn, and do not merge: "Male" and "male" are one level, but "AA" and "Aa" are two."""
    if not getattr(column.dtype, "ordered", False) and (clashing := near_duplicates(levels)):
        warn(
            f"Column {column.name!r} has the spellings {listing(clashing, 12)}, which differ only "
            "in letter case or punctuation, and are treated as different. If they are the same, "
            "spell each one way, as with .str.lower(). If not, make it an ordered Categorical.",
            UserWarning,
        )
