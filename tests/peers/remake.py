"""Simulate the studies, and store R's figures for them: `python -m tests.peers.remake`."""

import subprocess
from pathlib import Path

import numpy as np

from tests.peers.studies import STUDIES

FOLDER = Path(__file__).parent


def main():
    for seed, study in enumerate(STUDIES):
        study(np.random.default_rng(seed)).to_csv(
            FOLDER / f"data/{study.__name__}.csv.gz",
            index=False,
            float_format="%g",
            compression={"method": "gzip", "mtime": 0},
        )
    for script in sorted(FOLDER.glob("r/*.R")):
        print(script.name, flush=True)
        subprocess.run(["Rscript", script], cwd=FOLDER, check=True)


if __name__ == "__main__":
    main()
