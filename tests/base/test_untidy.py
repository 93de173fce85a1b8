"""Text that should be numbers, levels spelt in several ways, and files that were read wrongly."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rrstats import InputError, LogicalOrPrevalence, RRBinary, devices
from rrstats.base.reading import columns
from tests.studies import BINARY, LOGICAL, PCL


def numbers(values):
    return columns.numbers(pd.Series(values, dtype=object), "It")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1,5", "2", "-0,25", ",5", "."], [1.5, 2, -0.25, 0.5, np.nan]),
        (["1,500", "2,25"], [1.5, 2.25]),
        (["0,125", "1,500"], [0.125, 1.5]),
        (["1234,567", "1,5e-3"], [1234.567, 0.0015]),
        (["1,500", "1,200,000"], [1500, 1.2e6]),
        (["1,500", "2,000.5", "3.25"], [1500, 2000.5, 3.25]),
        (["1.500", "2.000,5"], [1500, 2000.5]),
        (["1 500", "12\N{NARROW NO-BREAK SPACE}000,5"], [1500, 12000.5]),
        (["1'500.5", "2"], [1500.5, 2]),
        (["\N{MINUS SIGN}1.5", " 2 ", "1e\N{MINUS SIGN}2"], [-1.5, 2, 0.01]),
        (["\N{FULLWIDTH DIGIT ONE}\N{FULLWIDTH FULL STOP}\N{FULLWIDTH DIGIT FIVE}"], [1.5]),
        ([1.25, "2,5", 3], [1.25, 2.5, 3]),
    ],
)
def test_numbers_that_can_be_read_one_way(written, meant):
    assert_array_equal(numbers(written), meant)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["1,500", "980"], "'1,500', where ',' could mark decimals or thousands"),
        (["1,500", "2.5"], "'1,500', where ','"),
        (["1.500", "2,5"], "'1.500', where '.'"),
        (["1.25", "2.5", "1,5"], "has '1,5'"),
        (["1,2,3", "2"], "has '1,2,3'"),
        (["12,34.5", "2"], "has '12,34.5'"),
        (["1 5", "2"], "has '1 5'"),
        (["10\N{SUPERSCRIPT TWO}", "2"], "has '10"),
        (["<5", "5%", "1_0", "-", "7"], "has '-', '1_0', '5%', '<5'"),
    ],
)
def test_numbers_that_cannot(written, message):
    with pytest.raises(InputError, match=message):
        numbers(written)


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", " .", "'.", "_,"]),
)
def test_no_style_of_writing_is_misread(digits, decimals, marks):
    meant = np.array(digits) / 10**decimals
    style = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    written = [f"{value:,.{decimals}f}".translate(style) for value in meant]
    try:
        read = numbers(written)
    except InputError as error:
        assert "could mark decimals or thousands" in str(error)
    else:
        # 1.500 with nothing to say otherwise is what it is to Python and to pandas.
        as_python_reads = marks == ".," and not decimals and np.abs(meant).max() < 1e6
        assert_allclose(read, list(map(float, written)) if as_python_reads else meant)


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.integers(-4, 4) | st.sampled_from([np.nan, 0.5, np.inf, 1e-20, 1e7]), max_size=30),
    st.sampled_from([None, np.float32]),
)
def test_counting_levels_equals_hashing_them(values, dtype):
    values = np.array(values, dtype=dtype)
    codes, levels = columns.factorize_numbers(values)
    expected = pd.factorize(values, sort=True)
    assert codes.tolist() == expected[0].tolist() and levels == expected[1].tolist()


def respelt(column, spell):
    return column.astype(object).mask(column.index % 2 == 0, column.map(spell, na_action="ignore"))


@pytest.mark.parametrize("right", ["group", "C(group, Treatment('west'))", "I(group == 'north')"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_padding_makes_no_level(data, right, dtype):
    untidy = data.assign(group=respelt(data["group"], "{} \0".format).astype(dtype))
    results, expected = BINARY.fit(untidy, right), BINARY.fit(data, right)
    assert_allclose(results.params[expected.params.index], expected.params)
    assert_allclose(expected.predict(untidy), results.predict(data))


def test_padding_that_the_caller_names_is_respected(data):
    padded = data.assign(group=data["group"] + " ")
    wanted = ["west "]  # noqa: F841
    expected = BINARY.fit(data, "I(group == 'west')").params
    for right in ("I(group == 'west ')", "group.isin(wanted)"):
        results = RRBinary.from_formula(f"answer ~ {right}", padded, **BINARY.options).fit()
        assert_allclose(results.params, expected)


def test_padding_in_a_comparison_on_the_left(data):
    data["drug"] = data["b"].map({1: " some", 0: " none"})
    results = LogicalOrPrevalence.from_formula('a + I(drug == "some") ~ x', data).fit()
    LOGICAL.assert_same(results, LOGICAL.fit(data, "x"))


def test_accents_and_padding_in_names_and_levels(data):
    data["group"] = data["group"].replace({"west": "Zürich"})
    apart = respelt(data["group"], lambda text: unicodedata.normalize("NFD", text))
    names = {"x": unicodedata.normalize("NFD", "âge "), "answer": "\ufeffanswer", "weight": "µg"}
    untidy = data.assign(group=apart).rename(columns=names)
    results, expected = (
        BINARY.fit(untidy, "âge + µg + group"),
        BINARY.fit(data, "x + weight + group"),
    )
    BINARY.assert_same(results, expected)
    assert_allclose(results.predict(untidy), expected.predict(data))


def test_padded_characteristics_and_design_labels(data):
    words = data.assign(er=data["er"].map({0: "neg", 1: "pos"}))
    untidy = words.assign(er=respelt(words["er"], " {}".format), grade=respelt(data["grade"], str))
    results, expected = PCL.fit(untidy), PCL.fit(words)
    pd.testing.assert_series_equal(results.params, expected.params)
    sizes = {"north": 900, "south": 2000, "west": 700}
    options = {"strata": "group", "device_by": "group"}
    padded = data.assign(group=respelt(data["group"], "{} ".format))
    ours, theirs = (
        BINARY.fit(
            frame,
            "x",
            population_sizes={name + pad: size for name, size in sizes.items()},
            device={name + pad: devices.Forced(0.1, 0.1) for name in sizes},
            **options,
        )
        for frame, pad in [(padded, " "), (data, "")]
    )
    BINARY.assert_same(ours, theirs)


@pytest.mark.parametrize("spell", [str.title, "{}.".format])
def test_levels_that_differ_in_case_are_never_silent(data, spell):
    untidy = data.assign(group=respelt(data["group"], spell))
    for right, options in [("group", {}), ("I(group == 'west')", {}), ("x", {"strata": "group"})]:
        with pytest.warns(UserWarning, match="spellings .*'north'.*letter case"):
            BINARY.build(untidy, right, **options)
    with pytest.raises(InputError, match="differ only in letter case"):
        PCL.build(untidy.assign(er=untidy["group"].where(data["case"] == 1)), "x")
    with pytest.raises(InputError, match=f"'{spell('west')}', which the model's levels lack"):
        BINARY.fit(data).predict({"x": [0], "group": [spell("west")]})
    with pytest.warns(UserWarning, match="letter case"):
        BINARY.fit(data, "I(group == 'west')").predict({"group": [spell("west")]})


def test_genotypes_are_three_levels(data):
    genotype = data["group"].map({"north": "AA", "south": "Aa", "west": "aa"})
    declared = data.assign(group=pd.Categorical(genotype, ordered=True))
    BINARY.assert_same(BINARY.fit(declared), BINARY.fit(data))


def test_codes_held_as_numbers_and_as_text_are_one_level(data):
    untidy = data.assign(stratum=respelt(data["stratum"], str))
    results, expected = BINARY.fit(untidy, "C(stratum)"), BINARY.fit(data, "C(stratum)")
    pd.testing.assert_series_equal(results.params, expected.params)
    for new in (untidy, data.astype({"stratum": float}), data.astype({"stratum": str})):
        assert_allclose(results.predict(new), expected.predict())
        assert_allclose(expected.predict(new), expected.predict())


def test_new_numbers_held_as_text(data):
    results = BINARY.fit(data, "x")
    expected = results.predict({"x": [1.5, -2, np.nan]})
    assert_allclose(results.predict({"x": ["1,5", "\N{MINUS SIGN}2", "n/a"]}), expected)
    for bad, message in [("1,500", "decimals or thousands"), ("<5", "must hold numbers")]:
        with pytest.raises(InputError, match=message):
            results.predict({"x": [bad]})


def test_points_that_mark_thousands_do_so_in_a_subset_and_in_new_rows(data):
    data["x"] = (5000 + 1000 * data["x"]).round().mask(data.index == 0, 1.2e6)
    written = data.assign(x=data["x"].map("{:,.0f}".format).str.replace(",", "."))
    results, expected = (BINARY.fit(frame, "x", subset=data.index > 0) for frame in (written, data))
    BINARY.assert_same(results, expected)
    for new in ("4.500", "4500.0", 4500):
        assert_allclose(results.predict({"x": [new]}), expected.predict({"x": [4500]}))


def test_many_levels_that_start_with_a_number(data):
    data["x"] = (data["cluster"] * 4 + data["stratum"]).map("{} kg".format)
    with pytest.warns(UserWarning, match="48 levels, most of which start with a number"):
        BINARY.build(data, "x")
    assert len(BINARY.build(data, "C(x)").exog_names) == 48


def test_the_caller_may_convert_text_in_the_formula(data):
    untidy = data.assign(x=data["x"].map("<{!r}".format))
    BINARY.assert_same(BINARY.fit(untidy, "x.str[1:].astype(float)"), BINARY.fit(data, "x"))


def test_a_power_written_as_in_r_is_refused_everywhere(data):
    with pytest.raises(InputError, match="exclusive or"):
        PCL.build(data, second_stage="grade + I(grade^2)")
    with pytest.raises(InputError, match="exclusive or"):
        LogicalOrPrevalence.from_formula("a + I(count^2 > 3) ~ x", data)


def test_a_stata_measurement_with_a_labelled_code(data):
    data["age"] = (40 + data["cluster"]).mask(data.index < 3, 99)
    data.loc[5, "x"] = np.nan
    file = io.BytesIO()
    data[["answer", "age", "x"]].to_stata(file, value_labels={"age": {99: "refused"}})
    with pytest.warns(UserWarning, match="'age' is a categorical.*'refused'"):
        BINARY.build(pd.read_stata(io.BytesIO(file.getvalue())), "age")
    coded = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    BINARY.assert_same(BINARY.fit(coded, "x"), BINARY.fit(data, "x"))


def saved(data, above="", encoding="utf-8", **options):
    return (above + data.to_csv(index=False, **options)).encode(encoding)


@pytest.mark.parametrize(
    ("how", "read", "remedy"),
    [
        ({"encoding": "utf-8-sig"}, {}, None),
        ({"encoding": "utf-8-sig"}, {"encoding": "latin-1"}, {"encoding": "utf-8-sig"}),
        ({"encoding": "utf-16"}, {"encoding": "latin-1"}, {"encoding": "utf-16"}),
        ({}, {"encoding": "latin-1"}, {"encoding": "utf-8"}),
        ({"sep": ";"}, {}, {"sep": ";"}),
        ({"sep": "\t"}, {}, {"sep": "\t"}),
        ({}, {"sep": ";"}, {"sep": ","}),
        ({"sep": ";", "decimal": ","}, {}, {"sep": ";"}),
        ({"above": "Survey of 2020\n"}, {}, {"header": 1}),
        ({"above": "Survey of 2020,,\n\n,,\n"}, {}, {"header": 2}),
        ({"above": "Survey of 2020\n", "sep": ";"}, {}, {"header": 1, "sep": ";"}),
    ],
)
def test_the_error_says_how_to_read_the_file(data, how, read, remedy):
    data = data[["x", "answer", "weight"]].rename(columns={"weight": "âge"})[:200]
    file, expected = saved(data, **how), BINARY.fit(data, "x + âge")
    if remedy:
        wrong = pd.read_csv(io.BytesIO(file), **read)
        advice = " and ".join(f"{option}={value!r}" for option, value in remedy.items())
        for attempt in (lambda frame: BINARY.build(frame, "x + âge"), expected.predict):
            with pytest.raises(InputError, match=re.escape(advice)):
                attempt(wrong)
    right = pd.read_csv(io.BytesIO(file), **remedy or read)
    assert_allclose(BINARY.fit(right, "x + âge").params, expected.params)
    assert_allclose(expected.predict(right), expected.predict())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.set_index("x"), r"reset_index\(\)"),
        (lambda d: d.rename(columns=str.upper), "Did you mean 'ANSWER'"),
        (lambda d: d.rename(columns={"x": "x ", "weight": " x"}), "several columns called 'x'"),
        (lambda d: pd.DataFrame({"About this file": ["Made in 2020"]}), "sheet_name="),
    ],
)
def test_other_ways_to_lose_a_column(data, change, message):
    with pytest.raises(InputError, match=message):
        BINARY.build(change(data))


def test_a_categorical_of_numbers_stays_a_factor(data):
    doses = ["0", "0.5", "1", "1.5", "2", "2.5", "3", "4", "5", "7.5", "10"]
    data["dose"] = pd.Categorical.from_codes(data.index % 11, doses, ordered=True)
    assert BINARY.build(data, "dose").exog.shape[1] == 11
    with pytest.warns(UserWarning, match="fitted as a factor"):
        assert (
            BINARY.build(data.assign(dose=data["dose"].cat.as_unordered()), "dose").df_model == 10
        )


@pytest.mark.parametrize(
    "term",
    ["np.where(z.fillna(0), 1, 0)", "I(z.fillna(0) == True)", "z.fillna(False)", "I(w == 1)"],
)
@pytest.mark.filterwarnings("ignore:Downcasting")
def test_new_numbers_and_booleans_meet_fitted_objects(data, term):
    data["z"] = (data["x"] > 0).astype(object).mask(data.index < 9)
    data["w"] = pd.Series([1, "other", "more"] * 300)
    results = BINARY.fit(data, term)
    row = data.index[(data["z"] == 1) & (data["w"] == 1)][0]
    predicted = results.predict([{"z": True, "w": 1}, {"z": False, "w": 2}])
    assert_allclose(predicted[0], results.predict()[row])
    assert predicted[0] != predicted[1]


def test_a_named_index_shows_that_a_blank_row_is_a_person(data):
    people = data[["a", "b", "x"]].mask(pd.Series(data.index % 3 == 0), axis=0).rename_axis("id")
    indexed, plain = (LOGICAL.fit(frame, "1") for frame in (people, people.reset_index()))
    assert indexed.nobs == len(data) and indexed.prevalence_bounds() == plain.prevalence_bounds()


def test_commas_that_are_not_decimals(data):
    patterns = pd.Series(["3,3", "3,4", "4,3"] * 300).where(data["case"] == 1)
    model = PCL.build(data.assign(g=patterns), "x", characteristics=["g"], second_stage="g")
    assert model.data.param_names == ["x", "x:g[T.3,4]", "x:g[T.4,3]"]
    with pytest.raises(InputError, match="'1,2', which could be decimals or lists"):
        BINARY.build(data.assign(ticked=["1", "2", "1,2"] * 300), "ticked")


@pytest.mark.parametrize(
    "test",
    ["dx.isin(codes)", "np.isin(dx, codes)", "dx.eq('401')", "dx == codes[0]", "dx.map(flags)"],
)
def test_codes_stay_text_when_compared_with_text(data, test):
    data["dx"] = ["401", "250", "272"] * 300
    codes, flags = ["401"], {"401": 1, "250": 0, "272": 0}  # noqa: F841
    model = RRBinary.from_formula(f"I({test}) ~ 1", data, device=devices.Direct())
    assert_allclose(model.fit().prevalence()["estimate"], 1 / 3)
    model = RRBinary.from_formula(f"answer ~ I(1 * ({test}))", data, device=devices.Direct())
    assert_array_equal(model.exog[:, 1], data["dx"] == "401")


@pytest.mark.parametrize("right", ["province", "C(province)", "C(np.digitize(x, [0]))"])
def test_levels_are_named_as_patsy_names_them(data, right):
    data["province"] = ["Krabi", "Nan", "Phrae"] * 300
    expected = patsy.dmatrix(right, data, NA_action=patsy.NAAction(NA_types=[]))
    results = BINARY.fit(data, right)
    assert list(results.params.index) == expected.design_info.column_names
    assert_allclose(results.predict(data[:3]), results.predict()[:3])


def test_new_rows_of_the_wrong_length(data):
    with pytest.raises(InputError, match="3 columns, but the model has"):
        BINARY.fit(data, "x").predict([1, 2, 3])
