"""Arrays to time fits on: standard normal covariates, and log odds ratios up to about 0.5."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from rrstats import devices

FORCED = devices.Forced(yes=1 / 6, no=1 / 6)
CARDS = {"p": 0.7, "t": 0.7}


@dataclass(frozen=True)
class CaseControl:
    """Half of the rows are cases. `subtype` is -1 for a control, and `z` the additive contrasts."""

    status: np.ndarray
    x: np.ndarray
    traits: np.ndarray
    subtype: np.ndarray
    z: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.status.nbytes + self.x.nbytes + self.traits.nbytes


def case_control(rows: int, shape: tuple[int, ...], covariates: int) -> CaseControl:
    rng = np.random.default_rng(0)
    grid = np.indices(shape).reshape(len(shape), -1).T
    dummies = [grid[:, k] == level for k, size in enumerate(shape) for level in range(1, size)]
    z = np.column_stack([np.ones(len(grid)), *dummies])
    beta = z @ rng.uniform(-0.15, 0.15, (z.shape[1], covariates))
    subtype = np.where(rng.permutation(rows) < rows // 2, rng.integers(len(grid), size=rows), -1)
    # If controls are standard normal, the model makes a subtype's cases normal about its beta.
    x = rng.normal(size=(rows, covariates))
    x += np.vstack([beta, np.zeros(covariates)])[subtype]
    traits = np.vstack([grid, np.full(len(shape), np.nan)])[subtype]
    return CaseControl((subtype >= 0).astype(float), x, traits, subtype, z)


def with_gaps(values: np.ndarray, share: float) -> np.ndarray:
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def genotypes(rows: int, variants: int) -> np.ndarray:
    """Counts of a minor allele, one byte each."""
    rng = np.random.default_rng(2)
    threshold = rng.integers(13, 128, variants, dtype=np.uint8)
    first, second = (rng.integers(256, size=(rows, variants), dtype=np.uint8) for _ in range(2))
    return (first < threshold).view(np.int8) + (second < threshold).view(np.int8)


@dataclass(frozen=True)
class Survey:
    """Two traits `a` and `b`, and what each model sees of them. `x` starts with a constant."""

    x: np.ndarray
    a: np.ndarray
    b: np.ndarray
    forced: np.ndarray
    crossed: np.ndarray
    components: np.ndarray


def survey(rows: int, covariates: int) -> Survey:
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, covariates))])
    # Sharing a draw for some people associates the traits, and leaves each a logistic regression.
    draws = rng.random((2, rows))
    draws[1] = np.where(rng.random(rows) < 0.2, draws[0], draws[1])
    a, b = (
        draw < expit(x @ np.append(intercept, rng.uniform(-0.5, 0.5, covariates)))
        for draw, intercept in zip(draws, (0, -0.5), strict=True)
    )
    first = np.where(rng.random(rows) < CARDS["p"], a, ~b)
    second = np.where(rng.random(rows) < CARDS["t"], b, ~a)
    return Survey(
        x,
        a.astype(float),
        b.astype(float),
        np.asarray(FORCED.randomize(a, rng), dtype=float),
        np.column_stack([first, second]).astype(float),
        with_gaps(np.column_stack([a, b]), 0.2),
    )
