import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

from rrstats import BoundaryWarning, InputError, LogicalOrPrevalence, RRCrossed, planning, plots
from tests.plots.drawn import labels, marks, notes


def test_with_nothing_missing_the_profile_is_the_binomial_likelihood():
    fit = LogicalOrPrevalence([[0, 0], [0, 1], [1, 0], [1, 1]], freq_weights=[30, 4, 3, 3]).fit()
    ax = Figure().subplots()
    assert plots.profile(fit.profile(alpha=0.1), ax) is ax.figure
    heights = {"90%": np.exp(-stats.chi2.ppf(0.9, 1) / 2), "1/8": 1 / 8, "1/16": 1 / 16}
    for name in ["curve", *heights]:
        x, y = marks(ax, name).T
        assert_allclose(y, stats.binom.pmf(10, 40, x) / stats.binom.pmf(10, 40, 0.25), atol=1e-6)
        assert name == "curve" or y.tolist() == pytest.approx([heights[name]] * 2)
    limits = fit.prevalence(alpha=0.1).loc["all", ["ci_lower", "ci_upper"]]
    assert_allclose(marks(ax, "90%")[:, 0], limits)


def test_a_profile_on_the_edge_starts_at_zero():
    with pytest.warns(BoundaryWarning):
        fit = LogicalOrPrevalence(np.zeros((30, 2))).fit()
    (ax,) = plots.profile(fit).axes
    x, y = marks(ax, "curve").T
    assert ax.get_xlim()[0] == x[0] == 0
    assert_allclose(y, (1 - x) ** 30, atol=1e-6)


def test_efficiency_shows_each_tables_ratios():
    with pytest.warns(BoundaryWarning):
        edge = planning.relative_efficiency(0.2, 0.3, 0.2, 0.7, 0.7)
    tables = {"inside": planning.relative_efficiency(0.2, 0.3, 0.1, 0.7, 0.7), "edge": edge}
    (ax,) = plots.efficiency(tables).axes
    assert_allclose(marks(ax, "ratios")[:, 0], np.ravel([one["ratio"] for one in tables.values()]))
    assert labels(ax) == list(edge.index) and ax.get_xscale() == "log"
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(tables)
    undefined = np.flatnonzero(edge["ratio"].isna())
    assert notes(*plots.efficiency(edge).axes) == dict.fromkeys(undefined, "undefined")


def wang(budget, cost=1):
    cohort = planning.cohort_table(10_000, 0.17, (-1.4, 0.7))
    mean = special.expit(cohort.eval("-1 + 0.3 * exposure + 0.25 * case + exposure * case"))
    return planning.case_control_allocation(
        "exposure", cohort, "case", "exposure", mean, freq_weights="count", budget=budget, cost=cost
    )


def test_allocation_marks_the_figures_of_wangs_table_2_1():
    (ax,) = plots.allocation(wang(3000)).axes
    assert_allclose(marks(ax, "optimum"), [[2.6287, 0.009813]], rtol=5e-4)
    assert_allclose(marks(ax, "equal"), [[1, 0.011790]], rtol=1e-4)
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Controls per case")


def test_every_point_of_the_curve_costs_what_the_plan_does():
    plan = wang(9000, cost={0: 2, 1: 7})
    ratio, variance = marks(*plots.allocation(plan).axes, "curve").T
    cases = plan.cost / (2 * ratio + 7)
    expected = [plan.variance_at(sizes) for sizes in zip(ratio * cases, cases, strict=True)]
    assert_allclose(variance, expected)
    assert variance.min() == pytest.approx(plan.variance, rel=1e-4)
    assert ratio.min() < 1 < plan.ratio < ratio.max()


def test_the_curve_stops_where_the_cases_run_out():
    (ax,) = plots.allocation(wang(7000)).axes
    assert marks(ax, "curve")[0, 0] == pytest.approx(4795 / 2205)
    assert ax.get_legend_handles_labels()[1][1].startswith("Nearest to 1:1 (4,795 : 2,205)")
    assert len(marks(*plots.allocation(wang(20_000)).axes, "curve")) == 1


def test_a_stratum_that_is_taken_whole_ends_its_curve():
    plan = planning.stratified_allocation([27, 3, 24], n=49, sd=[3, 50, 1])
    (ax,) = plots.allocation(plan).axes
    assert ax.lines[0].get_xdata().max() == pytest.approx(27 / 22)


def test_a_plan_for_a_given_size_is_the_lowest_point_of_each_stratums_curve():
    sizes, sd = np.array([5000, 3000, 2000]), np.array([1, 2, 4])
    plan = planning.stratified_allocation(sizes, n=570, sd=sd, cost=[1, 9, 30])
    (ax,) = plots.allocation(plan).axes
    share = sizes * sd / (sizes @ sd)
    assert_allclose(marks(ax, "optimum")[:, 0], share / (1 - share))
    assert marks(ax, "curve")[:, 1].min() == pytest.approx((sizes @ sd / 10_000) ** 2 / 570)
    assert marks(ax, "equal")[0, 1] == pytest.approx(((sizes * sd / 10_000) ** 2).sum() / 190)


@pytest.mark.parametrize(
    ("draw", "given"),
    [
        (plots.profile, lambda: RRCrossed.from_counts(13, 14, 23, 25, p=0.7, t=0.7).fit()),
        (plots.efficiency, dict),
        (plots.efficiency, lambda: 0.2),
        (plots.allocation, lambda: {0: 10, 1: 10}),
        (plots.allocation, lambda: planning.stratified_allocation([50], n=10, sd=1)),
    ],
)
def test_the_wrong_object_is_refused(draw, given):
    with pytest.raises(InputError, match=f"^{draw.__name__} "):
        draw(given())
