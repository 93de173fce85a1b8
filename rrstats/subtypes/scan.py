"""Score tests of many variants against one null fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rrstats.base import columns, newton
from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.fits import Fit
from rrstats.base.likelihood import objective_for
from rrstats.base.source import align, as_frame, is_labelled
from rrstats.subtypes.mle import LikelihoodEstimator
from rrstats.subtypes.score_test import ScoreTest, case_reports
from rrstats.subtypes.second_stage import make_contrasts
from rrstats.subtypes.study import Study

_BLOCK_VALUES = 1 << 23
_MOST_VARIANTS = 512


class _Scanner:
    """The two tests, as plain arrays that can be sent to another process."""

    def __init__(
        self, study: Study, method: LikelihoodEstimator, fit: Fit, second_stage: Any
    ) -> None:
        part = make_contrasts(
            second_stage, study.found, study.present, study.sample.source.environment
        )
        z = linalg.orth(part.matrix[method.predicted] / np.abs(part.matrix).max(axis=0))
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
            objective = objective_for(layout, x, weight, reports.table, reports.index)
            start = np.where(
                fit.undetermined(np.eye(len(fit.point))), np.maximum(fit.point, -8), fit.point
            )
            null = Fit.at(newton.maximize(objective, start, 300), objective)
            _require_converged(null)
            self.heterogeneity = ScoreTest(layout, null, x, weight, reports, left[:, size > 1e-9])

    def __call__(self, block: Array, people: Array) -> Array:
        """Variants by: statistic, p-value, heterogeneity p-value, people missing."""
        gaps = block < 0 if block.dtype.kind == "i" else np.isnan(block)
        variants = block.astype(float)
        missing: Array = np.zeros(block.shape[1])
        if gaps.any():
            variants[gaps], missing = np.nan, people @ gaps
        low, high = np.fmin.reduce(variants, axis=0), np.fmax.reduce(variants, axis=0)
        if np.isinf([low, high]).any():
            raise InputError("variants has infinite values. Correct them, or make them NaN.")
        variants[gaps] = 0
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


def _read(variants: Any, study: Study) -> tuple[pd.Index, Iterator[Array]]:
    """The variants' names, and their fitted rows a block at a time."""
    sample = study.sample
    if is_labelled(variants):
        by_label = isinstance(variants, pd.DataFrame | pd.Series)
        variants = align(
            as_frame(variants, "variants"), sample.source.frame.index, "variants", by_label
        )
        names = variants.columns
    else:
        variants = np.asarray(variants)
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

    def blocks() -> Iterator[Array]:
        for start in range(0, len(names), step):
            if isinstance(variants, pd.DataFrame):
                block = _frame_values(variants.iloc[:, start : start + step])
            else:
                block = variants[:, start : start + step]
            if start == 0 and block.dtype.kind == "i" and (block.min(), block.max()) == (-1, 1):
                raise InputError(
                    "variants holds the integers -1, 0 and 1, where -1 could be a genotype or a "
                    "missing one. Pass floats, with NaN for missing."
                )
            yield sample.cut(block)

    return names, blocks()


def _frame_values(frame: pd.DataFrame) -> Array:
    dtypes = set(frame.dtypes)
    if (
        len(dtypes) == 1
        and isinstance(dtypes.pop(), np.dtype)
        and columns.is_numeric(frame.iloc[:, 0])
    ):
        return frame.to_numpy()
    values = np.column_stack(
        [columns.numbers(column, f"The variant {name!r}") for name, column in frame.items()]
    )
    integer = np.array([dtype.kind == "i" for dtype in frame.dtypes])
    return np.where(integer & (values < 0), np.nan, values)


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
    tasks = (delayed(scanner)(block, study.sample.people) for block in blocks)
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
