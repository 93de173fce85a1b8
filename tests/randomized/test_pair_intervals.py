"""Profile intervals for two attributes, against searches that share no code with them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

from rrstats import BoundaryWarning, RRCrossed, RRSimple, simulate
from tests.studies import CROSSED

DROP = stats.chi2.ppf(0.95, 1) / 2
LIMITS = ["ci_lower", "ci_upper"]


def loglike(model, counts, p, t, a, b, ab):
    total = 0
    for (i, j), share in {
        (0, 0): 1 - a - b + ab,
        (0, 1): b - ab,
        (1, 0): a - ab,
        (1, 1): ab,
    }.items():
        first = p * i + (1 - p) * (1 - (i if model is RRSimple else j))
        second = t * j + (1 - t) * (1 - (j if model is RRSimple else i))
        total = total + np.multiply.outer(
            share, np.outer([first, 1 - first], [second, 1 - second]).ravel()
        )
    return np.log(np.maximum(total, 1e-300)) @ counts


def definitions(a, b, ab):
    return {
        "pi_a": a,
        "pi_b": b,
        "pi_ab": ab,
        "union": a + b - ab,
        "difference": a - b,
        "b_given_a": ab / a,
        "a_given_b": ab / b,
        "odds_ratio": ab * (1 - a - b + ab) / ((a - ab) * (b - ab)),
        "relative_risk_b_given_a": ab * (1 - a) / (a * (b - ab)),
        "relative_risk_a_given_b": ab * (1 - b) / (b * (a - ab)),
        "attributable_risk_b_given_a": (ab - a * b) / (b * (1 - a)),
        "attributable_risk_a_given_b": (ab - a * b) / (a * (1 - b)),
        "correlation": (ab - a * b) / np.sqrt(a * (1 - a) * b * (1 - b)),
    }


@pytest.mark.filterwarnings("ignore::rrstats.BoundaryWarning")
@pytest.mark.parametrize(
    ("model", "counts", "p", "t"),
    [
        (RRCrossed, (13, 14, 23, 25), 0.7, 0.7),
        (RRCrossed, (13, 8, 23, 31), 0.7, 0.7),
        (RRCrossed, (4, 15, 16, 40), 0.7, 0.7),
        (RRCrossed, (0, 1, 3, 6), 0.8, 0.8),
        (RRCrossed, (1, 2, 0, 0), 0.8, 1.0),
        (RRSimple, (6, 10, 17, 42), 0.8, 0.9),
        (RRSimple, (29, 8, 29, 9), 0.25, 0.7),
        (RRSimple, (0, 1, 1, 1), 0.25, 1.0),
    ],
)
def test_intervals_span_the_likelihood_region(model, counts, p, t):
    results = model.from_counts(*counts, p=p, t=t).fit()
    rng = np.random.default_rng(0)
    cells = np.vstack([rng.dirichlet([shape] * 4, 100_000) for shape in (1, 0.3, 0.1)]) + 1e-7
    _, b_only, a_only, ab = (cells / cells.sum(axis=1, keepdims=True)).T
    values = loglike(model, counts, p, t, a_only + ab, b_only + ab, ab)
    assert results.converged and values.max() <= results.llf + 1e-9
    inside = values > results.llf - DROP
    table = np.arctan(results.measures()[LIMITS])
    for name, measure in definitions(a_only + ab, b_only + ab, ab).items():
        low, high = np.arctan([measure[inside].min(), measure[inside].max()])
        assert low - 0.1 < table.loc[name, "ci_lower"] <= low + 1e-6, name
        assert high - 1e-6 <= table.loc[name, "ci_upper"] < high + 0.1, name


def test_limits_lie_where_the_profile_has_dropped():
    counts = (190, 230, 260, 320)
    results = RRCrossed.from_counts(*counts, p=0.8, t=0.7).fit()
    table = results.measures()
    start = table["estimate"].to_numpy()[:3]
    for name, limit in table[LIMITS].stack().droplevel(1).items():
        best = optimize.minimize(
            lambda at: -loglike(RRCrossed, counts, 0.8, 0.7, *at) / 1000,
            start,
            method="SLSQP",
            jac="3-point",
            constraints={
                "type": "eq",
                "fun": lambda at, n=name, v=limit: np.arctan(definitions(*at)[n]) - np.arctan(v),
            },
            options={"ftol": 1e-13},
        )
        assert definitions(*best.x)[name] == pytest.approx(limit, rel=1e-7)
        assert results.llf + 1000 * best.fun == pytest.approx(DROP, abs=1e-5), name


def test_profile_and_wald_intervals_agree_in_a_large_sample():
    results = RRCrossed.from_counts(*np.multiply((19, 23, 26, 32), 10**6), p=0.8, t=0.7).fit()
    profile, wald = results.measures(), results.measures(ci="wald")
    assert ((profile[LIMITS] - wald[LIMITS]).abs().max(axis=1) < 0.01 * wald["std_err"]).all()


def test_profile_intervals_with_covariates_are_close_to_wald_ones(data):
    results = CROSSED.fit(data, "x")
    profile, wald = results.measures(ci="profile"), results.measures()
    assert ((profile[LIMITS] - wald[LIMITS]).abs().max(axis=1) < 0.25 * wald["std_err"]).all()


def test_an_infinite_association_with_covariates_is_an_edge():
    """Two copies of the table on the edge: the covariate has no effect."""
    rows = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], [13, 8, 23, 31], axis=0)
    data = pd.DataFrame(np.vstack([rows, rows]), columns=CROSSED.outcome).assign(
        x=np.repeat([0, 1], 75)
    )
    with pytest.warns(BoundaryWarning, match="log_or:Intercept"):
        results, plain = (CROSSED.fit(data, right, p=0.7, t=0.7) for right in ("x", "1"))
    assert results.converged and results.params["log_or:Intercept"] == np.inf
    assert_allclose(results.llf, plain.llf)
    assert_allclose(results.measures()["estimate"], plain.measures()["estimate"], rtol=1e-7)
    assert_allclose(results.measures()[LIMITS][:4], plain.measures()[LIMITS][:4], atol=1e-3)
    assert_allclose(results.conf_int().iloc[-1], plain.conf_int().iloc[-1], rtol=1e-4)


def test_errors_stay_honest_where_the_margins_cross_on_the_edge():
    """With an infinite odds ratio the Hessian is unbounded, but the expected information is not."""
    truth = {"a:Intercept": -1, "a:x": 0.8, "b:Intercept": -0.5, "b:x": -0.3}
    survey = simulate.rr_crossed(600, truth | {"log_or:Intercept": 50}, p=0.7, t=0.7, seed=0)
    x = survey["x"].to_numpy()
    with pytest.warns(BoundaryWarning, match="log_or"):
        results = RRCrossed.from_formula("first + second ~ x", survey, p=0.7, t=0.7).fit()
    assert results.converged and "expected information" in str(results.summary())

    def answer_chances(params):
        a, b = expit(params[0] + params[1] * x), expit(params[2] + params[3] * x)
        return np.exp(loglike(RRCrossed, np.eye(4), 0.7, 0.7, a, b, np.minimum(a, b))).ravel()

    params = results.params.to_numpy()[:4]
    slopes = approx_fprime(params, answer_chances, centered=True)
    expected = np.linalg.inv(slopes.T / answer_chances(params) @ slopes)
    assert_allclose(
        np.linalg.eigvalsh(results.cov_params().iloc[:4, :4]),
        np.linalg.eigvalsh(expected),
        rtol=0.01,
    )
