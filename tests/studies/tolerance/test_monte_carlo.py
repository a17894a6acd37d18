import pytest
from scipy.stats import binomtest

from wavefit.studies.tolerance.monte_carlo import wilson_interval


@pytest.mark.parametrize(("passed", "total"), [(0, 10), (10, 10), (96, 100), (1, 10_000)])
def test_the_wilson_interval_is_scipys(passed, total):
    expected = binomtest(passed, total).proportion_ci(method="wilson")
    assert wilson_interval(passed, total) == pytest.approx(tuple(expected), rel=1e-6)
