"""The fit in rrstats that answers to each of R's, under the same family and name."""

from functools import partial

import numpy as np
import pandas as pd

import rrstats
from rrstats import Calibration, Replicates, devices


def coefficients(results, data):
    return pd.DataFrame({"estimate": results.params, "std_err": results.bse})


def prevalence(results, data):
    return results.prevalence().rename(index=str)


def moment(results, data):
    return results.prevalence("moment")


def measures(results, data):
    return results.measures()


def inverse_information(results, data):
    covariance = np.linalg.inv(results.model.information(results.params))
    return coefficients(results, data).assign(std_err=np.sqrt(np.diag(covariance)))


def scan(results, data):
    return results.score_scan(data[["g0", "g1", "g2"]], details=True)


def domain(results, data):
    return results.prevalence("moment", by=data["x"] > 0).rename(index=str)


def correlation(results, data):
    asked = {"answer": FORCED, "x": devices.Direct()}
    return rrstats.correlation(data, asked, **DESIGN).loc["answer"]


class Comparison:
    """`options` go to the model and `fit` to its fit. `table` makes the figures to compare."""

    def __init__(self, model, study, formula, *, fit=(), table=coefficients, **options):
        self.model, self.study, self.formula, self.options = model, study, formula, options
        self.fit, self.table = dict(fit), table


FORCED, HC0 = devices.Forced(yes=0.15, no=0.1), {"cov_type": "HC0"}
DESIGN = {"psu": "psu", "strata": "stratum", "weights": "weight"}
DECKS, BOTH = {"p": 0.85, "t": 0.8}, {"characteristics": ["er", "grade"]}
DIE = devices.ForcedCategories([0.1, 0.05, 0.1])

binary = partial(Comparison, rrstats.RRBinary, "binary", device=FORCED)
mangat = partial(binary, device=devices.Mangat("p"))
grouped = partial(binary, "pupil ~ x + group", random_intercept="school")
simple = partial(Comparison, rrstats.RRSimple, "pairs", **DECKS)
crossed = partial(Comparison, rrstats.RRCrossed, "pairs", **DECKS)
either = partial(Comparison, rrstats.LogicalOrPrevalence, "logical")
two_of_three = partial(Comparison, rrstats.LogicalPrevalence, "logical", at_least=2)
lists = partial(Comparison, rrstats.ListExperiment, "questions", treatment="long", items=3)
categories = partial(Comparison, rrstats.RRCategorical, "questions", device=DIE)
amounts = partial(Comparison, rrstats.RRNumeric, "questions")
predictor = partial(Comparison, rrstats.RRPredictor, "questions", trait="answer", device=FORCED)
tumours = partial(Comparison, rrstats.TwoStagePolytomous, "tumours", "case ~ x + group", **BOTH)
cohort = partial(Comparison, rrstats.TwoStageCox, "cohort", "time ~ x + group", status="case")
cox = partial(cohort, entry="entry", baseline_strata="site", **BOTH)
survey = partial(Comparison, rrstats.RRBinary, "survey", device=FORCED)
direct = partial(survey, "direct ~ x + group", device=devices.Direct())
secondary = partial(Comparison, rrstats.SecondaryOutcome, "two_phases", sampled_on="case")

COMPARISONS = {
    "binary": {
        "logit": binary("forced ~ x + group"),
        "probit": binary("crosswise ~ x + group", device=devices.Crosswise("p"), link="probit"),
        "cloglog": binary("forced ~ x + group", link="cloglog"),
        "firth": binary("forced ~ x + group", fit={"penalty": "firth"}),
        "two_answers": binary("forced + second ~ x + group", device=(FORCED, devices.Warner(0.8))),
        "says_no": mangat(
            "refusing ~ x + group", noncompliance="no", noncompliance_formula="group"
        ),
        "denial": mangat("denying ~ x + group", noncompliance="denial"),
        "random_answers": binary(
            "careless ~ x + group",
            device=devices.Crosswise(0.85),
            noncompliance="random",
            anchor="anchor",
            anchor_device=devices.Crosswise(0.85),
        ),
        "unknown_innocuous": binary(
            "unrelated ~ x + group", device=devices.UnrelatedQuestion("p", None)
        ),
        "random_intercept": grouped(),
        "laplace": grouped(quadrature_points=1),
    },
    "pairs": {
        "simple_shares": simple("simple_a + simple_b ~ 1", table=measures),
        "simple": simple("simple_a + simple_b ~ x"),
        "crossed_shares": crossed("crossed_a + crossed_b ~ 1", table=measures),
        "crossed": crossed("crossed_a + crossed_b ~ x"),
        "says_no": crossed("refusing_a + refusing_b ~ x", p="p", t="t", noncompliance="no"),
    },
    "logical": {
        "either_prevalence": either("a + b ~ 1", table=prevalence),
        "either": either("a + b ~ x"),
        "either_moment": either("a + b ~ 1", psu="clinic", table=moment),
        "two_of_three_prevalence": two_of_three("a + b + c ~ 1", table=prevalence),
        "two_of_three": two_of_three("a + b + c ~ x"),
    },
    "questions": {
        "list_linear": lists("count ~ x"),
        "double_list": lists("count + other_count ~ x", items=(3, 4)),
        "list_mle": lists("count ~ x", estimator="mle"),
        "list_unconstrained": lists("count ~ x", estimator="mle", constrained=False),
        "category_shares": categories("category ~ 1", table=prevalence),
        "multinomial": categories("category ~ x"),
        "ordinal": categories("category ~ x", ordered=True),
        "scrambled": amounts(
            "scrambled ~ x", device=devices.Scrambled(multiply=(1.2, 0.3), add=(5, 2), p=0.3)
        ),
        "unrelated_number": amounts("unrelated ~ x", device=devices.UnrelatedNumber(0.7, (18, 5))),
    },
    "predictor": {
        "binomial": predictor("ill ~ answer + x"),
        "gaussian": predictor("score ~ answer + x", family="gaussian"),
    },
    "subtypes": {
        "pcl_information": tumours(table=inverse_information),
        "pcl": tumours(fit={"cov_type": "pcl"}),
        "mle": tumours(estimator="mle"),
        "mle_gaps": tumours(estimator="mle", characteristics=["er_seen", "grade_seen"]),
        "mle_jackknife": tumours(
            estimator="mle", psu="psu", weights="weight", replicates=Replicates.jackknife()
        ),
        "case_only": tumours(estimator="case-only"),
        "matched": Comparison(
            rrstats.TwoStagePolytomous, "matched", "case ~ x + group", matched="set", **BOTH
        ),
    },
    "scans": {"additive": tumours(estimator="mle", table=scan)},
    "cohorts": {
        "efron": cox(),
        "breslow_robust": cox(ties="breslow", fit=HC0),
        "weighted": cox(weights="weight"),
        "gaps": cohort(characteristics=["er_seen"], ties="breslow"),
    },
    "surveys": {
        "clusters": direct(**DESIGN),
        "two_stages": direct(strata="stratum", psu=("psu", "person"), fpc=("units", "members")),
        "raked": direct(
            calibration=Calibration({"group": {0: 17_000, 1: 16_000}, "x": 1000}), **DESIGN
        ),
        "clusters_device": survey("answer ~ group", **DESIGN),
        "jackknife": survey("answer ~ x + group", replicates=Replicates.jackknife(), **DESIGN),
        "fay": survey(
            "answer ~ x + group",
            weights="weight",
            replicates=Replicates("fay[0-9]+", "fay", rho=0.3),
        ),
        "domain": survey("answer ~ 1", table=domain, **DESIGN),
        "correlation": survey("answer ~ 1", table=correlation, **DESIGN),
    },
    "secondary": {
        "binomial": secondary("ill ~ exposure + x"),
        "poisson": secondary("visits ~ exposure + x", family="poisson"),
        "gaussian": secondary("level ~ exposure + x", family="gaussian"),
        "calibrated": secondary(
            "ill ~ exposure + x", calibration=Calibration(variables="exposure + x")
        ),
        "known_weights": secondary("ill ~ exposure + x", fit=HC0),
        "propensity": secondary("ill ~ exposure", propensity="exposure ~ x", fit=HC0),
    },
}
