"""A scan of a .bed file, against ``plink2 --glm`` of plain case status on the same threads.

Run ``python -m benchmarks.scan`` from the repository's root, on an idle machine.
"""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import create_bed
from threadpoolctl import threadpool_limits

from benchmarks import harness
from rrstats import TwoStagePolytomous, read_genotypes, simulate

PEOPLE, VARIANTS, ROUNDS = 11_000, 40_000, 3
LEVELS, COVARIATES = {"a": 2, "b": 2, "c": 2, "d": 3}, [f"x{j}" for j in range(5)]


def write(path: Path, study: pd.DataFrame, variants: int) -> None:
    rng = np.random.default_rng(1)
    listed = {"iid": study["IID"], "fid": study["IID"], "chromosome": ["1"] * variants}
    with create_bed(path, len(study), variants, properties=listed) as bed:
        for frequency in np.exp(rng.uniform(np.log(0.005), np.log(0.5), variants)):
            bed.write((rng.random((2, len(study)), np.float32) < frequency).sum(0, dtype=np.int8))


def scan(path: Path, study: pd.DataFrame) -> pd.DataFrame:
    """From the null fit and the opening of the file, to the table."""
    formula, options = "case ~ " + " + ".join(COVARIATES), {"characteristics": list(LEVELS)}
    null = TwoStagePolytomous.from_formula(formula, study, estimator="mle", **options).fit()
    return null.score_scan(read_genotypes(path), ids="IID")


def main(folder: Path) -> None:
    truth = dict.fromkeys(COVARIATES, 0.2)
    study = simulate.two_stage_polytomous(PEOPLE // 2, truth, characteristics=LEVELS, seed=0)
    study["IID"] = [f"p{k}" for k in study.index]
    people = study[["IID", "IID", "case", *COVARIATES]].set_axis(
        ["#FID", "IID", "case", *COVARIATES], axis=1
    )
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    write(whole := folder / "whole.bed", study, VARIANTS)
    write(part := folder / "part.bed", study, VARIANTS // 8)
    command = (
        "plink2 --bfile whole --1 --pheno people.tsv --pheno-name case --covar people.tsv "
        f"--covar-name {' '.join(COVARIATES)} --glm hide-covar --memory 2000 --threads"
    )
    harness.print_row(
        "Threads", "Ours, variants a second", "plink2's", "Times as fast", heading=True
    )
    for threads in (1, 2):
        calls = [partial(scan, whole, study)]
        if shutil.which("plink2"):
            words = [*command.split(), str(threads)]
            calls.append(
                partial(subprocess.run, words, cwd=folder, check=True, capture_output=True)
            )
        with threadpool_limits(threads):
            times = np.transpose([list(map(harness.seconds, calls)) for _ in range(ROUNDS)])
        rates = [f"{VARIANTS / np.median(each):,.0f}" for each in times]
        ratio = harness.spread(times[1] / times[0]) if calls[1:] else "plink2 is not installed"
        harness.print_row(threads, *rates, ratio)
    small, large = (harness.peak_bytes(partial(scan, each, study)) / 1e6 for each in (part, whole))
    print(f"\nPeak memory: {small:.0f} MB, and {large:.0f} MB for eight times the variants.")


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
