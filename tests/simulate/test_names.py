from pandas.testing import assert_frame_equal

from rrstats import devices, simulate


def test_const_is_the_intercept_of_a_fit_from_arrays():
    first, second = (
        simulate.rr_binary(50, {name: -1, "x": 0.5}, device=devices.Warner(0.8), seed=0)
        for name in ("const", "Intercept")
    )
    assert_frame_equal(first, second)
