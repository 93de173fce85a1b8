"""With few carriers, a saddlepoint statistic in place of the score's (Dey et al. 2017)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rrstats._core import saddlepoint as kernels
from rrstats.base.arrays import Array
from rrstats.base.limits import check_memory
from rrstats.base.solving.workers import check_stopped
from rrstats.subtypes.score_test import Scores, ScoreTest
from rrstats.subtypes.variants import Variants

_KEPT_PVALUE = 0.05


class Tested(NamedTuple):
    """By variant. Where the saddlepoint was `used`, the score has shrunk to match its statistic."""

    statistic: Array
    used: Array
    score: Array
    variance: Array

    @property
    def pvalue(self) -> Array:
        return np.asarray(special.chdtrc(self.score.shape[1], self.statistic))


def tested(
    null: ScoreTest, variants: Variants, observed: Scores, columns: Array, saddlepoint: bool
) -> Tested:
    """Test the combinations of the null's contrasts that are in `columns`."""
    basis, change = np.linalg.qr(columns)
    basis, change = basis * np.sign(np.diag(change)), change * np.sign(np.diag(change))[:, None]
    found, varies = observed.along(basis), variants.varies(len(null.weight))
    score, variance = found.score.copy(), found.variance()
    statistic, used = np.where(varies, found.statistic(variance), np.nan), np.zeros_like(varies)
    doubtful = varies & saddlepoint & ~(statistic <= special.chdtri(len(change), _KEPT_PVALUE))
    carriers = {j: variants.few_carriers(j, null.weight) for j in np.flatnonzero(doubtful).tolist()}
    if chosen := [j for j, each in carriers.items() if each is not None]:
        expected = Scores(*(each[chosen] for each in found))
        if null.possible is not None:
            expected = null.scores(variants, chosen, expected=True).along(basis)
        variance[chosen] = expected.variance()
        plain, contrasts = expected.statistic(variance[chosen]), null.contrasts @ basis
        for j, solved, quadratic in zip(chosen, expected.solved, plain, strict=True):
            statistic[j] = quadratic
            if (few := carriers[j]) is not None and quadratic > 0:
                statistic[j] = _deviance(null, score[j], variance[j], *few, contrasts, solved)
                score[j] *= np.sqrt(min(1, statistic[j] / quadratic))
            used[j] = not np.isnan(statistic[j])
    return Tested(statistic, used, score @ change, change.T @ variance @ change)


def _deviance(
    null: ScoreTest,
    score: Array,
    variance: Array,
    rows: Array,
    doses: Array,
    contrasts: Array,
    solved: Array,
) -> float:
    """The carriers are `rows`. Their parts of the score are linear in dose and covariates."""
    features, (states, df) = null.features, contrasts.shape
    reports = states if null.possible is None else len(null.possible.share)
    check_stopped()
    check_memory(
        (df + 2.0) * reports * max(len(rows), 480), "The saddlepoint", "Use a simpler second_stage."
    )
    theta = np.zeros((df, features.matrix.shape[1], len(null.x)))
    theta[:, features.feature, features.covariate] = -solved
    slopes = np.zeros((1 + df, states, 1 + len(null.x)))
    slopes[0, :, 1:], slopes[1:, :, 0] = null.coef, contrasts.T
    slopes[1:, :, 1:] = features.matrix @ theta
    carriers = np.vstack([doses, null.x.take(rows, axis=1)]), null.weight[rows]
    return kernels.deviance(score, np.ascontiguousarray(variance), *carriers, slopes, null.possible)
