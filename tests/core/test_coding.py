import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rrstats._core import coding
from rrstats.base.reading import columns
from tests.core import twins


@pytest.mark.parametrize("rows", [0, 1, 241, 9000])
@pytest.mark.parametrize("step", [1, 3, -1])
@pytest.mark.parametrize(
    "choices",
    [
        [np.nan, -np.nan, -4095, -2, -0.0, 0, 1, 99, 4095],
        [np.nan, -1, 0, 1, 2],
        [np.nan, -4095.0, -4094],
        [np.nan],
        np.arange(-4095.0, 4096),
    ],
)
def test_codes_are_those_of_pandas(rows, step, choices):
    values = np.random.default_rng(0).choice(choices, rows)[::step]
    codes, levels = coding.whole_number_codes(values)
    expected = twins.whole_number_codes(values)
    assert_array_equal(codes, expected[0])
    assert_array_equal(levels, expected[1])


ODD = [0.5, 1 + 2e-16, 5e-324, 4096, -4096, 2.0**32, 2.0**52, -1.5 * 2**52, 1e300, np.inf, -np.inf]


@pytest.mark.parametrize("value", ODD)
@pytest.mark.parametrize("row", [0, 8999])
def test_any_other_number_is_left_to_hashing(value, row):
    values = np.ones(9000)
    values[row] = value
    assert coding.whole_number_codes(values) is None
    codes, levels = columns.factorize_numbers(values)
    assert levels == sorted([1, value]) and levels[codes[row]] == value


@pytest.mark.parametrize("dtype", ["i1", "i8", ">i4", "f2", "f4", ">f8", "u1", "?"])
def test_levels_keep_their_type(dtype):
    values = np.array([1, 0, 1], dtype)
    codes, levels = columns.factorize_numbers(values)
    assert codes.dtype == np.intp and codes.tolist() == [1, 0, 1]
    assert levels == [0, 1] and type(levels[0]) is type(values[0].item())


def test_sort_by_group():
    rng = np.random.default_rng(0)
    group, weight = rng.choice([0, 2, 5], 1000).astype(np.int16), rng.random(1000)
    order, rows, totals = coding.sort_by_group(group, 7, weight)
    expected = twins.sort_by_group(group, 7, weight)
    assert_array_equal(order, expected[0])
    assert_array_equal(rows, expected[1])
    assert_allclose(totals, expected[2])
    for arguments in [(group, 5, weight), (group - 1, 7, weight), (group, 7, weight[1:])]:
        with pytest.raises(ValueError, match="groups below"):
            coding.sort_by_group(*arguments)


def test_singles_become_the_decimals_that_were_written():
    rng = np.random.default_rng(0)
    digits, places = rng.integers(-(10**6), 10**6, 20_000), rng.integers(0, 15, 20_000)
    written = digits / 10.0**places
    assert_array_equal(coding.as_written(written.astype(np.float32).astype(float)), written)
    assert coding.as_written(np.append(written, [np.nan, np.inf, 2.0**60, 1e-300])) is None
    singles = np.exp(rng.uniform(-40, 20, 20_000)).astype(np.float32).astype(float)
    values = np.append(singles, [16.0**-65, np.nan, -np.inf, 0.5, 0, 2.0**-70])[::-1]
    assert_array_equal(coding.as_written(values), twins.as_written(values))
