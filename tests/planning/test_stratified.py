"""Stratified allocation, against R's optimall, exhaustive search and the papers' formulas."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rrstats import InputError, devices
from rrstats.planning import stratified_allocation
from rrstats.planning.optimum import Problem
from tests import shared


def small_problems(count):
    """Populations and deviations, with ties and zeros; every allocation; and its variance."""
    rng = np.random.default_rng(4)
    for _ in range(count):
        sizes = rng.integers(2, 13, rng.integers(1, 5))
        sd = rng.lognormal(0, 1, len(sizes))
        sd = np.round(sd) if rng.random() < 0.4 else sd
        every = np.array(list(itertools.product(*(range(2, size + 1) for size in sizes))))
        yield rng, sizes, sd, every, ((sizes * sd / sizes.sum()) ** 2 / every).sum(axis=1)


def test_reference():
    for case in shared.reference("secondary", "integer_allocation")["cases"]:
        found = stratified_allocation(case["sizes"], case["n"], case["sd"])
        assert found.sizes.tolist() == case["allocation"]


def test_no_allocation_of_the_same_n_is_better():
    for rng, sizes, sd, every, variances in small_problems(250):
        n = rng.integers(2 * len(sizes), sizes.sum() + 1)
        found = stratified_allocation(sizes, n, sd, cost=rng.uniform(1, 9, len(sizes)))
        assert found.sizes.sum() == n and found.sizes.between(2, sizes).all()
        assert_allclose(found.variance, variances[every.sum(axis=1) == n].min(), rtol=1e-12)


def test_no_allocation_within_the_budget_is_better():
    for rng, sizes, sd, every, variances in small_problems(250):
        cost = rng.lognormal(0, 1, len(sizes))
        cost = np.ceil(cost) if rng.random() < 0.5 else cost
        budget = np.ceil(rng.uniform(2 * cost.sum(), sizes @ cost + 1))
        found = stratified_allocation(sizes, sd=sd, budget=budget, cost=cost)
        assert found.cost == found.sizes.to_numpy() @ cost <= budget
        assert found.sizes.between(2, sizes).all()
        assert_allclose(found.variance, variances[every @ cost <= budget].min(), rtol=1e-12)


def test_no_allocation_with_the_variance_is_cheaper():
    for rng, sizes, sd, every, variances in small_problems(100):
        cost, goal = rng.lognormal(0, 1, len(sizes)), rng.choice(variances) * (1 + 1e-9)
        problem = Problem((sizes * sd / sizes.sum()) ** 2, 0, cost, sizes.astype(float))
        assert_allclose(problem.for_variance(goal) @ cost, (every @ cost)[variances <= goal].min())


@pytest.mark.parametrize("cost", [(1, 1000), (3.7, 1.1), (900.5, 0.3)])
def test_two_large_strata_are_exact(cost):
    for budget in (25_900, 100_499, 333_333):
        found = stratified_allocation([10**6, 10**6], sd=[2, 3], budget=budget, cost=cost)
        first = np.arange(2, (budget - 2 * cost[1]) // cost[0] + 1)
        second = np.floor((budget - first * cost[0]) / cost[1] + 1e-9)
        assert_allclose(found.variance, (1 / first + 2.25 / second).min(), rtol=1e-12)


def test_a_large_problem_meets_the_continuous_bound():
    rng = np.random.default_rng(0)
    sizes, sd, cost = rng.integers(10**6, 10**7, 40), rng.uniform(1, 3, 40), rng.uniform(1, 20, 40)
    found = stratified_allocation(sizes, sd=sd, budget=10**6, cost=cost)
    bound = (sizes * sd / sizes.sum() @ np.sqrt(cost)) ** 2 / 10**6
    assert found.cost <= 10**6 and bound <= found.variance < bound * (1 + 1e-6)


def test_decimal_prices_and_a_stratum_of_one():
    found = stratified_allocation([50, 1], sd=1, budget=0.7, cost=0.1)
    assert found.sizes.tolist() == [6, 1] and found.cost == 0.7


def test_values_follow_their_labels():
    sizes = pd.Series({"town": 900, "farm": 100})
    found = stratified_allocation(sizes, 60, {"farm": 3, "town": 1})
    assert found.sizes.to_dict() == {"town": 45, "farm": 15}
    assert found.variance_at(found.sizes.iloc[::-1]) == found.variance
    text = " ".join(str(found.summary()).split())
    assert "town 900 1 45 30 54" in text and "20.0% below that of 1:1" in text


def test_the_mixed_design_of_usman_and_abdulazeez():
    sizes, pi, p, first = np.array([1285, 2020, 435]), np.array([0.15, 0.2, 0.05]), 0.7, 0.45
    forced, warner = devices.Forced(yes=1 - p, no=0), devices.equal_protection(p)
    design = [(first, forced), (1 - first, (warner, warner))]
    found = stratified_allocation(sizes, 550, prevalence=pi, device=design)
    # Equation 22, but for its first term: two answers from one person share one trait.
    unit = pi * (1 - pi) + first * (1 - pi) * (1 - p) / p + (1 - first) * (1 - p) / (2 * p**2)
    share = sizes / sizes.sum()
    assert_allclose(found.variance, share**2 @ (unit / found.sizes))
    assert_allclose(found.sizes, 550 * share * unit**0.5 / (share @ unit**0.5), atol=1)
    each = stratified_allocation(sizes, 550, prevalence=pi, device=dict.fromkeys(range(3), design))
    assert each.variance == found.variance


def test_the_finite_population_correction_spares_the_device():
    rng, device, trait = np.random.default_rng(2), devices.Warner(0.9), np.arange(40) < 12
    drawn = rng.permuted(np.tile(trait, (20_000, 1)), axis=1)[:, :30]
    scores = (device.randomize(drawn, rng) - 0.1) / 0.8
    found = stratified_allocation([40], 30, prevalence=0.3, device=device, fpc=True)
    assert_allclose(found.variance, scores.mean(axis=1).var(), rtol=0.03)
    assert stratified_allocation([40, 9], 49, prevalence=0.3, fpc=True).variance < 1e-17


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": None}, "n or budget: neither"),
        ({"budget": 10}, "n or budget: both"),
        ({"prevalence": 0.1}, "sd or prevalence: both"),
        ({"n": 3}, "two people per stratum"),
        ({"n": None, "budget": 19, "cost": 5}, "two people per stratum.* at least 20"),
        ({"n": 151}, "more than the strata hold"),
        ({"n": 10.5}, "whole number"),
        ({"sd": [1, -1]}, "sd is -1 for the stratum 1"),
        ({"sd": [1, np.nan]}, "sd is nan"),
        ({"sd": [1, 2, 3]}, "3 values, but there are 2 strata"),
        ({"sd": "wide"}, "Give a number"),
        ({"sizes": [0.4, 0.6]}, "not shares"),
        ({"sizes": 100}, "dict or a list"),
        ({"fpc": [100, 50]}, "True or False"),
        ({"device": devices.Direct()}, "Give prevalence"),
        ({"sd": None, "prevalence": [10, 20]}, "not a percentage"),
        ({"sd": None, "prevalence": 0.1, "device": [(0.5, devices.Direct())]}, "sum to 0.5"),
        ({"sd": None, "prevalence": 0.1, "device": [devices.Direct()] * 2}, "share, device"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        stratified_allocation(**{"sizes": [100, 50], "n": 10, "sd": [1, 2]} | options)


def test_a_plan_of_fixed_size_says_when_the_same_money_buys_more():
    plan = stratified_allocation([900, 100], n=60, sd=[1, 3], cost=[1, 10])
    # Its cost of 195 would buy 95 and 10.
    gain = 1 - (0.81 / 95 + 0.09 / 10) / (0.81 / 45 + 0.09 / 15)
    text = " ".join(str(plan.summary()).split())
    assert f"proportional sampling has a variance {gain:.1%} lower. Give budget" in text
