"""Posteriors against numerical integration, their priors, and the large-sample limit."""

import signal
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from rrstats import (
    InputError,
    LogicalOrPrevalence,
    RRBinary,
    RRCrossed,
    SecondaryOutcome,
    devices,
)
from rrstats._core import runtime
from rrstats.base.fitting import sampler
from tests.studies import BINARY, CROSSED, LOGICAL, MLE, PCL


def short(model, draws=200, seed=0, **options):
    """Too short a run for its diagnostics to pass."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return model.fit_bayes(draws=draws, tune=50, chains=2, seed=seed, **options)


def draws_of(results):
    draws = results.trace.posterior["params"]
    return pd.DataFrame(draws.to_numpy().reshape(-1, draws.shape[2]), columns=draws["parameter"])


def moments(values, density):
    mean = np.average(values, weights=density)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=density))


@pytest.fixture(scope="module")
def warner():
    return RRBinary([1, 0], device=devices.Warner(0.8), freq_weights=[11, 19]).fit_bayes(
        1.5, seed=0
    )


def test_one_parameter_against_numerical_integration(warner):
    logit = np.linspace(-12, 12, 20_001)
    share = special.expit(logit)
    density = stats.binom.pmf(11, 30, 0.2 + 0.6 * share) * stats.norm.pdf(logit, scale=1.5)
    mean, deviation = moments(logit, density)
    assert warner.converged
    assert abs(warner.params.item() - mean) < 3 * warner.diagnostics()["mcse"].item() < 0.1
    assert_allclose(warner.bse, deviation, rtol=0.06)
    below = np.cumsum(density) / density.sum()
    assert_allclose(np.interp(warner.conf_int(0.2).iloc[0], logit, below), [0.1, 0.9], atol=0.02)
    assert_allclose(warner.pvalues, 2 * (1 - np.interp(0, logit, below)), atol=0.04)
    table = warner.prevalence()
    assert_allclose(table.iloc[0, :2], moments(share, density), atol=0.01)
    assert_allclose(warner.predict(), table["estimate"].item())


def test_summary_and_trace(warner):
    text = str(warner.summary())
    wanted = ["scale 1.5", "Prior means", "r_hat", "ess_bulk", "mcse", "Divergences", "seed 0"]
    assert all(word in text for word in wanted) and "more than half as wide" in " ".join(
        text.split()
    )
    assert "90% credible" in warner.summary2(alpha=0.1).as_html()
    assert dict(warner.trace.posterior.sizes) == {"chain": 4, "draw": 1000, "parameter": 1}
    assert not warner.trace.sample_stats["diverging"].any()
    arviz = sampler.optional("arviz")
    theirs = arviz.summary(warner.trace, round_to="none")
    # The summary of ArviZ 1 takes other tails than Vehtari et al.'s 5% and 95%.
    tails = arviz.ess(warner.trace, method="tail", prob=(0.05, 0.95))
    theirs["ess_tail"] = next(iter(tails.data_vars.values())).to_numpy()
    assert_allclose(warner.diagnostics(), theirs[["mcse_mean", "ess_bulk", "ess_tail", "r_hat"]])
    assert_allclose([warner.params, warner.bse], theirs[["mean", "sd"]].T)
    assert f"{warner.params.item():.4f}" in str(summary_col([warner]))


def test_the_prior_is_per_deviation_of_a_covariate_over_people():
    age, count = np.array([20.0, 30, 90] * 2), np.array([3, 6, 2, 14, 8, 1])
    answer = np.repeat([1, 0], 3)
    data = pd.DataFrame({"answer": answer, "age": age})
    model = RRBinary.from_formula("answer ~ age", data, device=devices.Direct(), freq_weights=count)
    results = short(model, 1000, prior_scale=0.3)

    everyone = np.repeat(age, count)
    level, slope = np.meshgrid(*[np.linspace(-2, 2, 201)] * 2)
    logit = level[..., None] + slope[..., None] * (age - everyone.mean()) / everyone.std()
    loglike = stats.bernoulli.logpmf(answer, special.expit(logit)) @ count
    density = np.exp(loglike - (level**2 + slope**2) / (2 * 0.3**2))
    slope = slope / everyone.std()
    mean, deviation = np.transpose(
        [moments(level - slope * everyone.mean(), density), moments(slope, density)]
    )
    assert_allclose((results.params - mean) / deviation, 0, atol=0.08)
    assert_allclose(results.bse, deviation, rtol=0.07)


def test_a_tight_prior_shows_its_centres_and_scales(data):
    data["x"] = 50 + 10 * data["x"]
    results = short(MLE.build(data, "x", freq_weights="count"), 400, prior_scale=1e-4)
    people = data.loc[data.index.repeat(data["count"])]
    effects = results.subtype_effects()["estimate"].to_numpy()
    level = np.log(people["case"].sum() / ((1 - people["case"]).sum() * 6))
    assert_allclose(results.params[:6] + effects * people["x"].mean(), level, atol=3e-5)
    assert_allclose(results.bse[6:], 1e-4 / people["x"].std(), rtol=0.12)
    assert f"{level:.3f}" in str(results.summary())


def test_units_and_frequency_weights_leave_the_draws_alone(data):
    """Only a few draws, because rounding errors grow along a chain."""
    data = data[:300].assign(grade=data["grade"] + 2000)
    people = data.loc[data.index.repeat(data["count"])]
    people = people.assign(x=7 + 1000 * people["x"], grade=people["grade"] - 2000)
    weighted, expanded = (
        short(MLE.build(rows, "x", second_stage="er + grade", **options), 10).subtype_effects()
        for rows, options in [(data, {"freq_weights": "count"}), (people, {})]
    )
    assert_allclose(weighted, 1000 * expanded, atol=1e-3)


def assert_near(table, expected):
    assert table.index.equals(expected.index) and table.columns.equals(expected.columns)
    gaps = (table - expected).div(expected["std_err"], axis=0).abs().max()
    assert gaps["estimate"] < 0.4 and gaps["std_err"] < 0.25 and gaps.max() < 0.9


def test_tables_approach_those_of_maximum_likelihood(likelihood, data):
    data["er"] = data["er"].mask(data["count"] == 0)
    model = likelihood.build(data, "x")
    maximum, posterior = model.fit(), short(model)
    for name in ("odds_ratios", "subtype_effects", "measures", "prevalence", "get_margeff"):
        assert hasattr(posterior, name) == hasattr(maximum, name)
        if hasattr(maximum, name):
            assert_near(getattr(posterior, name)(alpha=0.2), getattr(maximum, name)(alpha=0.2))
    new = pd.DataFrame({"x": [1, np.nan, -0.5]}, index=[4, 4, 2])
    ours, theirs = (each.get_prediction(new).summary_frame(0.2) for each in (posterior, maximum))
    assert_near(ours, theirs)
    assert ours.isna().equals(theirs.isna())
    by_draw = [model.predict(draw, new) for draw in draws_of(posterior).to_numpy()[::40]]
    assert_allclose(posterior.predict(new), np.mean(by_draw, axis=0), atol=0.03)
    assert_allclose(posterior.posterior(), maximum.posterior(), atol=0.02)


def test_an_average_includes_the_sampling_of_the_covariates(data):
    """With x nearly deciding the answer, the error of the fitted model alone would be half."""
    data["answer"] = (data["x"] + 0.2 * np.sin(np.arange(900)) > 0).astype(int)
    table = short(BINARY.build(data, "x", device=devices.Direct())).prevalence()
    assert_allclose(table["std_err"], data["answer"].sem(), rtol=0.12)


@pytest.mark.parametrize("right", ["1", "group"])
def test_prevalence_by_level(data, right):
    model = LOGICAL.build(data, right)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        table = short(model, 150).prevalence(by="group")
    assert_near(table, model.fit().prevalence(by="group", ci="wald"))


def test_measures_are_functions_of_each_draw():
    results = short(RRCrossed.from_counts(13, 8, 23, 31, p=0.7, t=0.7))
    draws, table = draws_of(results), results.measures()
    assert_allclose(table.loc["pi_a", "estimate"], special.expit(draws["a:Intercept"]).mean())
    limits = np.exp(draws["log_or:Intercept"]).quantile([0.5, 0.025, 0.975])
    assert_allclose(table.loc["odds_ratio", ["estimate", "ci_lower", "ci_upper"]], limits)


def test_a_seed_repeats_the_run_on_any_number_of_threads(data, monkeypatch):
    model = CROSSED.build(data[:100], "x")
    first = short(model, 20, seed=None)
    monkeypatch.setattr(sampler, "_is_slow", lambda *_: True)
    with threadpool_limits(2, "openmp"):
        again = short(model, 20, seed=first.seed)
    assert draws_of(again).equals(draws_of(first)) and again.measures().equals(first.measures())
    by_generator = [short(model, 20, seed=np.random.default_rng(k)).params for k in (1, 1, 2)]
    assert by_generator[0].equals(by_generator[1]) and not by_generator[0].equals(by_generator[2])


@pytest.mark.parametrize(("slow", "each"), [(False, 4), (True, 2)])
def test_chains_share_the_threads_that_the_caller_allows(data, monkeypatch, slow, each):
    evaluate, seen = sampler.Density.__call__, set()

    def watched(self, position):
        seen.add(runtime.thread_count())
        return evaluate(self, position)

    monkeypatch.setattr(sampler, "_is_slow", lambda *_: slow)
    monkeypatch.setattr(sampler.Density, "__call__", watched)
    with threadpool_limits(4, "openmp"):
        if runtime.thread_count() != 4:
            pytest.skip("the core was built without OpenMP")
        short(BINARY.build(data, "1"), 10)
        assert seen == {each} and runtime.thread_count() == 4


def test_poor_chains_are_not_called_converged():
    """Towards a prevalence of 0 the likelihood is a plateau, with a cliff beside it."""
    model = RRBinary([1, 0], device=devices.Warner(0.7), freq_weights=[330, 670])
    with pytest.warns(ConvergenceWarning, match="effective sample size.*diverged.*target_accept"):
        results = model.fit_bayes(30, draws=100, tune=50, chains=1, seed=0, target_accept=0.3)
    assert not results.converged and results.divergences > 0
    assert "may not represent" in str(results.summary())


def test_chains_that_disagree_are_found():
    draws = np.random.default_rng(0).normal(size=(2, 1000, 2)) * 1e-20
    draws[0, :, 1] += 1e-20
    found = sampler.diagnose(draws)
    assert found["r_hat"][0] < 1.01 < 1.1 < found["r_hat"][1]
    assert found["ess_bulk"][1] < 400 < 1500 < found["ess_bulk"][0]


def test_an_interrupt_gives_no_results(data, monkeypatch, interruptible):
    evaluate, calls = sampler.Density.__call__, iter(range(10**9))

    def interrupted(self, position):
        if next(calls) == 100:
            signal.raise_signal(signal.SIGINT)
        return evaluate(self, position)

    monkeypatch.setattr(sampler.Density, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        BINARY.build(data).fit_bayes(draws=20_000)


def test_what_is_no_true_likelihood_is_refused(data):
    with pytest.raises(InputError, match="estimator='mle'"):
        PCL.build(data).fit_bayes()
    for design in ({"weights": "weight"}, {"psu": "cluster"}, {"population_sizes": 5000}):
        with pytest.raises(InputError, match=r"survey.*Use fit\(\)"):
            BINARY.build(data, **design).fit_bayes()
    with pytest.raises(InputError, match=r"Use fit\(\)"):
        SecondaryOutcome.from_formula("a ~ x", data, sampled_on="case").fit_bayes()


def test_the_prior_does_not_hide_data_that_cannot_answer():
    never_together = pd.DataFrame({"a": [1, 0, np.nan, np.nan], "b": [np.nan, np.nan, 1, 0]})
    with pytest.raises(InputError, match="not identified"):
        LogicalOrPrevalence(never_together, freq_weights=[20] * 4).fit_bayes()


@pytest.mark.parametrize(
    "bad",
    [
        {"prior_scale": 0},
        {"prior_scale": np.inf},
        {"prior_scale": "wide"},
        {"draws": 1},
        {"tune": 99.5},
        {"chains": 0},
        {"seed": -1},
        {"target_accept": 1},
        {"drawz": 100},
    ],
    ids=str,
)
def test_bad_arguments_are_named(data, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        BINARY.build(data).fit_bayes(**bad)


def test_what_needs_a_maximum_says_so(warner):
    for ask in (
        lambda: warner.t_test("Intercept"),
        lambda: warner.aic,
        lambda: warner.prevalence("mle"),
    ):
        with pytest.raises(InputError, match=r"fit\(\)"):
            ask()


def test_without_nutpie_the_error_says_how_to_install_it(data, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(ImportError, match=r"pip install.*bayes"):
        BINARY.build(data).fit_bayes()
