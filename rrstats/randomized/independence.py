"""Test that two attributes are unrelated, given the covariates."""

from typing import Any

import numpy as np

from rrstats.base.errors import InputError
from rrstats.base.fitting import newton
from rrstats.base.fitting.fits import Fit
from rrstats.base.fitting.variance import Variance


def independence_statistic(model: Any, loglike: float, variance: Variance) -> tuple[float, int]:
    """The likelihood-ratio statistic, or for a robust covariance the generalised score one."""
    likelihood, free = model._objective, model._role != "association"
    point = np.where(free, model._default_start(), 0)
    restricted = newton.holding(likelihood, point, free)
    null = Fit.at(newton.maximize(restricted, point[free], 200), restricted)
    if not null.converged:
        raise InputError("The fit under independence did not converge. Simplify the model.")
    df = int(np.count_nonzero(~free))
    ratio = max(2 * (loglike - null.loglike), 0.0)
    # No gain at all means a prevalence of 0 or 1, which leaves no association to test.
    if variance.model_based or ratio < 1e-8:
        return ratio, df

    point[free] = null.point
    # The association's score, less its projection on the margins' scores. The Hessian will not do
    # for that: far from the null it is so distorted that the test would lose its power.
    information = likelihood.expected_information(point, model._sample.weight)
    # Where the null fit alone is on the edge, the scores are tiny but their directions still count.
    size = np.maximum(np.sqrt(np.diag(information)), 1e-150)
    information /= np.outer(size, size)
    margins = np.linalg.pinv(information[free][:, free], rcond=1e-12, hermitian=True)
    efficient = np.eye(len(point))[:, ~free]
    efficient[free] = -margins @ information[free][:, ~free]
    values, vectors = np.linalg.eigh(efficient.T @ information @ efficient)
    efficient = efficient @ vectors[:, values > 1e-10] / size[:, None]
    if not efficient.size:
        return np.nan, df
    spread = variance.of(
        lambda rows, index: likelihood.scores(point, rows, index) @ efficient,
        efficient.shape[1],
        model._sample,
        model._reports,
    )
    if np.linalg.matrix_rank(spread) < len(spread):
        return np.nan, df
    score = likelihood(point, 1)[1] @ efficient
    return float(score @ np.linalg.solve(spread, score)), df
