"""Match the fitted people to a file's, by their IDs."""

import numbers
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.reading.sample import Sample
from rrstats.genetics.files import Genotypes


def _text(value: Any) -> str | None:
    if isinstance(value, str):
        return value.strip() or None
    if pd.isna(value):
        return None
    if (
        isinstance(value, numbers.Real)
        and not isinstance(value, numbers.Integral)
        and value % 1 == 0
    ):
        return str(int(float(value)))
    return (value.decode() if isinstance(value, bytes) else str(value)).strip() or None


def rows_in_file(file: Genotypes, sample: Sample, ids: Any) -> Array:
    """Each fitted person's row, or -1."""
    if ids is None:
        raise InputError(
            "A scan of a file needs ids: the column of the data with each person's ID in the file. "
            "People are never matched by position."
        )
    column, listed, name = (
        sample.source.column(ids, "ids"),
        file.samples.astype(object),
        file._reader.path.name,
    )
    if column.dtype.kind == "f" and column.abs().max() > 2 ** (
        53 if column.dtype.itemsize > 4 else 24
    ):
        raise InputError(
            f"{column.name} holds floats that have lost their last digits. Read the IDs as text."
        )
    ours = pd.Index([_text(each) for each in sample.cut(column).tolist()], dtype=object)
    for where, repeated in [
        (column.name, ours[ours.duplicated() & ours.notna()]),
        (name, listed[listed.duplicated() & listed.isin(ours)]),
    ]:
        if len(repeated):
            raise InputError(
                f"{where} has the repeated ID {listing(repeated.unique())}. Give each person their "
                "own."
            )
    once = np.flatnonzero(~listed.duplicated())
    rows = np.append(once, -1)[listed[once].get_indexer(ours)]
    if (absent := rows < 0).all():
        raise InputError(
            f"No ID of {column.name} matches one in {name}: the data have {listing(ours, 3)}, and "
            f"the file {listing(listed, 3)}. They are compared as text, so keep any leading zeros."
        )
    if absent.any():
        warn(
            f"{name} lacks {counted(absent.sum(), 'ID')} of the {len(ours):,} fitted "
            f"({listing(ours[absent], 3)}). Their genotypes count as missing. If they were never "
            "genotyped, fit without them.",
            UserWarning,
        )
    return rows
