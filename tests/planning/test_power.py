"""Power, against R's rr, statsmodels and the exact binomial."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import normal_power_het

from rrstats import InputError, devices
from rrstats.planning import solve_power
from tests import shared

WARNER = devices.Warner(0.75)


def test_reference():
    named = {"forced: yes 1/6, no 1/6": devices.Forced(1 / 6, 1 / 6), "Warner 0.75": WARNER}
    for case in shared.reference("randomized", "power")["cases"]:
        # The round power is the input, and its sample size the answer.
        expected = case.pop("nobs" if case["power"] == 0.8 else "power")
        assert_allclose(solve_power(named[case.pop("device")], **case), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("alternative", "prevalence"), [("two-sided", 0.1), ("larger", 0.3), ("smaller", 0.1)]
)
def test_against_statsmodels(alternative, prevalence):
    yes, null = 0.25 + prevalence / 2, 0.35
    spreads = {"std_null": (null * (1 - null)) ** 0.5, "std_alternative": (yes * (1 - yes)) ** 0.5}
    sizes, test = np.array([10, 300, 2000]), {"alpha": 0.1, "alternative": alternative}
    expected = normal_power_het(yes - null, sizes, **spreads, **test)
    assert_allclose(solve_power(WARNER, prevalence, 0.2, sizes, **test), expected)
    nobs = solve_power(WARNER, prevalence, 0.2, power=0.85, **test)
    short, enough = solve_power(WARNER, prevalence, 0.2, [nobs - 1, nobs], **test)
    assert isinstance(nobs, int) and short < 0.85 <= enough


def test_two_answers_against_their_exact_distribution():
    def yeses(prevalence):
        """The chance of each total among 2,000 people who answer twice."""
        one = [prevalence, 1 - prevalence] @ stats.binom.pmf([0, 1, 2], 2, [[0.75], [0.25]])
        return np.polynomial.polynomial.polypow(one, 2000, maxpower=None)

    rejected = np.cumsum(yeses(0.2)) > 0.95
    level, power = (yeses(prevalence)[rejected].sum() for prevalence in (0.2, 0.24))
    found = solve_power((WARNER, WARNER), 0.24, 0.2, 2000, alpha=level, alternative="larger")
    assert_allclose(found, power, atol=0.002)


def test_a_null_without_randomness_is_exact():
    device = devices.Forced(yes=0, no=0.5)
    assert_allclose(solve_power(device, 0.02, 0, 50), stats.binom.sf(0, 50, 0.01))
    assert solve_power(devices.Direct(), 0.99, 1, power=0.95) == 299
    assert solve_power(device, 0.02, 0, 50, alternative="smaller") == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"power": None}, "nobs or power: neither"),
        ({"nobs": 10}, "nobs or power: both"),
        ({"power": None, "nobs": 0}, "nobs is 0"),
        ({"power": 1}, "below 1"),
        ({"prevalence": 20}, "not a percentage"),
        ({"prevalence": 0.1}, "must differ"),
        ({"alternative": "smaller"}, "on a side that"),
        ({"alternative": "greater"}, "'larger'"),
        ({"device": 0.7}, "Give a device"),
        ({"prevalence": [0.2, 0.3], "null": [0, 0.1, 0.15]}, "shapes"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        solve_power(**{"device": WARNER, "prevalence": 0.2, "null": 0.1, "power": 0.8} | options)
