"""Score tests of many variants against one null fit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from rrstats.base.arrays import Array
from rrstats.base.errors import InputError, counted, listing, warn
from rrstats.base.solving import newton
from rrstats.base.solving.maximum import Maximum, RegressionMaximum
from rrstats.base.solving.workers import check_jobs, in_order
from rrstats.base.specifying.layout import SharedLayout
from rrstats.base.specifying.likelihood import HiddenState, RowSum
from rrstats.subtypes.mle import LikelihoodSpecification
from rrstats.subtypes.score_test import ScoreTest, case_reports
from rrstats.subtypes.second_stage import make_contrasts
from rrstats.subtypes.variants import centre_block, read_blocks


class _Scanner:
    """The two tests, as plain arrays that can be sent to another process."""

    def __init__(self, null: LikelihoodSpecification, best: Maximum, second_stage: Any) -> None:
        study, layout, reports = null.study, null.objective.layout, null.objective.reports
        assert isinstance(layout, SharedLayout)
        part = make_contrasts(
            second_stage, study.found, study.present, study.sample.source.environment
        )
        z = linalg.orth(part.matrix[study.present])
        x, weight, self._is_case = study.covariates.rows(), study.sample.weight, study.is_case
        self.association = ScoreTest(layout, best, x, weight, reports, np.pad(z, ((1, 0), (0, 0))))
        self.heterogeneity = None
        left, size, _ = np.linalg.svd(z - z.mean(axis=0), full_matrices=False)
        if (size > 1e-9).any():
            # Among the cases a common effect cancels, so it cannot disturb this test's level.
            # Their likelihood is flat in the null model's common effects too, which the fit holds.
            layout = replace(layout, matrix=layout.matrix[1:])
            reports = case_reports(reports, self._is_case)
            x, weight = x[:, self._is_case], weight[self._is_case]
            objective = RowSum(
                HiddenState("softmax", reports.table), layout, x, weight, reports.index
            )
            held = best.undetermined(np.eye(len(best.point)))
            start = np.where(held, np.maximum(best.point, -8), best.point)
            own = RegressionMaximum.at(newton.maximize(objective, start, 300), objective)
            _require_converged(own)
            self.heterogeneity = ScoreTest(layout, own, x, weight, reports, left[:, size > 1e-9])

    def __call__(self, block: Array, names: pd.Index, people: Array) -> Array:
        """Variants by: statistic, p-value, heterogeneity p-value, people missing."""
        variants, missing = centre_block(block, names, people)
        differing = np.full(len(missing), np.nan)
        if self.heterogeneity is not None:
            differing = self.heterogeneity(variants.among(self._is_case))[1]
        return np.column_stack([*self.association(variants), differing, missing])


def _require_converged(best: Maximum) -> None:
    if not best.converged:
        raise InputError("The null model did not converge, so it cannot be scanned. Simplify it.")


def score_scan(
    null: LikelihoodSpecification,
    best: Maximum,
    variants: Any,
    second_stage: Any,
    n_jobs: int,
) -> pd.DataFrame:
    # Imported here because few users need them, and they would slow every import of the package.
    from joblib import delayed
    from tqdm import tqdm

    check_jobs(n_jobs)
    _require_converged(best)
    names, blocks = read_blocks(variants, null.sample)
    scanner, parts = _Scanner(null, best, second_stage), []
    # A block travels inside the function. Dask would store an argument on one worker, and lose it
    # with that worker.
    tasks = (delayed(partial(scanner, *block, null.sample.people))() for block in blocks)
    with tqdm(total=len(names), unit="variant", disable=None, leave=False) as progress:
        for part in in_order(tasks, n_jobs, prefer="threads"):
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
