"""Stock studies that the validation, the tests and the benchmarks share."""

import string

import numpy as np
import pandas as pd
from scipy.special import expit

from rrstats import simulate


def subtype_sample(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    each: int,
    covariates: int = 1,
    missing: float = 0,
) -> tuple[pd.DataFrame, np.ndarray]:
    """`each` cases and controls, and the true additive parameters, covariates by contrasts.

    The columns are the covariates `x1`, `x2`..., `case` and the characteristics `a`, `b`... Each
    characteristic is missing for a share `missing` of cases, more often when `x1` is high.
    """
    levels = dict(zip(string.ascii_lowercase, shape, strict=False))
    contrasts = ["", *(f":{name}[T.{k}]" for name, size in levels.items() for k in range(1, size))]
    names = [f"x{j + 1}{contrast}" for j in range(covariates) for contrast in contrasts]
    theta = np.resize([0.35, 0.15, 0, -0.2, 0.1, 0.2, -0.1], (covariates, len(contrasts)))

    def chance(sample: pd.DataFrame) -> np.ndarray:
        x = sample["x1"].to_numpy()
        return 2 * missing * expit(x - x[:each].mean())

    params = dict(zip(names, theta.ravel(), strict=True))
    sample = simulate.two_stage_polytomous(
        each, params, characteristics=levels, missing=chance, seed=rng
    )
    return sample, theta


def components(rng: np.random.Generator, count: int, rows: int, missing: float = 0) -> pd.DataFrame:
    """Related yes/no components `a`, `b`..., missing completely at random, and a covariate `x`."""
    x, frailty = rng.normal(size=(2, rows, 1))
    present = rng.random((rows, count)) < expit(
        np.linspace(-0.6, 0, count) + 0.4 * x + 0.7 * frailty
    )
    values = np.where(rng.random((rows, count)) < missing, np.nan, present)
    return pd.DataFrame(values, columns=list(string.ascii_lowercase[:count])).assign(x=x[:, 0])
