"""The whole PCL fit from arrays, covariance included, beside the NumPy baseline.

Run ``python -m benchmarks.pcl`` from the repository's root, on an idle machine.
"""

import numpy as np

from benchmarks import harness
from rrstats import TwoStagePolytomous


def compare(shape: tuple[int, ...], covariates: int, each: int = 100_000) -> None:
    rng = np.random.default_rng(0)
    grid = np.indices(shape).reshape(len(shape), -1).T
    dummies = [grid[:, k] == level for k, size in enumerate(shape) for level in range(1, size)]
    z = np.column_stack([np.ones(len(grid)), *dummies])
    beta = z @ rng.uniform(-0.15, 0.15, (z.shape[1], covariates))
    # If controls are standard normal, the model makes a subtype's cases normal about its beta.
    subtype = rng.integers(len(grid), size=each)
    cases = rng.normal(size=(each, covariates)) + beta[subtype]
    controls = rng.normal(size=(each, covariates))

    order = rng.permutation(2 * each)
    endog, exog = np.repeat([1.0, 0.0], each)[order], np.vstack([cases, controls])[order]
    traits = np.vstack([grid[subtype], np.full((each, len(shape)), np.nan)])[order]
    numpy_fit = harness.baseline("pcl_numpy").fit

    def ours() -> tuple[np.ndarray, np.ndarray]:
        results = TwoStagePolytomous(endog, exog, characteristics=traits).fit()
        return results.params.to_numpy(), results.bse.to_numpy()

    def peer() -> tuple[np.ndarray, np.ndarray]:
        theta, covariance = numpy_fit(cases, subtype, controls, z)
        return theta.ravel(), np.sqrt(np.diag(covariance))

    data = endog.nbytes + exog.nbytes + traits.nbytes
    subtypes = "x".join(map(str, shape))
    print(f"\nPCL, {each:,} cases and controls each, {subtypes}, {covariates} covariates, additive")
    print(f"  largest difference: {np.abs(np.subtract(ours(), peer())).max():.1e}")
    print(f"  speed: {harness.speed_ratio(ours, peer)}")
    own, theirs = (harness.peak_bytes(call) / data for call in (ours, peer))
    print(f"  extra memory: {own:.2f} times the data ({data / 1e6:.1f} MB); baseline {theirs:.1f}")


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    compare((6, 6, 4), 10)
    compare((2, 2, 2, 3), 5)
