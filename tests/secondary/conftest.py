import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture
def cohort():
    """1,500 people, of whom 250 controls and 200 cases have the outcomes `y`, `visits`, `level`."""
    rng, rows = np.random.default_rng(6), 1500
    age, region = rng.normal(60, 8, rows), rng.choice(["north", "south", "west"], rows)
    exposure = rng.binomial(1, expit(-0.8 + 0.06 * (age - 60)))
    case = rng.binomial(1, expit(-1.4 + 0.8 * exposure))
    predictor = -0.7 + 0.4 * exposure + 0.03 * (age - 60) + 0.9 * case
    outcomes = pd.DataFrame(
        {
            "y": rng.binomial(1, expit(predictor)),
            "visits": rng.poisson(np.exp(predictor)),
            "level": rng.normal(100 + 10 * predictor, 6),
        },
        dtype=float,
    )
    chosen = [rng.choice(np.flatnonzero(case == d), n, False) for d, n in enumerate([250, 200])]
    people = pd.DataFrame({"age": age, "region": region, "exposure": exposure, "case": case})
    return people.join(outcomes.loc[np.concatenate(chosen)])
