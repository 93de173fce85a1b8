import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats
from threadpoolctl import threadpool_info, threadpool_limits

from rrstats import InputError, RRBinary, TwoStagePolytomous, devices, simulate
from rrstats.simulate import monte_carlo

WARNER = devices.Warner(0.7)
LABELS = pd.Index(["mu"]), pd.Index(["estimate", "std_err", "ci_lower", "ci_upper"])


def normal(rng):
    return rng.normal(1, 2, 10)


def mean(x):
    error = x.std(ddof=1) / np.sqrt(10)
    row = [x.mean(), error, x.mean() - 1.96 * error, x.mean() + 1.96 * error]
    return pd.DataFrame(np.array([row]), *LABELS)


def samples(generate, count, seed):
    streams = np.random.SeedSequence(seed).spawn(count)
    return [generate(np.random.default_rng(stream)) for stream in streams]


def test_the_table_is_what_a_plain_loop_gives():
    row = monte_carlo(normal, {"mean": mean}, {"mu": 0.9}, 50, 7).loc["mean", "mu"]
    estimate, error, lower, upper = np.vstack([mean(x) for x in samples(normal, 50, 7)]).T
    expected = {
        "mean": estimate.mean(),
        "bias": estimate.mean() - 0.9,
        "mse": np.mean((estimate - 0.9) ** 2),
        "empirical_se": estimate.std(ddof=1),
        "mean_se": error.mean(),
        "coverage": np.mean((lower < 0.9) & (upper > 0.9)),
        "median": np.median(estimate),
        "bias_mcse": stats.sem(estimate),
        "mse_mcse": stats.sem((estimate - 0.9) ** 2),
        "mean_se_mcse": stats.sem(error),
        "failures": 0,
        "replicates": 50,
    }
    assert_allclose(row[list(expected)], list(expected.values()))


def test_the_measures_and_their_errors_agree_with_theory():
    estimators = {"mean": mean, "skewed": lambda x: {"mu": special.log_ndtr((x[0] - 1) / 2)}}
    table = monte_carlo(normal, estimators, {"mu": 1}, 1000, 0).droplevel(1)
    row, spread = table.loc["mean"], 2 / np.sqrt(10)
    exact = {"bias": 0, "mse": 0.4, "empirical_se": spread, "coverage": 1 - 2 * stats.t.sf(1.96, 9)}
    for name, value in exact.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_mcse"]
    binomial = np.sqrt(exact["coverage"] * (1 - exact["coverage"]))
    errors = np.array([spread, 0.4 * np.sqrt(2), spread / np.sqrt(2), binomial]) / np.sqrt(1000)
    assert_allclose(row[[f"{name}_mcse" for name in exact]], errors, rtol=0.15)
    # An exponential's deviation has twice the error that a normal's has.
    assert table.loc["skewed", "empirical_se_mcse"] == pytest.approx(np.sqrt(2 / 1000), rel=0.25)
    assert table.loc["skewed", ["mean_se", "coverage"]].isna().all()


def test_every_kind_of_failure_is_counted_with_its_reason():
    def fragile(x):
        if x[0] > 3:
            raise ZeroDivisionError("too large")
        if x[0] > 2:
            return {"other": 0}
        return {"mu": np.nan if x[0] < 0 else x[0], "other": 0}

    table = monte_carlo(normal, {"fragile": fragile, "mean": mean}, {"mu": 1, "other": 0}, 60, 1)
    first = np.array([x[0] for x in samples(normal, 60, 1)])
    assert table.attrs["failures"] == {
        "fragile": {
            "ZeroDivisionError: too large": np.flatnonzero(first > 3).tolist(),
            "'mu' is not among the estimates.": np.flatnonzero(abs(first - 2.5) < 0.5).tolist(),
            "'mu' is NaN.": np.flatnonzero(first < 0).tolist(),
        },
        "mean": {},
    }
    assert table["failures"].to_dict() == {
        ("fragile", "mu"): np.sum(abs(first - 1) > 1),
        ("fragile", "other"): np.sum(first > 3),
        ("mean", "mu"): 0,
    }
    assert table.loc[("fragile", "mu"), "mean"] == pytest.approx(first[abs(first - 1) < 1].mean())


def test_an_estimator_that_always_fails_keeps_its_rows():
    table = monte_carlo(normal, {"broken": lambda x: x[99], "mean": mean}, {"mu": 1}, 5, 0)
    assert table["failures"].tolist() == [5, 0] and table["bias"].isna().tolist() == [True, False]
    assert next(iter(table.attrs["failures"]["broken"])).startswith("IndexError")


def test_a_data_set_that_cannot_be_made_fails_for_every_estimator():
    def generate(rng):
        return normal(rng) if rng.random() < 0.7 else 1 / 0

    table = monte_carlo(generate, {"one": mean, "two": mean}, {"mu": 1}, 30, 0)
    lost = sum(draw >= 0.7 for draw in samples(lambda rng: rng.random(), 30, 0))
    assert lost and table["failures"].tolist() == [lost, lost]
    assert list(table.attrs["failures"]["two"]) == [
        "generate raised ZeroDivisionError: division by zero"
    ]


def test_a_fit_that_does_not_converge_fails_whether_results_or_a_table_come_back():
    def fit(survey, **options):
        return RRBinary.from_formula("answer ~ x", survey, device=WARNER).fit(**options)

    def logit(survey, **options):
        return sm.Logit(survey["trait"], survey[["x"]]).fit(disp=0, **options)

    estimators = {
        "results": lambda survey: fit(survey, maxiter=1),
        "table": lambda survey: fit(survey, maxiter=1).odds_ratios(),
        "silent": lambda survey: logit(survey, maxiter=1, warn_convergence=False),
        "retried": lambda survey: (fit(survey, maxiter=1), fit(survey))[1],
        "logit": logit,
    }
    table = monte_carlo(
        lambda rng: simulate.rr_binary(2000, {"x": 1}, device=WARNER, seed=rng),
        estimators,
        {"x": 1},
        3,
        0,
    )
    assert table["failures"].tolist() == [3, 3, 3, 0, 0]
    assert table["warned"].tolist() == [0, 0, 0, 3, 0]
    assert all("converge" in reason for reason in table.attrs["failures"]["table"])


def test_an_infinite_estimate_is_a_result():
    def generate(rng):
        return simulate.rr_binary(60, 0.05, device=WARNER, seed=rng)["answer"]

    estimators = {"mle": lambda answers: RRBinary(answers, device=WARNER).fit()}
    table = monte_carlo(generate, estimators, {"Intercept": np.log(0.05 / 0.95)}, 20, 0)
    yes = np.array([answers.sum() for answers in samples(generate, 20, 0)])
    row, inside = table.iloc[0], (yes[yes > 18] / 60 - 0.3) / 0.4
    assert row["infinite"] == row["warned"] == np.sum(yes <= 18) > 0 == row["failures"]
    assert table.attrs["warnings"]["mle"]["BoundaryWarning"]["replicates"] == row["infinite"]
    assert row["mean"] == pytest.approx(np.log(inside / (1 - inside)).mean())
    assert row["coverage"] > 0.8 and row["no_interval"] == 0


def test_a_missing_interval_does_not_cover():
    def sometimes(x):
        return mean(x).assign(ci_lower=-np.inf if x[0] > 1 else np.nan, ci_upper=np.inf)

    row = monte_carlo(normal, {"e": sometimes}, {"mu": 1}, 40, 0).iloc[0]
    assert row["no_interval"] > 0 == row["failures"]
    assert row["coverage"] == pytest.approx(1 - row["no_interval"] / 40)


def test_a_table_with_several_index_levels():
    def generate(rng):
        return simulate.two_stage_polytomous(300, {"x": 0.5}, characteristics={"er": 2}, seed=rng)

    def effects(study):
        model = TwoStagePolytomous.from_formula("case ~ x", study, characteristics=["er"])
        return model.fit().subtype_effects()

    truth = pd.Series({("x", 1): 0.5, ("x", 0): 0.5, ("x", 2): 0.5})
    table = monte_carlo(generate, {"pcl": effects}, truth, 1, 0)
    assert table.loc["pcl"].index.tolist() == list(truth.index) and table["failures"].tolist() == [
        0,
        0,
        1,
    ]
    assert_allclose(table["mean"][:2], effects(samples(generate, 1, 0)[0])["estimate"][::-1])


def test_one_estimator_cannot_change_the_data_of_the_next():
    def editing(x):
        x += 100
        return mean(x)

    table = monte_carlo(normal, {"editing": editing, "mean": mean}, {"mu": 1}, 3, 0)
    assert table["mean"].diff().iloc[1] == pytest.approx(-100)


def test_seeds():
    def run(seed):
        return monte_carlo(normal, {"mean": mean}, {"mu": 1}, 3, seed)

    sequence, rng, fresh = np.random.SeedSequence(5), np.random.default_rng(5), run(None)
    for same in (run(sequence), run(sequence)):
        assert_frame_equal(same, run(5))
    assert_frame_equal(run(fresh.attrs["seed"]), fresh)
    assert_frame_equal(run(rng), run(np.random.default_rng(5)))
    children = [run(child) for child in sequence.spawn(2)]
    assert len({table["mean"].item() for table in [run(rng), run(5), run(6), *children]}) == 5


def noisy(x):
    if x[0] > 2:
        warnings.warn("large", UserWarning, stacklevel=1)
    return mean(x * np.sqrt(x[1]))


def test_threads_and_the_callers_warning_settings_change_nothing():
    arguments = normal, {"noisy": noisy}, {"mu": 1}, 60, 0
    expected = monte_carlo(*arguments)
    assert set(expected.attrs["warnings"]["noisy"]) == {"UserWarning", "RuntimeWarning"}
    with joblib.parallel_config(backend="threading"):
        threaded = monte_carlo(*arguments, n_jobs=3)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="raise"):
        strict = monte_carlo(*arguments)
    for table in (threaded, strict):
        assert_frame_equal(table, expected, check_exact=True)
        assert table.attrs == expected.attrs


def test_a_replicate_uses_one_core():
    def cores(_):
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return {"threads": threads, "jobs": joblib.effective_n_jobs(-1)}

    with threadpool_limits(2):
        before = threadpool_info()
        table = monte_carlo(normal, {"cores": cores}, {"threads": 1, "jobs": 1}, 1, 0)
        assert threadpool_info() == before
    assert table["mean"].tolist() == [1, 1]


def test_an_estimator_can_use_joblib_itself():
    def scan(study):
        model = TwoStagePolytomous.from_formula("case ~ x", study, characteristics=["er"])
        return model.fit().score_scan(study[["x"]] ** 2, n_jobs=2)["df"]

    def generate(rng):
        return simulate.two_stage_polytomous(50, {"x": 0}, characteristics={"er": 2}, seed=rng)

    table = monte_carlo(generate, {"scan": scan}, {"x": 2}, 1, 0)
    assert table.attrs["failures"] == {"scan": {}} and table["bias"].item() == 0


def test_the_progress_bar(capsys):
    monte_carlo(normal, {"mean": mean}, {"mu": 1}, 3, 0)
    assert not capsys.readouterr().err
    monte_carlo(normal, {"mean": mean}, {"mu": 1}, 3, 0, progress=True)
    assert "/3" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_misspelt_name_stops_a_long_run_early(n_jobs):
    with joblib.parallel_config(backend="threading"), pytest.raises(InputError, match="mean 'mu2'"):
        estimators = {"e": lambda x: {"mu": 0, "mu2": 0}}
        monte_carlo(normal, estimators, {"mu": 1, "mu22": 1}, 10**9, 0, n_jobs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generate": np.ones(3)}, "not a data set"),
        ({"generate": lambda: 0}, "No data set.*TypeError"),
        ({"estimators": mean}, "must be a dict"),
        ({"estimators": {"e": lambda x: None}}, "'e' returned a NoneType"),
        ({"estimators": {"e": lambda x: mean(x).T}}, "column 'estimate'"),
        ({"estimators": {"e": lambda x: pd.concat([mean(x)] * 2)}}, "name twice"),
        ({"truth": {"sigma": 2}}, "none of truth's names.*'mu'"),
        ({"truth": {"mu": np.nan}}, "finite number"),
        ({"truth": {}}, "empty"),
        ({"truth": [1]}, "dict"),
        ({"replicates": 2.5}, "whole number"),
        ({"seed": -1}, "seed is -1"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input(change, message):
    given = {"estimators": {"mean": mean}, "truth": {"mu": 1}, "replicates": 2, "seed": 0}
    with pytest.raises(InputError, match=message):
        monte_carlo(**{"generate": normal} | given | change)
