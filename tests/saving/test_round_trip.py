"""Saving and loading, with the rows and without."""

import copy
import gc
import io
import pickle
import subprocess
import sys
import types

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import rrstats
from rrstats import BoundaryWarning, InputError, devices
from rrstats.base import saving
from rrstats.base.solving import newton, simplex
from tests.saving import cases
from tests.studies import BINARY, CROSSED, FORCED, LOGICAL, MLE, PCL


# The edge with covariates is slow to profile, and has a test of its own.
@pytest.fixture(params=[name for name in cases.FITS if name != "crossed-edge"])
def reference(request):
    return cases.reference(request.param)


def reopened(value):
    return pickle.loads(pickle.dumps(value))


def without_rows(results):
    other = copy.copy(results)
    other.remove_data()
    return other


def reachable(root):
    """Every object that `root` holds, short of code."""
    seen, waiting = {}, [root]
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type | types.ModuleType):
            continue
        seen[id(value)] = value
        if isinstance(value, types.FunctionType):
            waiting += value.__closure__ or []
        elif isinstance(value, np.ndarray):
            waiting += [value.base, *(value.ravel() if value.dtype == object else [])]
        else:
            waiting += gc.get_referents(value)
    return seen.values()


def traces_of_people(results):
    """What the object and its pickle hold of the respondents in `cases.people`."""
    data, found = cases.people(), set()
    marks = {name: data[name].to_numpy()[40:60] for name in ("x", "age", "weight")}
    contents = [pickle.dumps(results)]
    for value in reachable(results):
        if isinstance(value, np.ndarray):
            contents.append(value.tobytes())
            if any(100 < size <= len(data) for size in value.shape):
                found.add("a value for each row")
        elif isinstance(value, str | bytes):
            contents.append(value if isinstance(value, bytes) else value.encode())
    content = b"".join(contents)
    found |= {name for name, values in marks.items() if any(v.tobytes() in content for v in values)}
    return found | {text.decode() for text in (b"person-", b"private-") if text in content}


def test_a_file_with_rows_answers_everything(reference):
    results, tables, row_tables = reference
    loaded = reopened(results)
    assert type(loaded) is type(results) and type(loaded.model) is type(results.model)
    assert_series_equal(loaded.params, results.params, check_exact=True)
    assert_frame_equal(loaded.cov_params(), results.cov_params(), check_exact=True)
    assert len(tables) > 8 and len(row_tables) > 3
    cases.assert_answers(loaded, tables | row_tables, 1e-8)
    assert str(loaded.summary()) == str(results.summary())


def test_without_rows_the_tables_remain_and_the_people_do_not(reference):
    results, tables, row_tables = reference
    bare = without_rows(results)
    assert not traces_of_people(bare)
    assert bare.model.endog is None and bare.model.exog is None
    assert bare.model.exog_names == results.model.exog_names
    loaded = reopened(bare)
    cases.assert_answers(loaded, tables, 1e-8)
    assert str(loaded.summary(alpha=0.1)) == str(results.summary(alpha=0.1))
    for name in row_tables:
        with pytest.raises(InputError, match="remove_data"):
            cases.ROW_TABLES[name](bare)


def test_the_search_for_people_finds_them_where_they_are():
    found = traces_of_people(cases.reference("mle-design")[0])
    assert found >= {"a value for each row", "x", "weight", "person-"}


def test_a_pickle_names_one_function_and_nothing_else(reference):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == ("rrstats.base.saving", "restore")
            return lambda version, record: version

    assert Watchful(io.BytesIO(pickle.dumps(reference[0]))).load() == saving.VERSION


def test_a_new_process_predicts_without_the_data_or_the_imports(tmp_path):
    fits = [cases.reference(name)[0] for name in ("binary", "pcl")]
    fits += [without_rows(results) for results in fits]
    for k, results in enumerate(fits):
        results.save(tmp_path / f"{k}.pickle")
    script = f"""
import pathlib, pickle, sys
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.pickle")):
    results = pickle.loads(path.read_bytes())
    print(*results.predict({cases.NEW[:2].to_dict("list")}).to_numpy().ravel())
"""
    command = [sys.executable, "-W", "error", "-c", script, tmp_path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    for line, results in zip(lines, fits, strict=True):
        assert_allclose(np.array(line.split(), float), np.ravel(results.predict(cases.NEW[:2])))


def test_loading_takes_no_step(data, monkeypatch):
    with pytest.warns(Warning, match="did not converge"):
        stopped = [CROSSED.build(data).fit(maxiter=1), LOGICAL.build(data, "1").fit(maxiter=0)]
    files = [pickle.dumps(results) for results in stopped]
    climb = simplex.maximize
    monkeypatch.setattr(newton, "maximize", None)
    monkeypatch.setattr(simplex, "maximize", lambda *given: climb(*given[:3], 0))
    for file, results in zip(files, stopped, strict=True):
        loaded = pickle.loads(file)
        assert not loaded.converged and loaded.mle_retvals == results.mle_retvals
        assert loaded.params.equals(results.params) and loaded.llf == results.llf
        assert_allclose(loaded.predict(data[:3]), results.predict(data[:3]))


def test_a_separated_fit_keeps_its_warning_and_its_gaps(data):
    data["flag"] = (data["true_a"] == 1) & (data["x"] > 1)
    with pytest.warns(Warning, match="separation"):
        results = rrstats.RRBinary.from_formula(
            "true_a ~ x + flag", data, device=devices.Direct()
        ).fit()
    new = pd.DataFrame({"x": [0, 2], "flag": [False, True]})
    expected = results.get_prediction(new).summary_frame()
    assert expected["std_err"].isna().tolist() == [False, True]
    for other in (reopened(results), without_rows(results)):
        assert str(other.summary()) == str(results.summary())
        assert_frame_equal(other.get_prediction(new).summary_frame(), expected)


def test_covariates_far_from_zero_keep_their_precision(family, data):
    data["x"] = 1.7e9 + 100 * data["x"]
    results = family.fit(data, "x")
    expected = results.get_prediction(data[:3]).summary_frame()
    for other in (reopened(results), without_rows(results)):
        assert_allclose(other.get_prediction(data[:3]).summary_frame(), expected, rtol=1e-6)
        assert_allclose(family.headline(other), family.headline(results), rtol=1e-6)


def test_profiles_without_covariates_work_at_any_level():
    crossed, logical = (cases.reference(name)[0] for name in ("crossed-counts", "logical-or"))
    assert_frame_equal(without_rows(crossed).conf_int(0.37), crossed.conf_int(0.37))
    assert_frame_equal(
        without_rows(logical).profile(0.37).intervals, logical.profile(0.37).intervals
    )


def test_profiles_with_covariates_are_kept_at_three_levels():
    results = cases.fit("crossed-edge")
    bare = without_rows(results)
    assert np.isinf(results.params["log_or:Intercept"])
    assert_frame_equal(bare.conf_int(1 - 0.99), results.conf_int(0.01))
    assert_frame_equal(bare.measures(), results.measures())
    for ask in (bare.measures, bare.conf_int):
        with pytest.raises(InputError, match=r"0\.1, 0\.05 and 0\.01"):
            ask(alpha=0.2)
    with pytest.raises(InputError, match="profile interval needs the rows"):
        without_rows(cases.reference("binary")[0]).prevalence(ci="profile")


def test_removing_data_spares_other_results_of_the_model(data):
    model = LOGICAL.build(data)
    first, second = model.fit(), model.fit(cov_type="HC0")
    expected = second.prevalence(by="group")
    first.remove_data()
    first.remove_data()
    assert first.model is not model and len(model.endog) == len(data)
    assert_frame_equal(second.prevalence(by="group"), expected)
    assert model.fit().params.equals(first.params)
    with pytest.raises(InputError, match="remove_data"):
        model.fit().compare_lr_test(first)


def test_a_loaded_fit_can_be_compared_with_a_new_one(data):
    full, small = MLE.fit(data), MLE.fit(data, "x")
    assert_allclose(reopened(full).compare_lr_test(small), full.compare_lr_test(small))


def test_later_edits_do_not_reach_the_file(data):
    count, device = data["count"].to_numpy().copy(), dict.fromkeys(range(4), FORCED["device"])
    groups = data["cluster"].copy()
    model = BINARY.build(data, freq_weights=count, device=device, device_by="stratum")
    results = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    expected = results.prevalence(by="group")
    count[:], groups[:450], data["x"], device[0] = 1, 0, 0, devices.Direct()
    assert_frame_equal(reopened(results).prevalence(by="group"), expected)


def test_an_edited_array_is_not_saved_as_if_it_were_fitted(data):
    exog = np.column_stack([np.ones(len(data)), data["x"]])
    results = rrstats.RRBinary(data["answer"], exog, **FORCED).fit()
    exog[:, 1] **= 3
    with pytest.raises(InputError, match="changed after"):
        pickle.dumps(results)


def test_the_callers_own_functions(data):
    def bend(values):
        return np.tanh(values)

    results = rrstats.TwoStagePolytomous.from_formula(
        "case ~ bend(x)", data, characteristics=["er", "grade"], second_stage="er + bend(grade)"
    ).fit()
    for same_process in (copy.deepcopy(results), without_rows(results)):
        assert_frame_equal(same_process.predict(data[:3]), results.predict(data[:3]))
    loaded = reopened(results)
    assert_frame_equal(loaded.subtype_effects(), results.subtype_effects())
    assert_frame_equal(loaded.predict(), results.predict())
    with pytest.raises(InputError, match="bend"):
        loaded.predict(data[:3])


def test_a_deep_copy_shares_nothing(data):
    results = PCL.fit(data)
    other = copy.deepcopy(results)
    assert_frame_equal(other.test_characteristics(), results.test_characteristics())
    other.model.exog_names[0] = "renamed"
    assert results.params.index[0] != "renamed" == reopened(other).params.index[0]
    assert not np.shares_memory(other.model.exog, results.model.exog)


def test_a_model_pickles_too(family, data):
    model = family.build(data, "center(x) + group")
    family.assert_same(reopened(model).fit(), model.fit(), 1e-10)


def test_only_columns_that_results_can_use_are_saved():
    data = cases.people().assign(wing=["east wing", "west wing"] * 120, tags=[[1]] * 240)
    prevalence, subtypes = pickle.dumps(BINARY.fit(data, "1")), pickle.dumps(PCL.fit(data))
    assert b"east wing" in prevalence and b"east wing" not in subtypes
    assert b"private-" not in prevalence + subtypes
    assert b"west wing" not in pickle.dumps(BINARY.fit(data, "1", subset=data.index[::2]))
    assert list(pickle.loads(prevalence).prevalence(by="wing").index) == ["east wing", "west wing"]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(900) // 2, name="twice"),
        pd.date_range("2020-03-01", periods=900, freq="h", tz="Europe/Paris"),
        pd.MultiIndex.from_product([["a", "b", "c"], range(300)], names=["site", None]),
        pd.CategoricalIndex(["u", "v", None] * 300),
    ],
    ids=lambda index: type(index).__name__,
)
def test_rows_keep_their_labels(data, index):
    results = BINARY.fit(data.set_axis(index), weights="weight", psu="cluster")
    assert_series_equal(reopened(results).posterior(), results.posterior(), check_freq=False)


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "string", "category", "int64[pyarrow]"])
def test_design_columns_of_any_type(data, dtype):
    data["stratum"] = data["stratum"].astype(dtype).mask(data.index == 3)
    data = data.reindex(range(901))
    results = BINARY.fit(data, "1", strata="stratum", weights="weight")
    loaded = reopened(results)
    assert str(loaded.summary()) == str(results.summary())
    assert_frame_equal(loaded.prevalence(by="group"), results.prevalence(by="group"))


def test_a_missing_estimator_is_still_explained_without_rows():
    data = pd.DataFrame(
        {"a": [1, 0, 1, 0], "b": [0, 0, np.nan, np.nan], "c": [np.nan] * 2 + [0, 1]}
    )
    with pytest.warns(BoundaryWarning):
        results = rrstats.LogicalPrevalence(data, rule="a", freq_weights=[9] * 4).fit()
    with pytest.warns(RuntimeWarning, match="No row suits the complete_case"):
        table = without_rows(results).compare_estimators()
    assert table["estimate"].isna().tolist() == [False, False, True, False]


def test_a_loaded_posterior_has_its_draws():
    results = cases.reference("bayes-crossed")[0]
    loaded = reopened(without_rows(results))
    assert loaded.trace.posterior.equals(results.trace.posterior) and loaded.seed == results.seed


def test_edits_to_the_results_are_saved(family, data):
    results = family.fit(data)
    results.initialize(results.model, 2 * results.params.to_numpy())
    results.model.df_resid = 7
    expected = results._results.params.copy()
    assert_allclose(reopened(results).params, expected)
    assert_allclose((bare := without_rows(results)).params, expected)
    assert bare.model.df_resid == 7


def test_a_posterior_without_rows_holds_no_table_that_it_cannot_show():
    content = pickle.dumps(without_rows(cases.reference("bayes-logical")[0]))
    assert b"missing patterns" not in content


def test_unusual_subclasses(data):
    class Tagged:
        def __init_subclass__(cls, tag, **others):
            super().__init_subclass__(**others)

    class Mine(rrstats.RRBinary, Tagged, tag="mine"):
        def initialize(self):
            self._state = self._family = self.link
            self.waiting = (each for each in "ab")

        def fit(self):
            self.last = super().fit()
            return self.last

    class Slotted(rrstats.RRBinary):
        __slots__ = ("extra",)

    expected = BINARY.fit(data, "x").params
    for kind in (Mine, Slotted):
        results = kind.from_formula("answer ~ x", data, **FORCED).fit()
        assert copy.deepcopy(results).params.equals(expected)
        assert without_rows(results).params.equals(expected)
