"""Run seeded replicates, and keep count of the warnings and failures among them."""

import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from rrstats import InputError

REPLICATES = 2000
Replicate = Callable[[np.random.Generator], Mapping[str, Any]]


def _one(replicate: Replicate, seed: np.random.SeedSequence) -> dict[str, Any]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            record = dict(replicate(np.random.default_rng(seed)))
        except InputError:
            record = {"InputError": 1}
    return record | {warning.category.__name__: 1 for warning in caught}


def run(title: str, replicate: Replicate, count: int = REPLICATES) -> pd.DataFrame:
    """Print each recorded quantity's mean over the replicates, and how many had each problem."""
    seeds = np.random.SeedSequence(2026).spawn(count)
    table = pd.DataFrame(
        Parallel(-1)(delayed(_one)(replicate, seed) for seed in seeds), dtype=float
    )
    print(f"\n{title} ({count:,} replicates)")
    for name, column in table.items():
        if name.endswith(("Warning", "Error")):
            print(f"  {name}: {column.count():,} replicates")
        else:
            print(f"  {name}: {column.mean():.4f} (Monte Carlo error {column.sem():.4f})")
    sys.stdout.flush()
    return table


def covers(table: pd.DataFrame, truth: Any, label: str = "") -> dict[str, bool]:
    """Whether each row's interval holds its truth. A missing interval does not."""
    inside = (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
    return {f"{label}{name} coverage": bool(value) for name, value in inside.items()}


def main(*studies: Callable[[], None]) -> None:
    """Run the studies named on the command line, or all."""
    for study in studies:
        if len(sys.argv) == 1 or study.__name__ in sys.argv:
            study()
