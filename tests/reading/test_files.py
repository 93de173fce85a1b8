"""Files that pandas and pyreadstat wrote and read give the results of the original frame."""

import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rrstats import InputError, RRBinary, devices, planning
from tests.saving.keep_files import FOLDER
from tests.studies import BINARY, MLE, PCL, SECONDARY, survey

pyreadstat = pytest.importorskip("pyreadstat")
ANSWERS = ["a", "b", "answer", "measured", "simple_a", "simple_b", "crossed_a", "crossed_b"]
LABELS = {name: {0: "No", 1: "Yes"} for name in ANSWERS} | {"status": {0: "Control", 1: "Case"}}


def written():
    data = survey().drop(columns=["true_a", "true_b"])
    data["a1c"], data["dose"] = (5.6 + 0.3 * data["x"]).round(1), data["stratum"] / 10
    data["group"] = data["group"].mask(data.index % 50 == 0, "")
    return data.round(3)


def stata(data, path):
    data.to_stata(path, write_index=False)
    return pd.read_stata(path)


def stata_singles(data, path):
    return stata(data.astype(dict.fromkeys(data.select_dtypes("number"), "float32")), path)


def singles_widened_by_pyreadstat(data, path):
    stata_singles(data, path)
    return pyreadstat.read_dta(path)[0]


def stata_labels(data, path):
    data.to_stata(path, write_index=False, value_labels=LABELS)
    return pd.read_stata(path)


def transport(data, path):
    """pandas gives its zeros as 5e-79, and its text as bytes."""
    short = {name: f"V{j}" for j, name in enumerate(data)}
    pyreadstat.write_xport(data.rename(columns=short), path, file_format_version=5)
    return pd.read_sas(path, format="xport", encoding=None).set_axis(data.columns, axis=1)


def spss_by_pandas(data, path):
    pyreadstat.write_sav(data, path, variable_value_labels=LABELS)
    return pd.read_spss(path)


def spss_by_pyreadstat(data, path):
    pyreadstat.write_sav(data, path, variable_value_labels=LABELS)
    return pyreadstat.read_sav(path, apply_value_formats=True)[0]


def all_text(data, path):
    data.to_csv(path, index=False, na_rep=".")
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def all_categories(data, path):
    data.to_csv(path, index=False)
    return pd.read_csv(path, dtype="category").astype({"x": float})


def polars(data, path):
    data.to_csv(path, index=False)
    return pytest.importorskip("polars").read_csv(path)


PROGRAMS = [
    stata_singles,
    singles_widened_by_pyreadstat,
    stata_labels,
    transport,
    spss_by_pandas,
    spss_by_pyreadstat,
    all_text,
    all_categories,
    polars,
]


@pytest.fixture(scope="module", params=PROGRAMS)
def read(request, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("files") / "survey")
    frame = request.param(written().rename(columns={"case": "status"}), path)
    names = {"status": "case"}
    return frame.rename(columns=names) if isinstance(frame, pd.DataFrame) else frame.rename(names)


@pytest.fixture(scope="module")
def originals():
    """Each family's fit to the frame that was written, which every program's is held to."""
    return {}


def test_outcomes_covariates_and_counts(family, read, originals):
    fit = partial(family.fit, right="x + group + I(a1c >= 5.7) + I(dose > 0)", freq_weights="count")
    if family.name not in originals:
        originals[family.name] = fit(written())
    results, expected = fit(read), originals[family.name]
    family.assert_same(results, expected)
    assert_allclose(results.predict(read), expected.predict(written()), atol=1e-9)
    assert_allclose(expected.predict(read), expected.predict(written()), atol=1e-9)
    reopened = pickle.loads(pickle.dumps(results))
    assert_allclose(reopened.predict(read), expected.predict(written()), atol=1e-9)


@pytest.mark.parametrize("family", [BINARY, MLE], ids=str)
def test_designs(family, read):
    sizes = {0: 900, 0.1: 2000, 0.2: 700, 0.3: 1000}
    for design in (
        {"weights": "weight", "strata": "group", "psu": "cluster"},
        {"strata": "dose", "population_sizes": sizes},
    ):
        family.assert_same(family.fit(read, "x", **design), family.fit(written(), "x", **design))


@pytest.mark.parametrize(
    ("by", "keys"), [("dose", [0, 0.1, 0.2, 0.3]), ("group", ["north", "south", "west"])]
)
def test_devices_and_groups(read, by, keys):
    options = {
        "device": {key: devices.Forced(0.1 + k / 50, 0.1) for k, key in enumerate(keys)},
        "device_by": by,
    }
    results, expected = (BINARY.fit(frame, "1", **options) for frame in (read, written()))
    BINARY.assert_same(results, expected)
    ours, theirs = results.prevalence(by=by), expected.prevalence(by=by)
    assert_allclose(ours, theirs, rtol=1e-6)
    assert [str(level) for level in ours.index] == [str(level) for level in theirs.index]


def test_a_sample_and_its_plan(read):
    options = {"population_sizes": {0: 9000, 1: 2000}, "propensity": "I(a1c >= 5.7) ~ I(dose > 0)"}
    SECONDARY.assert_same(*(SECONDARY.fit(d, "x", **options) for d in (read, written())))
    ours, theirs = (
        planning.case_control_allocation(
            "I(a1c >= 5.7)", frame, sampled_on="case", target="I(a1c >= 5.7)", mean=0.3, budget=300
        )
        for frame in (read, written())
    )
    assert_allclose(ours.variance, theirs.variance)


def test_a_characteristic_in_single_precision(tmp_path):
    data = written().assign(grade=lambda d: d["grade"] / 10).rename(columns={"case": "status"})
    read = stata_singles(data, tmp_path / "file").rename(columns={"status": "case"})
    options = {"second_stage": "er + I(grade > 0.2)"}
    expected = PCL.fit(data.rename(columns={"status": "case"}), "x", **options)
    pd.testing.assert_frame_equal(
        PCL.fit(read, "x", **options).subtype_effects(), expected.subtype_effects()
    )


@pytest.mark.parametrize(
    "term", ["I(a == 1)", "a.isin([1])", "a.map({1: 1, 0: 0})", "I(a.fillna('No') != 0)"]
)
def test_labels_compared_with_codes(family, tmp_path, term):
    read = stata_labels(written().rename(columns={"case": "status"}), tmp_path / "file")
    with pytest.raises(InputError, match=r"'a' holds the labels 'No', 'Yes'.*convert_categoricals"):
        family.build(read.rename(columns={"status": "case"}), term)
    codes = pd.read_stata(tmp_path / "file", convert_categoricals=False)
    family.build(codes.rename(columns={"status": "case"}), "I(a == 1)")


def test_codes_compared_with_labels(data):
    with pytest.raises(InputError, match="'a' holds numbers, so it never equals the text '1'"):
        RRBinary.from_formula("I(a == '1') ~ x", data, device=devices.Direct())
    with pytest.warns(UserWarning, match="'group' never equals 'nord'"):
        RRBinary.from_formula("I(group == 'nord') ~ x", data, device=devices.Direct())
    data["er"] = data["er"].map({0: "negative", 1: "positive"})
    with pytest.raises(InputError, match="'er' holds the labels"):
        PCL.build(data, second_stage="I(er == 1)")


@pytest.mark.parametrize("term", ["I(group == b'west')", "I(group.str.decode('ascii') == 'west')"])
def test_a_formula_may_still_treat_bytes_as_bytes(data, term):
    encoded = data.assign(group=[text.encode() for text in data["group"]])
    BINARY.assert_same(BINARY.fit(encoded, term), BINARY.fit(data, "I(group == 'west')"))


def test_keys_may_be_taken_from_the_column(data):
    data["dose"] = (data["stratum"] / 10).astype("float32")
    device = dict.fromkeys(data["dose"].unique().tolist(), BINARY.options["device"])
    BINARY.assert_same(BINARY.fit(data, device=device, device_by="dose"), BINARY.fit(data))


@pytest.mark.parametrize("contrast", ["Treatment(2)", "Treatment('2')", "Sum(2)"])
def test_a_reference_among_codes_held_as_text(family, data, contrast):
    results = family.fit(data.astype({"stratum": str}), f"C(stratum, {contrast})")
    expected = family.fit(data, f"C(stratum, {contrast.replace(chr(39), '')})")
    family.assert_same(results, expected)


def test_polars_types_need_no_pyarrow():
    pytest.importorskip("polars")
    code = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, rrstats
data = pl.DataFrame({
    "y": [False, True, True, True, True, False, None, True],
    "text": [*"aabbbbb", None], "n": [1, 1, 1, 1, 1, 1, None, 1], "other": [[1]] * 8,
}).with_columns(
    enum=pl.col("text").cast(pl.Enum(["b", "a"])), category=pl.col("text").cast(pl.Categorical)
)
for term in ["text", "category", "enum"]:
    model = rrstats.RRBinary.from_formula(
        f"y ~ {term}", data.lazy(), device=rrstats.devices.Direct(), freq_weights=data["n"]
    )
    print(model.fit().params.iloc[1])
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert_allclose(np.array(printed.split(), float), np.log(3) * np.array([1, 1, -1]))


def test_cutoffs_in_single_precision_match_the_column():
    level = np.float32([5.5, 5.6, 5.7, 5.7, 5.8, 5.9])
    frame = pd.DataFrame({"a1c": level, "sex": list("FMFMFM")})
    edges, limit = np.float32([0, 5.7, 9]), pd.Series(np.float32([5.7, 5.6]), ["F", "M"])
    for term, expected in {
        "pd.cut(a1c, edges, labels=False)": pd.cut(level, edges, labels=False),
        "I(a1c > sex.map(limit))": level > frame["sex"].map(limit),
        "I(a1c > sex.map(limit.to_dict()))": level > frame["sex"].map(limit),
    }.items():
        model = RRBinary.from_formula(f"{term} ~ 1", frame, device=devices.Direct())
        assert_allclose(model.endog, expected)


def test_the_first_releases_cutoffs_and_bytes_still_predict():
    frame = pd.DataFrame({"a": np.float32([5.5, 5.6, 5.7]), "s": ["é".encode(), b"a", b"a"]})
    with open(FOLDER / "single-precision-and-bytes.pickle", "rb") as file:
        results = pickle.load(file)
    matrix = np.array([[1, 0, 1], [1, 0, 0], [1, 1, 0]])
    assert list(results.params.index)[1] == "I(a > a.median())[T.True]"
    assert_allclose(results.predict(frame), results.predict(matrix, transform=False))
