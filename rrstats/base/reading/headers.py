"""Find a column by its name, and say how to read the file again when it is not there."""

import re
import unicodedata
from typing import Any

import pandas as pd

from rrstats.base.errors import InputError, suggestion
from rrstats.base.reading.spellings import as_read, unpadded

_SEPARATORS = ";\t,|"
# What the byte-order marks look like to someone who reads the file as Latin-1 or Windows-1252.
_MARKS = {"ï»¿": "utf-8-sig", "ÿþ": "utf-16", "þÿ": "utf-16"}
_TITLE_ROWS = 12


def _spelling(name: Any) -> str:
    # Python itself reads the names in a formula in this form.
    return unicodedata.normalize("NFKC", unpadded(str(as_read(name))))


def find(name: str, frame: pd.DataFrame) -> pd.Series | None:
    """The column of this name, allowing for padding and for how its accents are encoded."""
    if name in frame.columns:
        found = frame[name]
    else:
        wanted = _spelling(name)
        at = [j for j, label in enumerate(frame.columns.tolist()) if _spelling(label) == wanted]
        if not at:
            return None
        found = frame.iloc[:, at] if len(at) > 1 else frame.iloc[:, at[0]].rename(name)
    if found.ndim > 1:
        raise InputError(f"The data have several columns called {name!r}. Rename all but one.")
    return found


def require(name: str, frame: pd.DataFrame, user: str) -> pd.Series:
    if (column := find(name, frame)) is None:
        raise InputError(
            f"{user} names {name!r}, which is not a column of the data. {advice(name, frame)}"
        )
    return column


def advice(name: str, frame: pd.DataFrame) -> str:
    """A sentence on how to get a column that the frame lacks."""
    return misreading(name, frame) or suggestion(name, frame.columns)


def misreading(name: str, frame: pd.DataFrame) -> str | None:
    """How the file was read wrongly, if the frame shows that."""
    labels = [str(label) for label in frame.columns]
    if name in frame.index.names:
        return "It is in the index: make it a column with reset_index()."
    for mark, encoding in _MARKS.items():
        if any(label.startswith(mark) for label in labels):
            return (
                "The first column's name starts with a byte-order mark: read the file with "
                f"encoding={encoding!r}."
            )
    for encoding in ("latin-1", "cp1252"):
        if (garbled := name.encode().decode(encoding, "replace")) != name and garbled in labels:
            return f"It appears as {garbled!r}: read the file with encoding='utf-8'."
    for label in labels:
        if separator := _separator(name, label):
            return (
                f"The columns are joined in {label[:60]!r}: read the file with sep={separator!r}."
            )
    for row, (index, *cells) in enumerate(frame.head(_TITLE_ROWS).itertuples(name=None), 1):
        # Under a short title, pandas takes the first columns for an index.
        for cell in [*(index if isinstance(index, tuple) else [index]), *cells]:
            separator = _separator(name, str(cell))
            if separator or _spelling(cell) == name:
                return (
                    f"It stands in row {row} of the data, so the file has a title above its "
                    f"header: read it with header={row}"
                    + (f" and sep={separator!r}." if separator else ".")
                    + " If there are blank lines too, skiprows= counts every line."
                )
    if len(labels) == 1 and (found := re.search("[;\t]", labels[0])):
        return f"The only column is {labels[0][:60]!r}: read the file with sep={found[0]!r}."
    if len(labels) == 1 and len(frame) <= _TITLE_ROWS and " " in labels[0]:
        return f"The only column is {labels[0][:60]!r}: check sheet_name= and skiprows=."
    return None


def _separator(name: str, text: str) -> str | None:
    """The sign that joins `name` to other names in this text."""
    for separator in _SEPARATORS:
        parts = [_spelling(part).strip('"') for part in text.split(separator)]
        if len(parts) > 1 and name in parts:
            return separator
    return None
