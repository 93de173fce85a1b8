import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from rrstats import InputError, devices


@pytest.mark.parametrize(
    ("device", "chances"),
    [
        (devices.Device(0.9, 0.05), (0.9, 0.05)),
        (devices.Direct(), (1, 0)),
        (devices.Warner(0.7), (0.7, 0.3)),
        (devices.Crosswise(0.25), (0.25, 0.75)),
        (devices.Triangular(0.2), (1, 0.2)),
        (devices.UnrelatedQuestion(0.6, 0.25), (0.7, 0.1)),
        (devices.Forced(yes=0.2, no=0.1), (0.9, 0.2)),
        (devices.Kuk(0.8, 0.3), (0.8, 0.3)),
        (devices.Mangat(0.7), (1, 0.3)),
        (devices.MangatSingh(0.7, 0.5), (0.85, 0.15)),
    ],
    ids=repr,
)
def test_probabilities_answers_and_privacy(device, chances):
    assert_allclose([device.yes_if_trait, device.yes_if_not], chances)
    assert eval(repr(device), vars(devices)) == device
    trait = np.arange(200_000) % 5 == 0
    answers = device.randomize(trait, np.random.default_rng(0))
    assert_allclose([answers[trait].mean(), answers[~trait].mean()], chances, atol=0.008)
    assert_allclose(
        [trait[answers == 1].mean(), trait[answers == 0].mean()], device.privacy(0.2), atol=0.008
    )


def test_randomize_keeps_labels_and_gaps():
    trait = pd.Series(["yes", None, "no"], index=list("pqr"))
    pd.testing.assert_series_equal(
        devices.Direct().randomize(trait, 0), pd.Series([1, np.nan, 0], trait.index)
    )


@pytest.mark.parametrize("p", [0.3, 0.7])
def test_equal_protection_follows_lankes_rule(p):
    warner, forced = devices.equal_protection(p), devices.Forced(yes=1 - p, no=0)
    assert warner == devices.Warner(1 / (2 - p))
    assert_allclose(max(warner.privacy(0.15)), max(forced.privacy(0.15)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: devices.Warner(0.5), r"Warner\(p=0.5\).*no information"),
        (lambda: devices.Device(0.3, 0.3), "0.3 both with and without"),
        (lambda: devices.Kuk(0.4, 0.4), "no information"),
        (lambda: devices.Forced(yes=0.6, no=0.5), "sum to 1.1"),
        (lambda: devices.Forced(yes=0.5, no=0.5), "sum to 1,"),
        (lambda: devices.Mangat(70), "Mangat's p is 70"),
        (lambda: devices.Direct().privacy(2), "prevalence is 2"),
        (lambda: devices.Direct().randomize([1, 2]), "holds 2"),
    ],
)
def test_bad_devices(make, message):
    with pytest.raises(InputError, match=message):
        make()
