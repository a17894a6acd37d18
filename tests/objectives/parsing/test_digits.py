import math

import numpy as np
import pytest

from wavefit.objectives.parsing.digits import format_number, format_on_grid
from wavefit.objectives.parsing.units import format_range


@pytest.mark.parametrize(
    ("value", "limits", "text"),
    [
        (23.5269, (), "23.53"),
        (31804.0, (), "31800"),
        (23.5269, (20, math.inf), "23.53"),
        (19.99996, (20, math.inf), "19.99996"),
        (0.200004, (-math.inf, 0.2), "0.200004"),
        (20.00004, (20, math.inf), "20"),
        (20.0042, (20.004, math.inf), "20.004"),
        (20 - 1e-13, (20, math.inf), "20"),
        (10.000437, (9.999, 10.001), "10.00044"),
        (math.inf, (20, math.inf), "inf"),
    ],
)
def test_a_number_has_four_digits_unless_they_would_mislead(value, limits, text):
    assert format_number(value, limits=limits) == text


def test_a_shown_value_is_on_the_same_side_of_its_limit():
    rng = np.random.default_rng(0)
    for _ in range(500):
        limit = float(f"{rng.normal() * 10.0 ** rng.integers(-6, 7):.{rng.integers(1, 8)}g}")
        value = limit * (1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-11, -2))
        assert (float(format_number(value, limits=(limit, math.inf))) >= limit) == (value >= limit)
        assert (float(format_number(value, limits=(-math.inf, limit))) <= limit) == (value <= limit)


@pytest.mark.parametrize(
    ("value", "first", "step", "text"),
    [
        (12.345, 0.005, 0.005, "12.345"),
        (12.3, 1, 0.01, "12.30"),
        (1.25, 0.25, 1, "1.25"),
        (1500, 100, 50, "1500"),
        (12.30004, 1, 0.01, "12.30004"),
        (100 / 25.4, 1 / 25.4, 0.1 / 25.4, "3.93701"),
    ],
)
def test_a_value_on_a_grid_has_the_grid_s_decimals(value, first, step, text):
    assert format_on_grid(value, first, step) == text


@pytest.mark.parametrize(
    ("low", "high", "text"),
    [
        (14e9, 14.5e9, "14 to 14.5 GHz"),
        (9.9999995e9, 10.0000005e9, "9.9999995 to 10.0000005 GHz"),
        (10e9 / 3, 20e9 / 3, "3.333 to 6.667 GHz"),
        (10e9 / 3, 10e9 / 3 + 2e4, "3.3333333 to 3.3333533 GHz"),
        (50e6, 2e9, "50 MHz to 2 GHz"),
    ],
)
def test_a_band_s_edges_stay_distinct(low, high, text):
    assert format_range(low, high) == text
