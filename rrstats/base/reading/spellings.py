"""When two spellings are one level, and when they only may be."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from rrstats.base.errors import InputError, listing, warn

_INVISIBLE = "\0\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"


def unpadded(value: Any) -> Any:
    """Text without what cannot be seen: its padding, and how its accents are encoded."""
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFC", value.strip().strip(_INVISIBLE).strip())


def by_level(given: Mapping[Any, Any], name: str) -> dict[Any, Any]:
    """An option's values by level, with the keys trimmed as the levels are."""
    found = {unpadded(key): value for key, value in given.items()}
    if len(found) < len(given):
        raise InputError(
            f"{name} has keys that differ only in padding, among {listing(given, 12)}. "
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
