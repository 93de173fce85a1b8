"""A likelihood in NumPy, a wrapper and a new estimand each need nothing more of the base."""

import inspect
import pickle
import pydoc
from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import rrstats
from rrstats import InputError
from rrstats.base.family import FAMILIES
from rrstats.base.fitting.state import fit_model
from rrstats.base.inference.estimates import Function, Mean, draw, estimate
from rrstats.base.inference.measures import LOG, LOGIT, Measure
from rrstats.base.inference.tables import tabulate
from rrstats.base.model import Model
from rrstats.base.reading.sample import Sample
from rrstats.base.reporting.results import Results
from rrstats.base.solving.maximum import Search
from rrstats.base.specifying.likelihood import RowObjective, Terms
from rrstats.base.specifying.parameters import ParameterMap, Predictor
from rrstats.base.specifying.specification import ModelState, Specification
from tests.pages import ROOT, examples
from tests.studies import BINARY, EVERY_MODEL, LIKELIHOODS, SECONDARY

DESIGN = {"weights": "weight", "strata": "stratum", "psu": "cluster"}
VARIANCES = {
    "model": ({}, {}),
    "counts": ({"freq_weights": "count"}, {}),
    "HC0": ({}, {"cov_type": "HC0"}),
    "cluster": ({}, {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}),
    "design": (DESIGN, {}),
    "fpc": ({"population_sizes": 1200, "fpc": True}, {}),
}
DIRECT = {"device": rrstats.devices.Direct()}


@pytest.fixture(scope="module")
def pooled():
    """The family on the contributing page."""
    scope = {}
    exec(next(examples(ROOT / "docs/contributing.md"))[0], scope)
    yield scope["Pooled"]
    FAMILIES.pop("Pooled")


@pytest.mark.parametrize("name", VARIANCES)
def test_pools_of_one_are_a_direct_question(pooled, data, name):
    design, options = VARIANCES[name]
    ours = pooled.from_formula("a ~ x + group", data, size=1, **design).fit(**options)
    theirs = rrstats.RRBinary.from_formula("a ~ x + group", data, **DIRECT, **design).fit(**options)
    bare = pickle.loads(pickle.dumps(ours))
    bare.remove_data()
    for results in (ours, pickle.loads(pickle.dumps(ours)), pickle.loads(pickle.dumps(bare))):
        BINARY.assert_same(results, theirs)
        found, expected = (
            each.get_prediction(data[:4]).summary_frame() for each in (results, theirs)
        )
        assert_allclose(found, expected, rtol=1e-7)
        assert str(results.summary()) == str(ours.summary())


def test_pools_against_statsmodels_and_derivatives(pooled, data):
    small, model = (pooled.from_formula(f"a ~ {right}", data, size=4) for right in ("1", "x"))
    share = 1 - (1 - data["a"].mean()) ** (1 / 4)
    assert_allclose(small.fit().prevalence()["estimate"], share)
    at = np.array([-2, 0.3])
    assert_allclose(model.score(at), approx_fprime(at, model.loglike, centered=True), rtol=1e-6)
    assert_allclose(model.hessian(at), approx_fprime(at, model.score, centered=True), rtol=1e-6)
    assert_allclose(model.score_obs(at).sum(axis=0), model.score(at))
    assert model.fit().compare_lr_test(small.fit())[2] == 1
    with pytest.raises(InputError, match="same outcomes"):
        model.fit().compare_lr_test(pooled.from_formula("a ~ 1", data, size=2).fit())
    singles = pooled.from_formula("a ~ x", data, size=1).fit()
    assert_allclose(singles.llf, smf.logit("a ~ x", data).fit(disp=0).llf)


def test_a_new_family_has_a_posterior(pooled, data):
    model = pooled.from_formula("a ~ x", data, size=1)
    posterior = model.fit_bayes(seed=1)
    posterior.remove_data()
    heading, table = posterior.summary2().settings[0]["heading"], posterior.summary2().tables[0]
    assert heading == "Prevalence, 95% intervals"
    assert_allclose(table, model.fit().prevalence(), atol=0.004)


@dataclass
class Unfused:
    inner: object

    def terms(self, eta, outcome, order):
        return self.inner.terms(eta, outcome, order)


@pytest.mark.parametrize("family", LIKELIHOODS, ids=str)
def test_a_kernels_terms_add_up_to_its_fused_pass(family, data):
    held = family.build(data, freq_weights="count")._model_state.specification
    fused, outcome = held.objective, held.reports.index
    wrapped = RowObjective(Unfused(fused.likelihood), held.parameters, held.sample.weight, outcome)
    point = np.random.default_rng(0).normal(0, 0.5, len(held.parameters.names))
    for ours, theirs in zip(wrapped(point, 2), fused(point, 2), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)
    assert_allclose(wrapped.scores(point, slice(9)), fused.scores(point, slice(9)), atol=1e-13)


@dataclass
class Straying:
    """A known share say no, whatever the device tells them."""

    inner: object
    share: float

    def terms(self, eta, answer, order):
        loglike, slope, curvature = self.inner.terms(eta, answer, 2)
        following = (1 - self.share) * np.exp(loglike)
        chance = following + self.share * (answer == 0)
        part = following / chance
        return Terms(np.log(chance), part * slope, part * (curvature + (1 - part) * slope**2))


@pytest.mark.parametrize("name", ["model", "design", "fpc"])
def test_a_wrapper_equals_the_device_that_it_amounts_to(data, name):
    held = BINARY.build(data, **VARIANCES[name][0])._model_state.specification
    same = BINARY.fit(data, device=rrstats.devices.Device(0.81, 0.09), **VARIANCES[name][0])
    likelihood = Straying(held.objective.likelihood, 0.1)
    objective = RowObjective(likelihood, held.parameters, held.sample.weight, held.reports.index)
    parts = {name: getattr(held, name) for name in ("title", "sample", "outcome", "parameters")}
    reports = same._state.model.specification.reports
    wrapped = Specification(**parts, objective=objective, response=held.response, reports=reports)
    state = fit_model(ModelState.of(wrapped), None, Search())
    assert_allclose(state.params, same.params, rtol=1e-8)
    assert_allclose(state.covariance, same.cov_params(), rtol=1e-7)


@pytest.mark.parametrize("name", VARIANCES)
def test_any_function_has_the_errors_of_the_exact_ones(data, name):
    design, options = VARIANCES[name]
    results = BINARY.build(data, **design).fit(**options)
    fit, x, group = results._state.fit, results.model.exog, data["group"][results.predict().index]
    mean = Mean(lambda params: expit(x @ params), ["all"], LOGIT)
    assert_allclose(tabulate(estimate(mean, fit), 0.05), results.prevalence(), rtol=1e-6)
    west = tabulate(estimate(mean, fit, (group == "west").to_numpy()), 0.05)
    assert_allclose(west, results.prevalence(by="group").loc[["west"]], rtol=1e-6)
    ratios = Function(np.exp, results.params.index, LOG)
    assert_allclose(tabulate(estimate(ratios, fit), 0.1), results.odds_ratios(0.1), rtol=1e-6)


@pytest.mark.parametrize("family", EVERY_MODEL, ids=str)
@pytest.mark.parametrize("right", ["1", "x"])
def test_a_function_under_each_familys_own_variance(family, data, right):
    results = family.fit(
        data, "group" if right == "1" and "characteristics" in family.options else right
    )
    found = estimate(Function(np.positive, results.params.index), results._state.fit)
    assert_allclose(found.covariance, results.cov_params(), rtol=1e-6, atol=1e-10)
    assert_allclose(found.wald_limits(0.05), results.conf_int(), rtol=1e-6)


def margins(x):
    """Everyone's probability with the second covariate set to 0, and to 1."""
    moved = [np.where(np.arange(x.shape[1]) == 1, value, x) for value in (0, 1)]
    return Mean(lambda params: [expit(each @ params) for each in moved], [0, 1], LOGIT)


def test_a_ratio_of_margins_against_a_jackknife(data):
    """Replicate weights call the same estimand at each refit."""
    results = BINARY.fit(data, "true_b + x", weights="weight", psu="cluster")
    held, estimand = results._state.model.specification, margins(results.model.exog)
    ratio = {"ratio": Measure(lambda shares: (shares[1], shares[0]), LOG)}
    table = tabulate(estimate(estimand, results._state.fit), 0.05, measures=ratio)
    replicates = []
    for unit in range(12):
        weight = held.sample.weight * (data["cluster"].to_numpy() != unit)
        refit = replace(held, objective=held.objective.reweighted(weight))
        params = refit.coefficients(refit.maximize(None, Search())).values
        replicates.append(estimand.at(params[None], weight[None] / weight.sum(), slice(None))[0])
    jackknife = np.sqrt(11 * np.var(ratio["ratio"](np.transpose(replicates))))
    assert_allclose(table["std_err"], jackknife, rtol=0.05)


def test_a_mean_under_a_two_phase_design(data):
    """A saturated model's mean is the stratified one, whose variance is in the books."""
    results = SECONDARY.fit(data, "case")
    x, groups = results.model.exog, data.groupby("case")["measured"]
    found = estimate(Mean(lambda params: expit(x @ params), ["all"]), results._state.fit)
    share, mean = groups.size() / len(data), groups.mean()
    cohort = (share @ mean) * (1 - share @ mean) / len(data)
    drawing = share**2 @ (groups.var() * (1 / groups.count() - 1 / groups.size()))
    assert_allclose([found.value[0], found.covariance.item()], [share @ mean, cohort + drawing])


def test_a_mean_over_a_posterior_is_the_familys_own(data):
    with pytest.warns(Warning, match="may not represent"):
        posterior = BINARY.build(data).fit_bayes(draws=50, tune=50, seed=3)
    x, state = posterior.model.exog, posterior._state
    found = draw(Mean(lambda params: expit(x @ params), ["all"]), state.draws, np.ones(len(x)), 3)
    assert_allclose(tabulate(found, 0.05), posterior.prevalence())


@pytest.mark.parametrize("family", EVERY_MODEL, ids=str)
def test_options_are_shown_wherever_they_are_taken(family):
    model, wanted = family.model, {*family.options, "freq_weights", "missing", "population_sizes"}
    for call in (model, model.from_formula):
        parameters = inspect.signature(call).parameters
        assert wanted <= set(parameters) and parameters["missing"].default == "drop"
        assert all(f"{name} : " in pydoc.render_doc(call) for name in wanted)
    assert ("strata" in inspect.signature(model).parameters) == (family is not SECONDARY)


@dataclass
class Normal:
    """The predictors are the log deviation and the mean."""

    def terms(self, eta, y, order):
        precision = np.exp(-eta[0])
        z = (y - eta[1]) * precision
        mixed = -2 * z * precision
        curvature = [[-2 * z**2, mixed], [mixed, -(precision**2)]]
        return Terms(-eta[0] - z**2 / 2, np.array([z**2 - 1, z * precision]), np.array(curvature))


def test_two_predictors_and_a_numeric_outcome(data):
    def specify(source, options):
        sample = Sample(source, {"mean": source.covariates, "spread": "1"}, options)
        y = sample.cut(source.outcome.to_numpy(float))
        spread = Predictor(sample.equations["spread"], "log_sd:", "nuisance")
        parameters = ParameterMap.of(spread, Predictor(sample.equation))
        objective = RowObjective(Normal(), parameters, sample.weight, y[:, 0])
        parts = {"sample": sample, "outcome": y, "parameters": parameters, "objective": objective}
        return Specification(title="Normal", response=parameters.response("identity"), **parts)

    earlier = []
    for _ in range(2):

        class Gaussian(Model, specify=specify):
            pass

        earlier.append(Gaussian.from_formula("weight ~ x", data).fit(cov_type="HC0"))
    results, theirs = (
        pickle.loads(pickle.dumps(earlier[0])),
        smf.ols("weight ~ x", data).fit("pinv", "HC0"),
    )
    del FAMILIES["Gaussian"]
    assert_allclose(results.bse[1:], theirs.bse)
    assert_allclose(results.get_prediction(data).se, theirs.get_prediction(data).se_mean)
    assert_allclose(results.predict(), theirs.predict())
    with pytest.raises(InputError, match="would swamp"):
        results.model.fit_bayes()


def test_a_family_cannot_take_a_name_or_hide_rows_in_a_setting(pooled, data):
    with pytest.raises(TypeError, match="RRBinary is taken"):
        type("RRBinary", (pooled,), {}, results=Results)
    with pytest.raises(InputError, match="cannot be an array"):
        pooled.from_formula("a ~ x", data, size=data["count"])
    with pytest.raises(InputError, match="takes 1 outcome"):
        pooled.from_formula("a + b ~ x", data)
