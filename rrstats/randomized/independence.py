"""Test that two attributes are unrelated, given the covariates."""

from typing import Any

import numpy as np

from rrstats.base import newton
from rrstats.base.errors import InputError
from rrstats.base.fits import Fit
from rrstats.base.variance import Variance


def independence_statistic(model: Any, loglike: float, variance: Variance) -> tuple[float, int]:
    """The likelihood-ratio statistic, or for a robust covariance the generalised score one."""
    likelihood, free = model._objective, model._role != "association"
    point = np.where(free, model._default_start(), 0)
    restricted = newton.holding(likelihood, point, free)
    null = Fit.at(newton.maximize(restricted, point[free], 200), restricted)
    if not null.converged:
        raise InputError("The fit under independence did not converge. Simplify the model.")
    df = int(np.count_nonzero(~free))
    if variance.model_based:
        return max(2 * (loglike - null.loglike), 0.0), df

    point[free] = null.point
    _, score, hessian = likelihood(point, 2)
    # The association's score, less its projection on the margins' scores.
    efficient = np.eye(len(point))[:, ~free]
    efficient[free] = null.inverse @ hessian[free][:, ~free]
    spread = variance.of(
        lambda rows, index: likelihood.scores(point, rows, index) @ efficient,
        df,
        model._sample,
        model._reports,
    )
    if np.linalg.matrix_rank(spread) < df:
        return np.nan, df
    return float(score[~free] @ np.linalg.solve(spread, score[~free])), df
