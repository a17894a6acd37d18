import pytest
from scipy.stats import binomtest

from wavefit.studies.tolerance.monte_carlo import wilson_interval
from wavefit.studies.tolerance.results import _yield_text


@pytest.mark.parametrize(("passed", "total"), [(0, 10), (10, 10), (96, 100), (1, 10_000)])
def test_the_wilson_interval_is_scipys(passed, total):
    expected = binomtest(passed, total).proportion_ci(method="wilson")
    assert wilson_interval(passed, total) == pytest.approx(tuple(expected), rel=1e-6)


@pytest.mark.parametrize(
    ("passed", "expected"),
    [
        (10_000, "100.0% (95% interval 99.96% to 100.0%"),
        (9_997, "99.97% (95% interval 99.9% to 99.99%"),
        (8_996, "89.96% (95% interval 89.4% to 90.5%"),
        (2_500, "25.0% (95% interval 24.2% to 25.9%"),
        (0, "0.0% (95% interval 0.0% to 0.04%"),
    ],
)
def test_a_yield_is_not_rounded_to_none_or_all_or_a_good_one(passed, expected):
    estimate = {"value": passed / 10_000, "interval": wilson_interval(passed, 10_000), "samples": 10_000}
    assert _yield_text(estimate).startswith(expected)
