"""Efficiencies, against the papers' tables and formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rrstats import BoundaryWarning, InputError, RRCrossed
from rrstats.planning import logical_efficiency, relative_efficiency

# Lee, Sedory and Singh, Table 9.1: pi_ab, pi_a, pi_b, and RE(1) to RE(6) in percent.
TABLE_9_1 = """
    0.1 0.2 0.2 1434.8 1221.2 1445.9 1298.1 367.6 527.1
    0.1 0.2 0.3 1466.1 1302.7 1529.9 1366.8 390.4 499.1
    0.1 0.2 0.4 1571.6 1509.4 1618.8 1529.1 424.7 487.8
    0.1 0.2 0.6 1991.7 1922.3 1904.6 1998.3 568.2 504.1
    0.1 0.2 0.7 2393.1 2030.6 2124.8 2350.4 743.5 533.9
    0.1 0.3 0.2 1466.1 1355.6 1494.4 1366.8 390.4 499.1
    0.1 0.3 0.3 1511.8 1483.8 1531.4 1486.2 424.7 464.0
    0.1 0.3 0.4 1661.5 1685.1 1607.0 1703.4 478.2 445.0
    0.1 0.3 0.5 1914.6 1813.7 1731.3 1979.6 568.2 437.5
    0.1 0.3 0.6 2333.5 1814.4 1907.8 2353.5 743.5 439.5
    0.1 0.4 0.2 1571.6 1523.7 1588.5 1529.1 424.7 487.8
    0.1 0.4 0.3 1661.5 1696.6 1619.5 1703.4 478.2 445.0
    0.1 0.4 0.4 1894.4 1841.4 1712.5 1981.9 568.2 419.9
    0.1 0.4 0.5 2313.1 1812.6 1869.2 2369.7 743.5 406.3
    0.1 0.5 0.3 1914.6 1939.0 1793.9 1979.6 568.2 437.5
    0.1 0.5 0.4 2313.1 1948.5 1926.6 2369.7 743.5 406.3
    0.1 0.6 0.2 1991.7 2032.9 1969.9 1998.3 568.2 504.1
    0.1 0.6 0.3 2333.5 2197.8 2076.5 2353.5 743.5 439.5
    0.1 0.7 0.2 2393.1 2456.3 2333.7 2350.4 743.5 533.9
    0.2 0.3 0.3 1369.3 1199.9 1258.2 1341.7 360.3 527.1
    0.2 0.3 0.4 1406.5 1300.0 1371.9 1388.9 389.4 499.1
    0.2 0.3 0.5 1492.1 1468.7 1497.1 1494.0 434.2 487.8
    0.2 0.3 0.6 1635.6 1659.4 1652.1 1644.3 507.9 489.5
    0.2 0.4 0.3 1406.5 1299.9 1353.8 1388.9 389.4 499.1
    0.2 0.4 0.4 1475.6 1436.8 1477.5 1463.5 434.2 464.0
    0.2 0.5 0.3 1492.1 1429.7 1466.9 1494.0 434.2 487.8
    0.2 0.6 0.3 1635.6 1610.3 1626.2 1644.3 507.9 489.5
    0.3 0.4 0.4 1322.6 1160.2 1175.6 1318.7 357.5 527.1
    0.3 0.4 0.5 1362.7 1271.9 1266.5 1370.1 395.0 499.1
    0.3 0.5 0.4 1362.7 1256.9 1275.4 1370.1 395.0 499.1
"""
COLUMNS = [
    "odds_ratio",
    "attributable_risk_b_given_a",
    "relative_risk_b_given_a",
    "correlation",
    "union",
    "difference",
]


def test_table_9_1():
    table = np.array(TABLE_9_1.split(), dtype=float).reshape(30, 9)
    for pi_ab, pi_a, pi_b, *printed in table:
        ratio = relative_efficiency(pi_a, pi_b, pi_ab, 0.7, 0.7)["ratio"]
        assert_allclose(100 * ratio[COLUMNS], printed, atol=0.06, rtol=0)


def test_the_regression_estimate_corrects_the_table():
    table = relative_efficiency(0.2, 0.2, 0.1, 0.7, 0.7)
    assert round(100 * table.loc["regression_estimate", "ratio"], 1) == 332.1
    # The printed 173.5 leaves out the variances of pi_a.
    assert round(100 * table["ratio"]["regression_estimate"] / table["ratio"]["pi_a"], 1) == 173.5
    assert_allclose(table.loc["pi_a", "var_simple"], 0.2 * 0.8 + 0.7 * 0.3 / 0.4**2)


def test_variances_are_those_of_the_analysis():
    results = RRCrossed.from_counts(220, 210, 250, 320, p=0.8, t=0.65).fit()
    measures = results.measures("moment")
    table = relative_efficiency(*measures["estimate"].head(3), 0.8, 0.65)
    errors = [*measures["std_err"], results.regression_estimate(0.3)["std_err"].iloc[0]]
    assert_allclose(table["var_crossed"] / 1000, np.square(errors))


def test_an_empty_cell_leaves_some_measures_undefined():
    with pytest.warns(BoundaryWarning, match="'a_only'.*'odds_ratio'"):
        table = relative_efficiency(0.1, 0.3, 0.1, 0.7, 0.7)
    assert table.loc["odds_ratio"].isna().all() and table.loc["union", "ratio"] > 1


@pytest.mark.parametrize("seed", range(5))
def test_the_appendices_of_li_caffo_and_scharfstein(seed):
    pi, gamma = np.random.default_rng(seed).dirichlet(np.ones(4), 2).reshape(2, 2, 2)
    none, both, first, second = pi[0, 0], pi[1, 1], pi[1].sum(), pi[:, 1].sum()
    complete, seen_first, seen_second = gamma[1, 1], gamma[1].sum(), gamma[:, 1].sum()
    extra = gamma[1, 0] * first + gamma[0, 1] * second
    bias = none * extra / (complete + extra)
    moment = (
        (first - 2 * both) * (1 - first) / seen_first
        + (second - 2 * both) * (1 - second) / seen_second
        + both * (1 - both) / complete
        + 2 * complete * (both - first * second) / (seen_first * seen_second)
    )
    information = complete * (np.diag(1 / pi.ravel()[1:]) + 1 / none)
    for has, share, alone in [([0, 1, 1], first, gamma[1, 0]), ([1, 0, 1], second, gamma[0, 1])]:
        information += alone * np.outer(has, has) / (share * (1 - share))
    expected = {
        "mle": [0, np.linalg.inv(information).sum()],
        "moment": [0, moment],
        "complete_case": [0, none * (1 - none) / complete],
        "all_available": [bias, (none - bias) * (1 - none + bias) / (complete + extra)],
    }
    table = logical_efficiency(pi, gamma)
    assert table.index.tolist() == list(expected)
    assert_allclose(table, list(expected.values()), rtol=1e-7)


@pytest.mark.parametrize(
    "cells", [[[0.5, 0], [0.2, 0.3]], [[0, 0.5], [0.2, 0.3]], [[1, 0], [0, 0]]]
)
def test_empty_cells_are_a_limit(cells):
    observed = [[0.1, 0.3], [0.2, 0.4]]
    nearby = logical_efficiency(np.multiply(cells, 1 - 4e-8) + 1e-8, observed)
    assert_allclose(logical_efficiency(cells, observed), nearby, atol=1e-5)


def test_with_nothing_missing_the_estimators_agree():
    table = logical_efficiency([[0.4, 0.1], [0.2, 0.3]], [[0, 0], [0, 1]])
    assert_allclose(table, [[0, 0.24]] * 4)


@pytest.mark.parametrize(
    ("function", "given", "message"),
    [
        (relative_efficiency, (0.2, 0.3, 0.25, 0.7, 0.7), "impossible.*'a_only'.* 0 and 0.2"),
        (relative_efficiency, (0.8, 0.7, 0.1, 0.7, 0.7), "impossible.*'neither'"),
        (relative_efficiency, (20, 30, 10, 0.7, 0.7), "not a percentage"),
        (relative_efficiency, (0.2, 0.3, 0.1, 0.5, 0.7), "no information"),
        (relative_efficiency, (0.2, 0.3, 0.1, 0.3, 0.7), "no information"),
        (logical_efficiency, (np.eye(2), np.eye(2) / 2), "cells are impossible"),
        (logical_efficiency, (np.eye(2) / 2, [[1, -1], [0.5, 0.5]]), "observed are impossible"),
        (logical_efficiency, ([0.25] * 4, np.eye(2) / 2), "2x2"),
        (logical_efficiency, (np.eye(2) / 2, [[0, 0.5], [0.5, 0]]), "nobody has both"),
    ],
)
def test_bad_input(function, given, message):
    with pytest.raises(InputError, match=message):
        function(*given)
