"""Power and sample size for a test of one prevalence."""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from rrstats.base.errors import InputError, check_alpha, check_choice, check_probability
from rrstats.planning.arguments import one_of, positive, target_power
from rrstats.planning.questioning import Questioning

_SIDES = {"two-sided": (1, -1), "larger": (1,), "smaller": (-1,)}
_MOST_RESPONDENTS = 10**15


def normal_power(
    shift: float, spread: float, null_spread: float, alpha: float, alternative: str = "two-sided"
) -> float:
    """The power of a z test. The estimate is `shift` from the null, give or take `spread`."""
    sides = np.array(_SIDES[alternative])
    beyond = sides * shift + special.ndtri(alpha / len(sides)) * null_spread
    return float((special.ndtr(beyond / spread) if spread else beyond > 0).sum())


def solve_power(
    device: Any,
    prevalence: Any,
    null: Any,
    nobs: Any = None,
    power: Any = None,
    alpha: float = 0.05,
    alternative: str = "two-sided",
) -> Any:
    """The power of a randomized-response survey, or the number of respondents that it needs.

    The test is the z test of the moment estimate, with its standard error under the null. If
    the null leaves the answers no randomness (no trait, asked directly), one contrary answer
    refutes it, and the power is the exact chance of that.

    Parameters
    ----------
    device : Device, tuple or list
        A device; a tuple of them, if each person answers several times; or for a mixed design a
        list of (share, device or tuple) pairs.
    prevalence, null : float or array_like
        The true prevalence, and the one that the test tries to reject.
    nobs, power : float or array_like, optional
        Give one, and the other is returned.
    alpha : float
        The test's level.
    alternative : {"two-sided", "larger", "smaller"}
        On which side of `null` the test looks.

    Returns
    -------
    float, int or ndarray
        The power, or the least whole `nobs` that has it. Arrays are broadcast together.

    Examples
    --------
    >>> from rrstats import devices, planning
    >>> planning.solve_power(devices.Warner(0.75), prevalence=0.15, null=0.1, nobs=1000)
    0.4093...
    >>> planning.solve_power(devices.Forced(1 / 6, 1 / 6), 0.1, 0, power=0.8, alternative="larger")
    212
    """
    one_of(nobs=nobs, power=power)
    check_alpha(alpha)
    check_choice("alternative", alternative, _SIDES)
    questioning = Questioning(device)

    def solve(truth: Any, tested: Any, given: Any) -> float:
        truth, tested = check_probability("prevalence", truth), check_probability("null", tested)
        curve = _power_curve(questioning, truth, tested, alpha, alternative)
        if power is None:
            return curve(positive("nobs", given))
        goal = target_power(given, alpha)
        if np.sign(truth - tested) not in _SIDES[alternative] or curve(_MOST_RESPONDENTS) < goal:
            raise InputError(
                f"No sample size gives a power of {goal:g}: prevalence ({truth:g}) must differ "
                f"from null ({tested:g}) on a side that alternative={alternative!r} tests."
            )
        return bisect.bisect_left(range(_MOST_RESPONDENTS), goal, lo=1, key=curve)

    try:
        cases = np.broadcast(prevalence, null, nobs if power is None else power)
    except ValueError as error:
        raise InputError(
            f"The arrays' shapes do not agree ({error}). Give one number, or one for each case."
        ) from None
    # As plain numbers, which read better in a message.
    plain = ([np.asarray(value).item() for value in case] for case in cases)
    answers = np.array([solve(*case) for case in plain]).reshape(cases.shape)
    return answers if answers.ndim else answers.item()


def _power_curve(
    questioning: Questioning, prevalence: float, null: float, alpha: float, alternative: str
) -> Callable[[float], float]:
    shift = prevalence - null
    spread, null_spread = np.sqrt([questioning.variance(prevalence), questioning.variance(null)])
    if null_spread:
        return lambda n: normal_power(shift * np.sqrt(n), spread, null_spread, alpha, alternative)
    contrary = abs(shift) * questioning.revealing() * (np.sign(shift) in _SIDES[alternative])
    return lambda n: float(1 - (1 - contrary) ** n)
