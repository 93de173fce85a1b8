"""The sampler on 144 subtypes, and its agreement with maximum likelihood on real data.

Run ``python -m benchmarks.bayes`` from the repository's root, on an idle machine.
"""

import time

import numpy as np
import pandas as pd

from benchmarks import harness
from rrstats import TwoStagePolytomous, simulate
from rrstats.base.fitting.sampler import optional

LEVELS = {"a": 6, "b": 6, "c": 4}


def many_subtypes() -> None:
    steps = [f"{name}[T.{k}]" for name, count in LEVELS.items() for k in range(1, count)]
    slopes = np.resize([0.15, 0, -0.2, 0.1, 0.2, -0.1], len(steps))
    study = simulate.two_stage_polytomous(
        1000,
        {"x": 0.35} | {f"x:{step}": slope for step, slope in zip(steps, slopes, strict=True)},
        characteristics=LEVELS,
        seed=0,
    )
    model = TwoStagePolytomous.from_formula(
        "case ~ x", study, characteristics=list(LEVELS), estimator="mle"
    )
    start, busy = time.perf_counter(), time.process_time()
    results = model.fit_bayes(seed=0)
    seconds, busy = time.perf_counter() - start, time.process_time() - busy
    checks = results.diagnostics().loc[results.odds_ratios().index]
    bulk, tail = checks[["ess_bulk", "ess_tail"]].min()
    gradients = results.trace.sample_stats["n_steps"].mean().item()
    print(f"\n6x6x4 subtypes, 1,000 cases and controls, additive: {len(results.params)} parameters")
    print(f"  {seconds:.1f} s ({busy:.1f} s of processor time), {gradients:.1f} gradients a draw")
    print(f"  converged: {results.converged}; divergences: {results.divergences}")
    print(f"  over the {len(checks)} second-stage parameters:")
    print(f"    largest R-hat {checks['r_hat'].max():.4f}")
    print(f"    least effective size {bulk:,.0f} (bulk), {tail:,.0f} (tail)")
    print(
        f"    effective draws per second {bulk / seconds:.0f} (bulk), {tail / seconds:.0f} (tail)"
    )


def wide_priors() -> None:
    path = harness.SHARED / "data" / "nwtco.csv"
    if not path.exists():
        print(f"\nSkipped: {path} is absent. Set RRSTATS_SHARED to the folder that has it.")
        return
    model = TwoStagePolytomous.from_formula(
        "case ~ age_years + study4",
        pd.read_csv(path),
        characteristics=["unfav", "stage0"],
        estimator="mle",
    )
    maximum, posterior = model.fit(), model.fit_bayes(prior_scale=100, seed=0)
    gap, ratio = (posterior.params - maximum.params) / maximum.bse, posterior.bse / maximum.bse
    print(f"\nWilms tumours, prior_scale=100, against maximum likelihood: {len(gap)} parameters")
    print(f"  posterior means: at most {gap.abs().max():.3f} standard errors away")
    print(f"  posterior deviations: {ratio.min():.3f} to {ratio.max():.3f} times the errors")


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    print("nutpie", optional("nutpie").__version__)
    many_subtypes()
    wide_priors()
