"""PLINK 1 and PLINK 2 files, through bed-reader and Pgenlib."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError
from rrstats.base.extras import optional
from rrstats.genetics.reader import Reader, damaged, reading, split_sites, variant_table


def _companion(path: Path, *suffixes: str) -> Path:
    for each in (named := [path.with_name(path.stem + suffix) for suffix in suffixes]):
        if each.is_file():
            return each
    raise InputError(
        f"{path} needs {named[0].name} beside it, and there is none. Copy the whole set."
    )


def _is_comment(word: str) -> bool:
    return word.startswith("#") and word not in ("#FID", "#IID")


def _fields(path: Path, least: int) -> list[tuple[str, ...]]:
    """Each line's words. All must have as many as the first, and at `least` so many."""
    with reading(path), path.open(encoding="utf-8-sig") as file:
        split = (tuple(line.split()) for line in file)
        lines = [words for words in split if words and not _is_comment(words[0])]
    if not lines:
        raise damaged(path, "it is empty")
    wanted = max(least, len(lines[0]))
    for number, words in enumerate(lines, 1):
        if len(words) != wanted:
            raise damaged(path, f"row {number:,} has {len(words)} columns, and not {wanted}")
    return lines


@dataclass(frozen=True)
class _Bed(Reader):
    variants: int

    def blocks(self, step: int) -> Iterator[Array]:
        """Pgenlib unpacks a .bed six times as fast, but cannot be installed everywhere."""
        try:
            optional("pgenlib")
        except ImportError:
            return self._by_bed_reader(step)
        return _Pgen(
            self.path, self.people, self.start, self.stop, self.variants, None, False
        ).blocks(step)

    def _by_bed_reader(self, step: int) -> Iterator[Array]:
        library, counts = (
            optional("bed_reader"),
            {"iid_count": self.people, "sid_count": self.variants},
        )
        for span in self.spans(step):
            with reading(self.path), library.open_bed(self.path, **counts, num_threads=1) as bed:
                block = bed.read((slice(None), np.asarray(span)), dtype="int8", order="F")
            yield block


def open_bed(path: Path, dosage: bool) -> tuple[list[str], pd.DataFrame, Reader]:
    optional("bed_reader")
    fam, bim = _companion(path, ".fam"), _companion(path, ".bim")
    samples = [words[1] for words in _fields(fam, 6)]
    # The column of centimorgans may be left out.
    chromosome, names, *_, position, effect, other = zip(
        *(each[:6] for each in _fields(bim, 5)), strict=True
    )
    with reading(bim):
        table = variant_table(bim, names, [chromosome, list(map(int, position)), effect, other])
    size, wanted = path.stat().st_size, 3 + -(-len(samples) // 4) * len(table)
    if size != wanted:
        raise InputError(
            f"{path} has a size of {size:,} bytes, but the {len(samples):,} people of {fam.name} "
            "and the "
            f"{len(table):,} variants of {bim.name} need {wanted:,}. It is truncated, or they "
            "belong to another set. Copy all three again."
        )
    with path.open("rb") as file:
        start = file.read(3)
    if start != b"\x6c\x1b\x01":
        raise damaged(path, "it does not start as a PLINK .bed file does")
    _check_padding(path, fam, len(samples), len(table))
    return samples, table, _Bed(path, len(samples), 0, len(table), len(table))


def _check_padding(path: Path, fam: Path, people: int, variants: int) -> None:
    """A byte holds four people, so a list that lacks a few can leave the size right."""
    if people % 4:
        last = np.memmap(path, np.uint8, "r", 3).reshape(variants, -1)[:2000, -1] >> 2 * (
            people % 4
        )
        if np.ptp(last):
            raise InputError(
                f"{path} has genotypes for more than the {people:,} people of {fam.name}. Use the "
                ".fam that was written with it."
            )


@dataclass(frozen=True)
class _Pgen(Reader):
    """If a site has several ALTs, `first` is each site's first variant."""

    sites: int
    first: Array | None
    dosage: bool

    def blocks(self, step: int) -> Iterator[Array]:
        first, library = self.first, optional("pgenlib")
        offsets = None if first is None else (first + np.arange(len(first))).astype(np.uintp)
        with reading(self.path):
            pgen = library.PgenReader(
                os.fsencode(self.path), self.people, self.sites, allele_idx_offsets=offsets
            )
        with pgen:
            for span in self.spans(step):
                block = np.empty((len(span), self.people), float if self.dosage else np.int8)
                with reading(self.path):
                    for j, line in zip(span, block, strict=True):
                        site = j if first is None else int(np.searchsorted(first, j, "right")) - 1
                        allele = 1 if first is None else int(j - first[site]) + 1
                        (pgen.read_dosages if self.dosage else pgen.read)(site, line, allele)
                if self.dosage:
                    block[block < 0] = np.nan
                yield block.T


def _sites(pvar: Any) -> Iterator[tuple[str, str, int, str, list[str]]]:
    for j in range(pvar.get_variant_ct()):
        ref, *alts = (pvar.get_allele_code(j, k).decode() for k in range(pvar.get_allele_ct(j)))
        name, chromosome = pvar.get_variant_id(j).decode(), pvar.get_variant_chrom(j).decode()
        yield name, chromosome, pvar.get_variant_pos(j), ref, alts


def open_pgen(path: Path, dosage: bool) -> tuple[list[str], pd.DataFrame, Reader]:
    library = optional("pgenlib")
    psam, pvar = _companion(path, ".psam"), _companion(path, ".pvar", ".pvar.zst")
    lines, at = _fields(psam, 1), 1
    if lines[0][0] in ("#FID", "#IID"):
        at = int(lines.pop(0)[0] == "#FID")
    with reading(psam):
        samples = [words[at] for words in lines]
    with reading(pvar), library.PvarReader(os.fsencode(pvar)) as listed:
        table, first = split_sites(pvar, _sites(listed))
    sites, plain = len(first) - 1, len(first) - 1 == len(table)
    with path.open("rb") as file:
        header = file.read(11)
    # The header of the usual modes counts the sites and the people.
    if len(header) == 11 and header[:2] == b"\x6c\x1b" and header[2] > 1:
        held = np.frombuffer(header, "<u4", 2, 3).tolist()
        if held != [sites, len(samples)]:
            raise InputError(
                f"{path} holds {held[0]:,} variants and {held[1]:,} people, but {pvar.name} lists "
                f"{sites:,} and {psam.name} {len(samples):,}. Use the files that were written with "
                "it."
            )
    reader = _Pgen(path, len(samples), 0, len(table), sites, None if plain else first, dosage)
    # A truncated file fails here, and not hours into a scan.
    list(reader.part(len(table) - 1, len(table)).blocks(1))
    return samples, table, reader
