"""Read numbers that are held as text, however a spreadsheet or a typist wrote them."""

import re
from typing import Any

import numpy as np

from rrstats._core import coding
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, listing

_SIGNS = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | {"\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    # Full-width signs and digits. NFKC would do these too, but also turn 10² into 102.
    | {chr(code + 0xFEE0): chr(code) for code in range(ord("+"), ord("9") + 1)}
)
_NEARLY_A_NUMBER = re.compile(
    r"[<>=≤≥~$€£(' ]*[-+]?[$€£]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?[-%+$€£)]?"
)
_BAND = re.compile(r"[<>≤≥]=? ?[$€£]?[\d.,]+%?|[$€£]?[\d.,]+%? ?\+")
# Up to this many distinct numbers may be codes or bands, and no measurement.
MOST_CODES = 10
_GROUPED = r"[1-9]\d{{0,2}}(?P<mark>[{} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
# By decimal mark: a number whose thousands may be set off by the other mark, or by spaces.
_STYLES = {
    point: re.compile(rf"[-+]?(?:{_GROUPED.format(other)}|\d*)(?:\{point}\d*)?(?:[eE][-+]?\d+)?")
    for point, other in (".,", ",.")
}
_POINTS_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}(?:\.\d{3})*(?:\.\d{3}|,\d*)")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def as_written(values: Array) -> Array:
    """Floats, with 5.7 for single precision's 5.6999998, and 0 for a SAS transport file's 5e-79."""
    values = np.require(values, float, "A")
    mended = coding.as_written(values)
    return values if mended is None else mended


def plain_number(value: Any) -> float:
    """A number as Python writes it, or else NaN."""
    if isinstance(value, str) and "_" in value:
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def looks_numeric(levels: list[Any]) -> bool:
    """Whether most of a column's distinct values are numbers, or nearly so."""
    numeric = sum(
        not isinstance(level, bool)
        and (not np.isnan(plain_number(level)) or bool(_NEARLY_A_NUMBER.fullmatch(_tidy(level))))
        for level in levels
    )
    return 2 * numeric > len(levels)


def are_bands(levels: list[Any]) -> bool:
    """Whether a few values are ranges, such as <65 and 65+, or 0, 1 and 2+."""
    others = [_tidy(level) for level in levels if np.isnan(plain_number(level))]
    return len(levels) <= MOST_CODES and any(map(_BAND.fullmatch, others))


def are_numbers(levels: list[Any]) -> bool:
    """Whether some are text, and all are plainly numbers: 3,0 is, but 3,4 may be a pair."""
    texts = [_tidy(level).removesuffix(",0") for level in levels if isinstance(level, str)]
    others = [level for level in levels if not isinstance(level, str)]
    return bool(texts) and not np.isnan([plain_number(each) for each in texts + others]).any()


def refuse_lists(levels: list[Any], name: str) -> None:
    """Beside 1 and 2, the value 1,2 may be both answers to a question with several choices."""
    texts = {_tidy(level) for level in levels}
    lists = {text: text.split(",") for text in sorted(texts) if "," in text}
    if lists and all(parts == sorted(texts.intersection(parts)) for parts in lists.values()):
        raise InputError(
            f"{name} has {listing(lists, 3)}, which could be decimals or lists of its other "
            "values. For decimals, read the file with decimal=','. For a factor, use C() in a "
            "formula."
        )


def groups_by_points(levels: list[Any]) -> bool:
    """Whether a value such as 1.500,5 or 1.500.000 shows that points mark thousands."""
    texts = (level for level in levels if isinstance(level, str))
    marked = (text for text in texts if "," in text or text.count(".") > 1)
    return any(_POINTS_GROUP.fullmatch(_tidy(text)) for text in marked)


def read_numbers(levels: list[Any], name: str, grouped: bool = False) -> Array:
    """A column's distinct values as floats. One decimal mark must serve for all of them.

    `grouped` says that other rows of the column have shown points to mark thousands.
    """
    values = np.array([plain_number(level) for level in levels], dtype=float)
    if not grouped and not np.isnan(values).any():
        return as_written(values)
    at = [j for j, level in enumerate(levels) if isinstance(level, str)]
    texts = [_tidy(levels[j]) for j in at]
    readings = {point: values.copy() for point in _STYLES}
    for point, reading in readings.items():
        reading[at] = [_read(text, point) for text in texts]
    whole = {point: each for point, each in readings.items() if not np.isnan(each).any()}
    if grouped and "," in whole:
        return whole[","]
    if not whole:
        best = min(readings.values(), key=lambda reading: np.isnan(reading).sum())
        raise InputError(
            f"{name} must hold numbers, but has "
            f"{listing(levels[j] for j in np.flatnonzero(np.isnan(best)))}. Write these like the "
            "column's other numbers, or leave them blank. For a factor, use C() in a formula."
        )
    point, reading = next(iter(whole.items()))
    other = "," if point == "." else "."
    doubtful = [text for text in texts if other in text]
    # 1,500 is in thousands only if another value, such as 1,500.5 or 1,500,000, shows that habit.
    if doubtful and all(map(_EITHER_WAY.fullmatch, doubtful)):
        raise InputError(
            f"{name} has {listing(doubtful, 3)}, where {other!r} could mark decimals or thousands. "
            f"Say which when you read the file, as decimal={other!r} or thousands={other!r}."
        )
    return reading


def _tidy(value: Any) -> str:
    return str(value).translate(_SIGNS).strip()


def _read(text: str, point: str) -> float:
    if not (match := _STYLES[point].fullmatch(text)):
        return np.nan
    return plain_number(text.replace(match["mark"] or " ", "").replace(point, "."))
