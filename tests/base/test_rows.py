"""Which rows are fitted, and how per-row options follow them."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from rrstats import InputError, LogicalOrPrevalence
from tests.studies import LOGICAL, PROPORTIONS


def test_frequency_weights_equal_the_expanded_rows(family, data):
    expanded = data.loc[data.index.repeat(data["count"])]
    family.assert_same(family.fit(data, freq_weights="count"), family.fit(expanded))


@pytest.mark.parametrize("family", PROPORTIONS, ids=str)
def test_frequency_weights_without_covariates(family, data):
    expanded = data.loc[data.index.repeat(data["count"])]
    family.assert_same(family.fit(data, "1", freq_weights="count"), family.fit(expanded, "1"))


def test_row_order_changes_nothing(family, data):
    shuffled = data.sample(frac=1, random_state=1)
    ours, theirs = family.fit(shuffled), family.fit(data)
    family.assert_same(ours, theirs)
    assert_allclose(ours.predict().sort_index(), theirs.predict(), atol=1e-9)


def test_arrays_equal_formulas(family, data):
    options = dict(family.options)
    if "characteristics" in options:
        options["characteristics"] = data[options["characteristics"]].to_numpy()
    exog = patsy.dmatrix("x + group", data, return_type="dataframe")
    expected = family.fit(data)
    for endog, design in [(data[family.outcome], exog), (data[family.outcome].values, exog.values)]:
        results = family.model(endog, design, **options).fit()
        assert_allclose(results.params, expected.params, atol=1e-9)
        assert_allclose(results.bse, expected.bse, atol=1e-9)
        assert_allclose(results.predict(design[:5]), expected.predict(data[:5]), atol=1e-9)


def test_options_follow_the_index_subset_and_dropped_rows(family, data):
    data.index = data.index[::-1] * 3
    data.loc[data.index[::11], "x"] = np.nan
    subset = data["stratum"] > 0
    expected = family.fit(data[subset].dropna(subset="x"), freq_weights="count")
    for weights in ("count", data["count"].sort_index(), data["count"].to_numpy()):
        for rows in (subset.sort_index(), subset.to_numpy(), data.index[subset]):
            family.assert_same(family.fit(data, subset=rows, freq_weights=weights), expected)


def test_dropped_rows_are_counted_and_go_before_stateful_transforms(family, data):
    data.loc[:6, "x"] = np.nan
    data.loc[5:9, "group"] = None
    results = family.fit(data, "center(x) + group")
    family.assert_same(results, family.fit(data[10:], "center(x) + group"))
    assert "10 (7 with missing x, 3 with missing group)" in str(results.summary())
    with pytest.raises(InputError, match=r"x is missing in 7 rows.*missing='drop'"):
        family.build(data, missing="raise")


def test_a_term_that_makes_its_own_gaps(data):
    def known(values):
        return values.where(values < 2)

    model = LogicalOrPrevalence.from_formula("a + b ~ known(x)", data)
    assert f"{(data['x'] >= 2).sum()} with missing known(x)" in str(model.fit().summary())
    LOGICAL.assert_same(model.fit(), LOGICAL.fit(data[data["x"] < 2], "x"))


def test_a_term_that_fills_gaps_keeps_its_rows(data):
    data.loc[:40, "x"] = np.nan
    assert LOGICAL.build(data, "x.fillna(0) + x.isna()").nobs == len(data)


def test_the_callers_own_arrays_follow_dropped_rows(data):
    outside = data["weight"].to_numpy()
    data.loc[:6, "x"] = np.nan
    results = LogicalOrPrevalence.from_formula("a + b ~ x + outside", data).fit()
    LOGICAL.assert_same(results, LOGICAL.fit(data.assign(outside=outside), "x + outside"))


def test_the_callers_data_is_never_changed(family, data):
    data.loc[:6, "x"] = np.nan
    before = data.copy()
    results = family.fit(data, freq_weights="count")
    predicted = results.predict()
    results.summary()
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "x"] = 0.0
    assert results.predict().equals(predicted)


def test_read_only_arrays(data):
    endog, exog = data[["a", "b"]].to_numpy(), np.column_stack([np.ones(len(data)), data["x"]])
    endog.flags.writeable = exog.flags.writeable = False
    results = LogicalOrPrevalence(endog, exog).fit()
    assert list(results.params.index[:2]) == ["const", "x1"]
    LOGICAL.assert_same(results, LOGICAL.fit(data, "x"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d[:0], {}, "empty"),
        (lambda d: d.assign(x=np.nan), {}, "No rows are left.*missing x"),
        (lambda d: d.assign(x=d["x"].mask(d.index == 3, np.inf)), {}, "'x' is infinite in 1 row"),
        (lambda d: d.assign(x=2.0), {}, "'x' is .*collinear"),
        (lambda d: d.assign(x=0.0), {}, "'x' is .*collinear"),
        (lambda d: d.assign(x=3.0 * (d["group"] == "west")), {}, "'x' is collinear with .*west"),
        (lambda d: d.assign(group="north"), {}, "'group' has one level"),
        (lambda d: d.drop(columns="group"), {}, "'group', which is neither"),
        (lambda d: d.assign(count=-1), {"freq_weights": "count"}, "'count'.*negative"),
        (lambda d: d, {"freq_weights": "weight"}, "whole numbers.*weights="),
        (lambda d: d, {"freq_weights": "cuont"}, "Did you mean 'count'"),
        (lambda d: d, {"freq_weights": np.ones(5)}, "has 5 rows"),
        (lambda d: d, {"freq_weights": pd.Series(1, index=["p", "q"])}, "shares no label"),
        (lambda d: d, {"wieghts": "weight"}, "no option 'wieghts'.*'weights'"),
        (lambda d: d, {"missing": "none"}, "missing cannot be"),
        (lambda d: d, {"subset": np.zeros(900, bool)}, "no rows"),
        (lambda d: d, {"subset": np.arange(900) % 2}, "True and False"),
    ],
)
def test_bad_input(family, data, change, options, message):
    with pytest.raises(InputError, match=message):
        family.build(change(data), **options)
