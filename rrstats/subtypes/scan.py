"""Score tests of many variants against one null fit: the tasks, and their table."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, check_switch, counted, listing, warn
from rrstats.base.solving.maximum import Maximum
from rrstats.base.solving.threads import serial_blas
from rrstats.base.solving.workers import check_jobs, in_order, on_threads
from rrstats.genetics.files import Genotypes
from rrstats.genetics.people import rows_in_file
from rrstats.genetics.reader import Reader
from rrstats.subtypes.mle import LikelihoodSpecification
from rrstats.subtypes.scanner import Scanner, require_converged
from rrstats.subtypes.variants import block_length, read_blocks

# A worker takes a few blocks' time to prepare the null model, so its range is many times that.
_LONGEST_RANGE = 64


def _one_block(scanner: Scanner, block: Array, names: pd.Index) -> list[dict[str, Array]]:
    return [scanner(block, names)]


def _named(blocks: Iterable[Array], names: pd.Index) -> Iterator[tuple[Array, pd.Index]]:
    start = 0
    for block in blocks:
        yield block, names[start : (start := start + block.shape[1])]


def _one_range(
    scanner: Scanner, reader: Reader, names: pd.Index, step: int
) -> list[dict[str, Array]]:
    return [scanner(*each) for each in _named(reader.blocks(step), names)]


def _file_tasks(scanner: Scanner, file: Genotypes, workers: int) -> Iterator[Any]:
    """The blocks are the same however they are shared out, and so are the results."""
    step, names = block_length(file.shape[0]), file.variants.index
    if workers == 1 or not file._reader.can_seek:
        for each in _named(file._reader.blocks(step), names):
            yield partial(_one_block, scanner, *each)
        return
    blocks = -(-len(names) // step)
    rounds = -(-blocks // (_LONGEST_RANGE * workers))
    length = step * -(-blocks // (rounds * workers))
    for start in range(0, len(names), length):
        own = names[start : start + length]
        yield partial(_one_range, scanner, file._reader.part(start, start + len(own)), own, step)


def score_scan(
    null: LikelihoodSpecification,
    best: Maximum,
    variants: Any,
    stages: tuple[Any, Any],
    n_jobs: int,
    ids: Any,
    switches: dict[str, Any],
) -> pd.DataFrame:
    """`stages` are the fixed and the random second stage."""
    # Imported here because few users need them, and they would slow every import of the package.
    from joblib import delayed
    from joblib.parallel import get_active_backend
    from tqdm import tqdm

    check_jobs(n_jobs)
    require_converged(best)
    is_file, sample = isinstance(variants, Genotypes), null.sample
    # A cluster uses all its workers, whatever n_jobs says.
    workers = get_active_backend()[0].effective_n_jobs(n_jobs)
    switches = switches | ({"details": is_file} if switches["details"] is None else {})
    details, saddlepoint, check_codes = (check_switch(*each) for each in switches.items())
    if is_file:
        names, rows = variants.variants.index, rows_in_file(variants, sample, ids)
    elif ids is not None:
        raise InputError(
            "ids matches people to a file from read_genotypes, and variants is not one. An array "
            "follows the data's rows, and a DataFrame its index: leave ids out."
        )
    else:
        (names, blocks), rows = read_blocks(variants, sample), np.flatnonzero(sample.keep)
    with serial_blas():
        scanner, parts = Scanner(null, best, rows, stages, details, saddlepoint), []
    # What a task needs travels inside its function. Dask would store an argument on one worker, and
    # lose it with that worker.
    if is_file:
        tasks = _file_tasks(scanner, variants, workers)
    else:
        tasks = (partial(_one_block, scanner, *each) for each in blocks)
    prefer = None if is_file and variants._reader.can_seek else "threads"
    progress = tqdm(total=len(names), unit="variant", disable=None, leave=False)
    # threadpoolctl may heed only this thread, and not the tasks' own.
    with serial_blas(), progress:
        jobs = (delayed(task)() for task in tasks)
        for done in on_threads(tasks) if workers == 1 else in_order(jobs, n_jobs, prefer):
            parts += done
            progress.update(sum(len(each["odd"]) for each in done))
    columns = {name: np.concatenate([each.pop(name) for each in parts]) for name in list(parts[0])}
    odd, table = columns.pop("odd"), pd.DataFrame(columns, index=names, copy=False)
    table.insert(1, "df", scanner.df)
    for name, column in variants.variants.items() if is_file else ():
        table[name] = column.array
    _warn_about(table, odd if check_codes else odd[:0])
    return table


def _warn_about(table: pd.DataFrame, odd: Array) -> None:
    names, untested = table.index, np.isnan(table["statistic"].to_numpy())
    if (coded := np.flatnonzero(~np.isnan(odd))).size:
        hint = " cyvcf2's gt_types has 3 for two copies, and 2 for missing." * bool(
            (odd == 3).any()
        )
        warn(
            f"The variant {listing(names[coded[:1]])} has {odd[coded[0]]:g} among genotypes of 0 "
            f"to 2, and that is read as a dose ({counted(len(coded), 'variant')} in all).{hint} If "
            "it is a code, recode it, with NaN for missing. If not, pass check_codes=False.",
            UserWarning,
        )
    table.attrs["untestable"] = int(untested.sum())
    if untested.any():
        warn(
            f"{counted(untested.sum(), 'variant')} of {len(names):,} could not be tested, being "
            "constant, collinear with the covariates, or too rare to tell the subtypes apart: "
            f"{listing(names[untested])}. Their results are NaN.",
            RuntimeWarning,
        )
