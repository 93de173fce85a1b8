"""Newton's method for coefficients that are covariates by second-stage contrasts."""

from collections.abc import Callable

import numpy as np

# From each subtype's coefficients, its score and its information.
BySubtype = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def solve(
    by_subtype: BySubtype, z: np.ndarray, covariates: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates, and their inverse information at the last call of `by_subtype`."""
    theta = np.zeros((covariates, z.shape[1]))
    for _ in range(100):
        scores, informations = by_subtype(z @ theta.T)
        whole = np.tensordot(informations, z[:, :, None] * z[:, None], (0, 0)).swapaxes(1, 2)
        inverse = np.linalg.inv(whole.reshape(theta.size, -1))
        theta += (step := inverse @ (scores.T @ z).ravel()).reshape(theta.shape)
        if np.abs(step).max() < tolerance:
            return theta, inverse
    raise ArithmeticError("Newton's method did not converge")
