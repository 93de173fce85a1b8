"""Simulated studies whose truth is known."""

import string

import numpy as np
import pandas as pd
from scipy.special import expit


def subtype_sample(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    each: int,
    covariates: int = 1,
    missing: float = 0,
) -> tuple[pd.DataFrame, np.ndarray]:
    """`each` cases and controls, and the true additive parameters, covariates by contrasts.

    The columns are `case`, the covariates `x1`, `x2`... and the characteristics `a`, `b`... Each
    characteristic is missing for a share `missing` of cases, more often when `x1` is high.
    """
    grid = np.indices(shape).reshape(len(shape), -1).T
    dummies = [grid[:, k] == level for k, size in enumerate(shape) for level in range(1, size)]
    z = np.column_stack([np.ones(len(grid)), *dummies])
    theta = np.resize([0.35, 0.15, 0, -0.2, 0.1, 0.2, -0.1], (covariates, z.shape[1]))
    # If controls are standard normal, the model makes a subtype's cases normal about its effects.
    subtype = rng.integers(len(grid), size=each)
    x = rng.normal(size=(2 * each, covariates))
    x[:each] += (z @ theta.T)[subtype]
    chance = 2 * missing * expit(x[:each, :1] - x[:each, 0].mean())
    traits = np.where(rng.random((each, len(shape))) < chance, np.nan, grid[subtype])
    sample = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(covariates)])
    sample = sample.join(pd.DataFrame(traits, columns=list(string.ascii_lowercase[: len(shape)])))
    return sample.assign(case=np.repeat([1, 0], each)), theta


def genotypes(
    rng: np.random.Generator, case: pd.Series, count: int, odds_ratio: float
) -> np.ndarray:
    """People by variants, each with the same odds ratio per allele for every subtype."""
    logit = rng.uniform(-2, 0, count) + np.log(odds_ratio) * case.to_numpy()[:, None]
    return rng.binomial(2, expit(logit)).astype(np.int8)


def components(rng: np.random.Generator, count: int, rows: int, missing: float = 0) -> pd.DataFrame:
    """Related yes/no components `a`, `b`..., missing completely at random, and a covariate `x`."""
    x, frailty = rng.normal(size=(2, rows, 1))
    present = rng.random((rows, count)) < expit(
        np.linspace(-0.6, 0, count) + 0.4 * x + 0.7 * frailty
    )
    values = np.where(rng.random((rows, count)) < missing, np.nan, present)
    return pd.DataFrame(values, columns=list(string.ascii_lowercase[:count])).assign(x=x[:, 0])
