"""The pseudo-conditional likelihood, with a matrix of every control's risk of every subtype."""

import numpy as np
from scipy.special import expit

from benchmarks.baselines import newton


def fit(
    cases: np.ndarray, subtype: np.ndarray, controls: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Covariates by contrasts, and their sandwich covariance. `subtype` is a row of `z`."""
    width, counts = cases.shape[1], np.bincount(subtype, minlength=len(z))
    groups = np.split(cases[np.argsort(subtype)], counts.cumsum()[:-1])
    padded = np.vstack([np.ones(len(controls)), controls.T])
    high, low = np.tril_indices(1 + width)
    products, risk = padded[high] * padded[low], np.empty((len(z), len(controls)))
    moments = np.empty((len(z), 1 + width, 1 + width))

    def by_subtype(beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        np.exp(np.matmul(beta, padded[1:], out=risk), out=risk)
        moments[:, high, low] = moments[:, low, high] = risk @ products.T
        scores, informations = [], []
        for group, slopes, sums in zip(groups, beta, moments, strict=True):
            mean = sums[0, 1:] / sums[0, 0]
            gaps, other = group - mean, expit(np.log(sums[0, 0]) - group @ slopes)
            spread = sums[1:, 1:] / sums[0, 0] - np.outer(mean, mean)
            scores.append(other @ gaps)
            informations.append(other.sum() * spread + gaps.T * (other * (1 - other)) @ gaps)
        return np.array(scores), np.array(informations)

    theta, inverse = newton.solve(by_subtype, z, width, 1e-9)
    totals, means = moments[:, 0, 0], moments[:, 0, 1:] / moments[:, 0, :1]
    loadings = z.T * (counts / totals)
    pulls = (means.T[:, None] * loadings) @ risk - padded[1:, None] * (loadings @ risk)
    pulls = pulls.reshape(theta.size, -1)
    return theta, inverse + inverse @ (pulls @ pulls.T) @ inverse
