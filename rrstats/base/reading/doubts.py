"""Values that are taken as they stand, but may not be what they seem. Each gets a warning."""

import math
import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.reading.numerals import plain_number
from rrstats.base.reading.spellings import as_read, gist

# Such as 9, 77, 998, 9999, 999.9 and -88, and the largest integers of two and four bytes.
_CODE = re.compile(
    r"-?(?:9+[5-9]?|99+\d|8+|7+|66+|([1-5])\1\1+|9+\.9+)|-[1-9]|-100+|32767|2147483647"
)
_UNKNOWN = re.compile(
    r"\b(?:unknown|unk|refused?|refusal|missing|dk|n/a|undetermined|unsure|declined|inapplicable"
    r"|no (?:answer|data|response)|(?:don.?t|do not) know|prefer not"
    r"|cannot be (?:assessed|determined)"
    r"|not (?:known|stated|recorded|reported|done|tested|assessed|ascertained|available|applicable"
    r"|sure|documented|evaluated|determined|answered|asked|in universe))\b"
    r"|^(?:[\d.:) ]*(?:unspecified|not specified|blank(?:\(s\))?)|[?-]+|null|nan|<na>|#n/a|niu|gx)$"
)
_TOTAL = re.compile(r"\W*(?:(?:grand |sub)?totals?|sum|all|both|overall|combined)\b")
# Words that name a place on a scale, from the lowest.
_SCALES = [
    ["0", "i", "ii", "iii", "iv", "v", "vi"],
    [
        "none|negative|absent",
        "low|weak|mild|small|well|early",
        "medium|moderate|moderately|intermediate|middle|mid",
        "high|strong|severe|large|poor|poorly|late|advanced",
        "undifferentiated",
    ],
]
_SAMPLED = 32
# Beyond this many times the range of all the other values, no tail reaches.
_WILD = 1000
_SEVERAL = 5


def doubt_column(
    values: Array, name: str, handled: Collection[float] = (), counts: bool = False
) -> None:
    """Warn of a code for missing, a total or a wild value.

    `handled` are numbers that a formula compares it with. Any number may be a count of people, so
    `counts` are only checked for a total.
    """
    if not values.size:
        return
    low, high = float(values.min()), float(values.max())
    if not (math.isfinite(low) and math.isfinite(high)):
        doubt_column(values.compress(np.isfinite(values)), name, handled, counts)
    elif message := _doubt(values, low, high, handled, counts):
        warn(f"{name} {message}", UserWarning)


def doubt_covariates(matrix: Array, names: list[str], mean: Array, low: Array, high: Array) -> None:
    """As `doubt_column` for each, given their means and ranges."""
    for j, name in enumerate(f"The covariate {name!r}" for name in names):
        if not math.isfinite(mean[j]):
            doubt_column(matrix[:, j], name)
        elif message := _doubt(matrix[:, j], float(low[j]), float(high[j]), (), False):
            warn(f"{name} {message}", UserWarning)


def _doubt(
    values: Array, low: float, high: float, handled: Collection[float], counts: bool
) -> str | None:
    if low >= 0 and _is_total(values, high):
        return (
            f"has {listing([high])} in one row, which is the sum of all its other rows. If that is "
            "a total row, take it out of the data: it is being read as one more row."
        )
    if counts or low == high:
        return None
    # Most columns show in a few rows that they have no value far out.
    few = sorted(values[:: len(values) // 8 + 1].tolist())
    coded, usual = is_code(high) or is_code(low), few[-2:][0] - few[:2][-1]
    if coded:
        codes = far_codes(*np.unique(values, return_counts=True), handled)
    else:
        codes = (
            _codes_under(values, few[-2:][0] + 4 * usual, handled) if high > 9 * usual > 0 else []
        )
    if codes:
        return (
            f"has {listing(codes)} in {counted(np.isin(values, codes).sum(), 'row')}, far from "
            "its other values, and this is taken as a measurement. If it is a code for "
            f"missing, blank it first, as with .replace([{listing(codes, 20)}], np.nan)."
        )
    if coded or (low, high) == (0, 1) or high - low < _WILD * usual:
        return None
    for rows in wild_columns(values[:, None], np.array([low]), np.array([high])).values():
        wild, rest = np.unique(values[rows]), values[~rows]
        if np.abs(wild - rest[0]).min() > _WILD * np.ptp(rest) > 0:
            return (
                f"has {listing(wild, 3)} in {counted(rows.sum(), 'row')}, over {_WILD:,} times as "
                "far out as its other values range. So few rows can decide the estimates: correct "
                "them, or blank them, if they are mistakes."
            )
    return None


def _codes_under(values: Array, far: float, handled: Collection[float]) -> list[float]:
    """Codes that several rows share beyond `far`, although some slip of the pen is larger still."""
    levels, rows = np.unique(values.compress(values > far), return_counts=True)
    piles = [level for level in levels[rows >= _SEVERAL][-_SEVERAL:] if is_code(level)]
    if not piles or rows[levels > piles[-1]].sum() >= _SEVERAL:
        return []
    return far_codes(*np.unique(values[values <= piles[-1]], return_counts=True), handled)


def wild_columns(matrix: Array, low: Array, high: Array) -> dict[int, Array]:
    """The columns that reach far beyond most of their values, each with a mask of those rows."""
    middle, spread = _bulk(matrix)
    found, sparse = {}, (spread == 0) & (high > low) & ((low != 0) | (high != 1))
    for j in np.flatnonzero(sparse | ((spread > 0) & (high - low > 2 * _WILD * spread))).tolist():
        values = matrix[:, j]
        if sparse[j]:
            # Most of an interaction's column is zero, so only the rest can show its scale.
            centre, others = _bulk(values.compress(values != middle[j])[:, None])
            spread[j] = max(others[0], abs(centre[0] - middle[j]))
        if high[j] - low[j] > 2 * _WILD * spread[j]:
            found[j] = np.abs(values - middle[j]) > _WILD * spread[j]
    return found


def _bulk(matrix: Array) -> tuple[Array, Array]:
    """Each column's middle, and the range of most of its values, from a few rows."""
    sample = np.sort(matrix[:: len(matrix) // _SAMPLED + 1], axis=0).astype(float)
    trimmed = len(sample) // 8 + (len(sample) > 3)
    return sample[len(sample) // 2], sample[-1 - trimmed] - sample[trimmed]


def _is_total(values: Array, high: float) -> bool:
    """A total stands first or last, and a small table's cells can add up by chance."""
    if high not in (values[0], values[-1]) or np.count_nonzero(values) <= _SEVERAL:
        return False
    with np.errstate(over="ignore"):
        return math.isclose(values.sum(dtype=float), 2 * high, rel_tol=1e-4)


def is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def far_codes(levels: Array, rows: Any = None, handled: Collection[float] = ()) -> list[float]:
    """Among sorted distinct values, the usual codes for missing that lie far beyond the rest.

    Without the `rows` that each has, none is taken for the thin end of a tail.
    """
    rows = np.full(len(levels), _SEVERAL) if rows is None else rows
    # A survey that has 98 or 998 may have 91 or 985 too.
    kin = 0.9 * levels[-1] if len(levels) and levels[-1] > 90 and is_code(levels[-1]) else np.inf
    ordinary = (k for k in range(len(levels), 0, -1) if not is_code(levels[k - 1]))
    top = next((k for k in ordinary if levels[k - 1] < kin or levels[k - 1] % 1), 0)
    bottom = next((k for k in range(top) if not (levels[k] < 0 and is_code(levels[k]))), top)
    if top - bottom < 2:
        return []
    bottom *= bool(levels[0] != -levels[-1] or levels[0] < -_SEVERAL)
    # A code-like value that adjoins the rest, such as the 7 of a scale from 1 to 7, is one of them.
    while top < len(levels) and not _is_far(levels[bottom : top + 1], rows[bottom : top + 1]):
        top += 1
    while bottom and not _is_far(-levels[bottom - 1 : top][::-1], rows[bottom - 1 : top][::-1], -1):
        bottom -= 1
    low, high = levels[bottom], levels[top - 1]
    below, above = levels[:bottom].tolist(), levels[top:].tolist()
    if any(code in handled for code in below + above):
        return [code for code in below + above if code not in handled]
    # A cutoff between the codes and the rest shows that the formula deals with them.
    below *= not any(levels[0] < number < low for number in handled)
    return below + above * (not any(high < number < levels[-1] for number in handled))


def _is_far(levels: Array, rows: Array, sign: int = 1) -> bool:
    """Whether the last of some rising values stands apart. With `sign`, they are negated."""
    code, high, span = levels[-1], levels[-2], levels[-2] - levels[0]
    gap = code - high
    if sign < 0 and high <= 0:
        # Nothing else is negative.
        many = len(levels) > 20 or (len(levels) > 3 and span == len(levels) - 2)
        return gap >= 5 or (code >= 1 and rows[-1] >= _SEVERAL and many and gap > 1)
    if code < 10:
        # One digit is a code only beside a short run of answers that does not tail off.
        answers = span == len(levels) - 2 and (levels % 1 == 0).all() and rows[-2] >= _SEVERAL
        # What starts from 0 is a count, such as days in a week, unless it is a yes or a no.
        answers = answers and (code == 9 or levels[0] > 0 or (code == 8 and len(levels) == 3))
        return bool((answers or sign < 0) and gap >= (2 if code == 9 else 4) and gap >= span / 3)
    piled = rows[-1] >= _SEVERAL and len(levels) > 20 and gap > span / 5
    return bool(gap > span * (0.5 if len(levels) > 5 else 4) or piled)


def unknown_labels(levels: Iterable[Any]) -> list[str]:
    """The labels that say that there is no answer. Nan is a province."""
    texts = (level for level in levels if isinstance(level, str) and level != "Nan")
    return [text for text in texts if _UNKNOWN.search(gist(text).replace("_", " "))]


def shows_order(levels: list[Any]) -> bool:
    """Whether the labels themselves run along a scale. A code before a label does not count."""
    texts = [re.sub(r"^\d+[.):] +(?=\D)", "", str(level)).casefold() for level in levels]
    readings = [[re.findall(r"\d+(?:\.\d+)?", text) for text in texts]]
    for scale in _SCALES:
        places = [(k, re.compile(rf"\b(?:{words})[abc]?\b")) for k, words in enumerate(scale)]
        readings.append([[k for k, words in places if words.search(text)] for text in texts])
    steps = [np.diff([float(each[0]) for each in found]) for found in readings if all(found)]
    return any(step.any() and ((step >= 0).all() or (step <= 0).all()) for step in steps)


def doubt_order(levels: list[Any], what: str) -> None:
    """Warn of labels whose order is used, although it is only the alphabet's."""
    texts = [level for level in levels if isinstance(level, str) and not re.search(r"\d", level)]
    if len(texts) == len(levels) > 2 and texts == sorted(texts) and not shows_order(texts):
        warn(
            f"{what} takes the levels in alphabetical order: {listing(levels)}. If they have "
            "another, make the column an ordered Categorical, or read the file's codes.",
            UserWarning,
        )


def doubt_weights(frame: pd.DataFrame, weights: Array, name: str, counts: bool) -> None:
    if not (counts and _has_margins(frame, np.fmax(weights, 0), name)):
        doubt_column(weights, name, counts=counts)


def _has_margins(frame: pd.DataFrame, people: Array, name: str) -> bool:
    """Warn of rows that are labelled as totals, and count as many people as all the rest."""
    # If there are any, the largest count is among them, and it is the sum of two others or more.
    largest = len(people) - 1 - np.argmax(people[::-1])
    if 8 * np.count_nonzero(people == people[largest]) > len(people) + 8:
        return False
    label = frame.index[largest]
    cells = [*frame.iloc[largest], *(label if isinstance(label, tuple) else [label])]
    filled = [cell for cell in cells[: frame.shape[1]] if pd.isna(cell) is not True]
    blank = frame.shape[1] > 1 and len(filled) == 1 and np.count_nonzero(people) > 2
    if blank and np.isclose(2 * people[largest], people.sum(), 1e-3):
        warn(
            f"The row {label!r} is blank but for {name}, which is the sum of all the others. If it "
            "is a total row, take it out of the data: it counts everyone twice.",
            UserWarning,
        )
        return True
    for j, cell in enumerate(cells):
        if isinstance(cell := as_read(cell), str) and _TOTAL.match(gist(cell)):
            k = j - frame.shape[1]
            column = frame.iloc[:, j] if k < 0 else frame.index.get_level_values(k)
            if np.isclose(2 * people @ np.asarray(column.isin([cells[j]])), people.sum(), 1e-3):
                warn(
                    f"The rows labelled {cell!r} have as much {name} as all the others. If they "
                    "are total rows, take them out of the data: they count everyone twice.",
                    UserWarning,
                )
                return True
    return False


def check_comparison(name: str, levels: list[Any] | None, wanted: list[Any], needed: bool) -> None:
    """A value that a column cannot hold makes every row a quiet no.

    `levels` is None for a column of numbers. Unless the value is `needed`, it may well be absent.
    """
    texts = [each for each in wanted if isinstance(each, str)]
    codes = [each for each in wanted if isinstance(each, int | float) and each == each]
    if levels is None:
        if texts and not codes and needed:
            message = (
                f"{name} holds numbers, so it never equals the text {listing(texts)}. Compare it "
                "with a number, without quotes."
            )
            if np.isnan([plain_number(text) for text in texts]).all():
                return warn(message, UserWarning)
            raise InputError(message)
        return None
    labels = [level for level in levels if isinstance(level, str)]
    absent = [code for code in codes if code not in levels]
    if labels and absent and not any(text in labels for text in texts):
        message = (
            f"{name} holds the labels {listing(labels)}, but is compared with the number "
            f"{listing(absent)}. Compare it with a label in quotes, or read the file's codes, as "
            "with convert_categoricals=False."
        )
        if len(labels) == len(levels) and needed:
            raise InputError(message)
        warn(message, UserWarning)
    elif needed and texts and not codes and set(map(gist, texts)).isdisjoint(map(gist, labels)):
        warn(
            f"{name} never equals {listing(texts)}: it holds {listing(levels)}. Check its text.",
            UserWarning,
        )
    return None
