"""What the readers of genotype files share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError

COLUMNS = ["chromosome", "position", "effect_allele", "other_allele"]


@dataclass(frozen=True)
class Reader:
    """A range of a file's variants. It holds no open file, so a task can carry it."""

    path: Path
    people: int
    start: int
    stop: int

    @property
    def can_seek(self) -> bool:
        return True

    def part(self, start: int, stop: int) -> Self:
        """Of the whole file."""
        return replace(self, start=start, stop=stop)

    def blocks(self, step: int) -> Iterator[Array]:
        """People by variants: floats with NaN for missing, or bytes with a negative number."""
        raise NotImplementedError

    def spans(self, step: int) -> Iterator[range]:
        return (range(at, min(at + step, self.stop)) for at in range(self.start, self.stop, step))


def damaged(path: Path, cause: Any) -> InputError:
    said = next(iter(getattr(cause, "args", ())), None)
    text = (said.decode(errors="replace") if isinstance(said, bytes) else str(cause)).strip(".\n ")
    return InputError(
        f"{path} is truncated or damaged: {text or 'a line cannot be read'}. Copy it or write it "
        "again."
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """The libraries raise every kind of error, down to a plain Exception."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise damaged(path, error) from error


def variant_table(path: Path, names: Any, columns: Any, shared: Any = False) -> pd.DataFrame:
    """From the IDs and the `COLUMNS`. `shared` marks the ALTs of a site that has several."""
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).astype({"position": np.int64})
    if table.empty:
        raise InputError(f"{path} has no variants. Check the filters that made it.")
    names = np.array(names, dtype=object)
    nameless = (names == ".") | shared
    rows = table[nameless].itertuples(index=False)
    names[nameless] = [f"{chromosome}:{at}:{ref}:{alt}" for chromosome, at, alt, ref in rows]
    return table.set_axis(pd.Index(names.tolist(), name="variant"))


def split_sites(
    path: Path, sites: Iterator[tuple[str, str, int, str, list[str]]]
) -> tuple[pd.DataFrame, Array]:
    """From each ID, chromosome, position, REF and ALTs: the variants, and each site's first."""
    rows, counts = [], [0]
    for name, chromosome, position, ref, alts in sites:
        rows += [(name, chromosome, position, alt, ref) for alt in alts]
        counts.append(len(alts))
    names, *columns = zip(*rows, strict=True) if rows else [()] * 5
    shared = np.repeat(np.array(counts) > 1, counts)
    return variant_table(path, names, columns, shared), np.cumsum(counts)
