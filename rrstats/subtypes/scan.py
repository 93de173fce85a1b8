"""Score tests of many variants against one null fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rrstats.base import newton
from rrstats.base.arrays import Array
from rrstats.base.columns import numeric_matrix
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.fits import Fit
from rrstats.base.likelihood import ReportLikelihood
from rrstats.base.source import align, as_frame, is_labelled
from rrstats.subtypes.mle import LikelihoodEstimator
from rrstats.subtypes.score_test import ScoreTest, case_reports
from rrstats.subtypes.second_stage import make_contrasts
from rrstats.subtypes.study import Study

_BLOCK_VALUES = 1 << 23
_MOST_VARIANTS = 512
_MISSING_CODES = {9, 99, 127, 128, 255, 999}


class _Scanner:
    """The two tests, as plain arrays that can be sent to another process."""

    def __init__(
        self, study: Study, method: LikelihoodEstimator, fit: Fit, second_stage: Any
    ) -> None:
        part = make_contrasts(
            second_stage, study.found, study.present, study.sample.source.environment
        )
        z = linalg.orth(part.matrix[method.predicted])
        x, weight, self._is_case = study.covariates.rows(), study.sample.weight, study.is_case
        self.association = ScoreTest(
            method.layout, fit, x, weight, method.reports, np.pad(z, ((1, 0), (0, 0)))
        )
        self.heterogeneity = None
        left, size, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
        if (size > 1e-9).any():
            # Among the cases a common effect cancels, so it cannot disturb this test's level.
            # Their likelihood is flat in the null model's common effects too, which the fit holds.
            layout, reports = (
                method.layout.among_cases(),
                case_reports(method.reports, self._is_case),
            )
            x, weight = x[:, self._is_case], weight[self._is_case]
            objective = ReportLikelihood(layout, x, weight, reports.table, reports.index)
            start = np.where(
                fit.undetermined(np.eye(len(fit.point))), np.maximum(fit.point, -8), fit.point
            )
            null = Fit.at(newton.maximize(objective, start, 300), objective)
            _require_converged(null)
            self.heterogeneity = ScoreTest(layout, null, x, weight, reports, left[:, size > 1e-9])

    def __call__(self, block: Array, names: pd.Index, people: Array) -> Array:
        """Variants by: statistic, p-value, heterogeneity p-value, people missing."""
        low, high = np.fmin.reduce(block, axis=0), np.fmax.reduce(block, axis=0)
        _check_codes(block, low, high, names)
        gaps = np.isnan(block)
        variants, missing = np.where(gaps, 0, block), people @ gaps
        # The intercepts absorb a shift. Centring also puts the missing ones at the mean.
        variants -= people @ variants / np.maximum(people.sum() - missing, 1)
        variants[gaps] = 0
        variants[:, ~(high > low)] = 0
        differing = np.full(len(missing), np.nan)
        if self.heterogeneity is not None:
            differing = self.heterogeneity(variants[self._is_case])[1]
        return np.column_stack([*self.association(variants), differing, missing])


def _require_converged(fit: Fit) -> None:
    if not fit.converged:
        raise InputError("The null model did not converge, so it cannot be scanned. Simplify it.")


def _read(variants: Any, study: Study) -> tuple[pd.Index, Iterator[tuple[Array, pd.Index]]]:
    """The variants' names, and their fitted rows a block at a time."""
    sample = study.sample
    if is_labelled(variants):
        by_label = isinstance(variants, pd.DataFrame | pd.Series)
        variants = align(
            as_frame(variants, "variants"), sample.source.frame.index, "variants", by_label
        )
        names = variants.columns
    else:
        variants = np.asanyarray(variants)
        variants = variants[:, None] if variants.ndim == 1 else variants
        if (
            variants.ndim != 2
            or len(variants) != len(sample.keep)
            or variants.dtype.kind not in "biuf"
        ):
            raise InputError(
                f"variants must be numbers, with the data's {len(sample.keep):,} rows and a column "
                f"for each variant, not {variants.dtype} of shape {variants.shape}."
            )
        names = pd.RangeIndex(variants.shape[1])
    if not len(names):
        raise InputError("variants has no columns. Give one for each variant.")
    step = min(max(_BLOCK_VALUES // len(sample.weight), 1), _MOST_VARIANTS)

    def blocks() -> Iterator[tuple[Array, pd.Index]]:
        for start in range(0, len(names), step):
            span = slice(start, start + step)
            block = (
                variants.iloc[:, span] if isinstance(variants, pd.DataFrame) else variants[:, span]
            )
            yield sample.cut(_with_nan(block, check_coding=start == 0)), names[span]

    return names, blocks()


def _with_nan(block: Any, check_coding: bool) -> Array:
    """A block as floats, with NaN for what is masked, or negative in an integer type."""
    if isinstance(block, pd.DataFrame):
        integer = np.array([dtype.kind == "i" for dtype in block.dtypes])
        values = numeric_matrix(block, "The variant")
    else:
        integer = np.full(block.shape[1], block.dtype.kind == "i")
        values = np.asarray(np.ma.filled(block.astype(float), np.nan))
    gaps = (values < 0) & integer
    if not gaps.any():
        return values
    if check_coding and (values[gaps] == -1).any() and not (values[:, integer] > 1).any():
        raise InputError(
            "variants holds the integers -1, 0 and 1, where -1 could be a genotype or a missing "
            "one. Pass floats, with NaN for missing."
        )
    return np.where(gaps, np.nan, values)


def _check_codes(variants: Array, low: Array, high: Array, names: pd.Index) -> None:
    """Refuse a code for missing among genotypes, which would be read as a huge dose."""
    for j in np.flatnonzero((low <= -9) | (high >= 9)):
        column = variants[:, j]
        odd = np.unique(column[np.abs(column) > 2])
        if np.isinf(odd).any():
            raise InputError(f"The variant {listing(names[[j]])} is infinite. Make those NaN.")
        if len(odd) == 1 and abs(odd[0]) in _MISSING_CODES:
            raise InputError(
                f"The variant {listing(names[[j]])} has {listing(odd)} among genotypes. If that "
                "means missing, make it NaN, or negative in an integer array."
            )


def score_scan(
    study: Study,
    method: LikelihoodEstimator,
    fit: Fit,
    variants: Any,
    second_stage: Any,
    n_jobs: int,
) -> pd.DataFrame:
    # Imported here because few users need them, and they would slow every import of the package.
    from joblib import Parallel, delayed
    from tqdm import tqdm

    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise InputError(f"n_jobs is {n_jobs!r}. Give a number of workers, or -1 for every core.")
    _require_converged(fit)
    names, blocks = _read(variants, study)
    scanner, parts = _Scanner(study, method, fit, second_stage), []
    tasks = (delayed(scanner)(*block, study.sample.people) for block in blocks)
    with tqdm(total=len(names), unit="variant", disable=None, leave=False) as progress:
        for part in Parallel(n_jobs, prefer="threads", return_as="generator")(tasks):
            parts.append(part)
            progress.update(len(part))
    statistic, pvalue, differing, missing = np.vstack(parts).T
    table = pd.DataFrame(
        {
            "statistic": statistic,
            "df": scanner.association.df,
            "pvalue": pvalue,
            "heterogeneity_pvalue": differing,
            "n_missing": missing.round().astype(int),
        },
        index=names,
    )
    table.attrs["untestable"] = int(np.isnan(statistic).sum())
    if table.attrs["untestable"]:
        warn(
            f"{counted(table.attrs['untestable'], 'variant')} of {len(names):,} could not be "
            "tested, being constant or collinear with the covariates: "
            f"{listing(names[np.isnan(statistic)])}. Their results are NaN.",
            RuntimeWarning,
        )
    return table
