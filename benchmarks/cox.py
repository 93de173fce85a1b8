"""`TwoStageCox` with robust errors, against a NumPy fit that copies no rows.

Run ``python -m benchmarks.cox`` from the repository's root, on an idle machine.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.baselines import cox as numpy_cox
from rrstats import TwoStageCox, simulate

ROWS, LEVELS = 100_000, {"a": 2, "b": 2, "c": 2, "d": 3}
TRUTH = {f"x{j}": 0.1 * j for j in range(5)} | {"x0:a[T.1]": 0.3, "x1:d[T.2]": -0.2}


def fits(rows: int) -> tuple[Callable[[], Any], dict[str, Callable[[], Any]], int]:
    """Ours and the peers', each giving estimates and errors; and the size of the data."""
    cohort = simulate.two_stage_cox(rows, TRUTH, characteristics=LEVELS, seed=0)
    time, case = cohort["time"].to_numpy(), cohort["case"].to_numpy()
    x, levels = cohort.filter(like="x").to_numpy(), cohort[list(LEVELS)].to_numpy()
    grid = np.array(list(itertools.product(*map(range, LEVELS.values()))))
    z = np.column_stack([np.ones(len(grid)), grid[:, :3], grid[:, 3] == 1, grid[:, 3] == 2])
    known = np.nan_to_num(levels).astype(int).T
    subtype = np.where(case, np.ravel_multi_index(tuple(known), list(LEVELS.values())), -1)
    peers = harness.baselines(numpy_cox, "cox_numpy.py")

    def ours() -> Any:
        results = TwoStageCox(time, x, status=case, characteristics=levels).fit(cov_type="HC0")
        return results.params, results.bse

    size = sum(each.nbytes for each in (time, case, x, levels))
    return ours, {name: partial(fit, time, subtype, x, z) for name, fit in peers.items()}, size


def main() -> None:
    ours, peers, size = fits(ROWS)
    larger, _, larger_size = fits(10 * ROWS)
    own, tenfold, *others = harness.interleaved([ours, larger, *peers.values()], rounds=5)
    memory = harness.peak_bytes(ours) / size, harness.peak_bytes(larger) / larger_size
    harness.print_row("Measure", "Result", "Target", heading=True)
    harness.print_row("Seconds", f"{np.median(own):.2f}", "")
    for name, theirs in zip(peers, others, strict=True):
        harness.print_row(f"Times as fast as {name}", harness.spread(theirs / own), 5)
    harness.print_row("Time for ten times the rows", harness.spread(tenfold / own), 12)
    harness.print_row(
        "Extra memory over the data, at each size", "{:.1f} and {:.1f}".format(*memory), 3
    )
    harness.print_row(
        "Largest difference", f"{np.abs(np.subtract(ours(), peers['NumPy']())).max():.0e}", ""
    )


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    main()
