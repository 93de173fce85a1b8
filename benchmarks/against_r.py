"""Whole fits with their errors, against R where it is installed.

Run ``python -m benchmarks.against_r`` from the repository's root, on an idle machine. R's time
leaves out its start, its reading of the data, and any copying of rows.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import data, harness
from rrstats import Replicates, RRBinary, TwoStageCox, TwoStagePolytomous, devices, simulate

ROWS, ROUNDS, FORCED = 20_000, 3, devices.Forced(0.1, 0.1)
LEVELS, RIGHT = {"a": 2, "b": 2, "c": 2, "d": 3}, "x0 + x1 + x2"
# A device is a link whose range is narrower.
LINK = """link <- structure(class = "link-glm", list(
  linkfun = function(mu) qlogis(pmin(pmax((mu - 0.1) / 0.8, 0.01), 0.99)),
  linkinv = function(eta) 0.1 + 0.8 * plogis(eta),
  mu.eta = function(eta) 0.8 * dlogis(eta),
  valideta = function(eta) TRUE, name = "device"))
"""
COPIES = """grid <- expand.grid(a = 0:1, b = 0:1, c = 0:1, d = 0:2)
stratum <- rep(seq_len(nrow(grid)), each = nrow(data)); id <- rep(seq_len(nrow(data)), nrow(grid))
own <- match(do.call(paste, data[names(grid)]), do.call(paste, grid), 0)
z <- model.matrix(~ a + b + c + factor(d), grid)[stratum, ]
x <- do.call(cbind, lapply(data[c("x0", "x1", "x2")], function(column) column[id] * z))
outcome <- Surv(data$time[id], own[id] == stratum)"""


class Case(NamedTuple):
    """`ours`, and the R code `timed`, each give the estimates."""

    name: str
    ours: Callable[[], Any]
    package: str
    setup: str
    timed: str
    data: pd.DataFrame


def estimates(model: Any, formula: str, frame: pd.DataFrame, **options: Any) -> Any:
    cov_type = options.pop("cov_type", None)
    return model.from_formula(formula, frame, **options).fit(cov_type=cov_type).params


def subtypes() -> Iterator[Case]:
    study = data.case_control(ROWS, tuple(LEVELS.values()), 3)
    frame = pd.DataFrame(
        np.column_stack([study.x, study.traits]), columns=[*RIGHT.split(" + "), *LEVELS]
    )
    frame = frame.assign(case=study.status, subtype=study.subtype)
    options = {"characteristics": [*LEVELS], "estimator": "mle", "second_stage": "saturated"}

    def slopes() -> Any:
        results = TwoStagePolytomous.from_formula(f"case ~ {RIGHT}", frame, **options).fit()
        return results.subtype_effects()["estimate"]

    timed = f"""fit <- multinom(factor(subtype) ~ {RIGHT}, data, maxit = 999, trace = FALSE)
    vcov(fit); coef(fit)[, -1]"""
    yield Case("24 subtypes, saturated MLE", slopes, "nnet", "", timed, frame)


def cohorts() -> Iterator[Case]:
    truth = dict.fromkeys(RIGHT.split(" + "), 0.2)
    cohort = simulate.two_stage_cox(ROWS, truth, characteristics=LEVELS, seed=0)
    options = {"characteristics": [*LEVELS], "status": "case", "cov_type": "HC0"}
    ours = partial(estimates, TwoStageCox, f"time ~ {RIGHT}", cohort, **options)
    timed = "coef(coxph(outcome ~ x + strata(stratum), cluster = id))"
    yield Case("24 subtypes, Cox, robust errors", ours, "survival", COPIES, timed, cohort)


def surveys() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(ROWS, 3))).add_prefix("x")
    people["id"], formula = np.arange(ROWS) % (ROWS // 10), f"answer ~ {RIGHT}"
    truth = {"Intercept": -1, "x0": 0.5, "x1": -0.3, "x2": 0.2, "log_sd:Intercept": 0}
    for device, points in [(devices.Direct(), 25), (FORCED, 25), (FORCED, 1)]:
        options: dict[str, Any] = {"device": device, "random_intercept": "id"}
        survey = simulate.rr_binary(people, truth, **options, seed=1)
        yield Case(
            f"Random intercept, {type(device).__name__}, {points} points",
            partial(estimates, RRBinary, formula, survey, **options, quadrature_points=points),
            "lme4",
            LINK if device is FORCED else 'link <- "logit"',
            f"""fit <- glmer({formula} + (1 | id), data, binomial(link), nAGQ = {points})
            vcov(fit); c(fixef(fit), log(getME(fit, "theta")))""",
            survey,
        )

    factors = pd.DataFrame(rng.choice([0.5, 1.5], (ROWS, 80))).add_prefix("w")
    survey = survey.join(factors).assign(weight=1.0)
    options = {"device": FORCED, "weights": "weight", "replicates": Replicates("w[0-9]+", "sdr")}
    setup = """design <- svrepdesign(data = data, repweights = "w[0-9]+", weights = ~weight,
    type = "successive-difference", mse = TRUE)"""
    yield Case(
        "Forced response, 80 replicate weights",
        partial(estimates, RRBinary, formula, survey, **options),
        "survey",
        LINK + setup,
        f"coef(svyglm({formula}, design, family = quasibinomial(link)))",
        survey,
    )


def main(wanted: list[str]) -> None:
    header = "Case", "Ours, s", "R's package", "R, s", "Times as fast", "Largest difference"
    harness.print_row(*header, heading=True)
    for name, fit, package, *script in (*subtypes(), *cohorts(), *surveys()):
        if not any(part in name for part in wanted or [""]) or not harness.has_r(package):
            continue
        params, rounds = fit(), []
        for _ in range(ROUNDS):
            seconds, theirs = harness.in_r(package, *script)
            rounds.append([harness.seconds(fit), seconds])
        ours, peer = np.transpose(rounds)
        times = f"{np.median(ours):.2f}", package, f"{np.median(peer):.1f}"
        gap = np.abs(np.ravel(params) - theirs).max()
        harness.print_row(name, *times, harness.spread(peer / ours), f"{gap:.0e}")


if __name__ == "__main__":
    harness.use_native_blas()
    harness.describe_machine()
    main(sys.argv[1:])
