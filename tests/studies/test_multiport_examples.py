"""The hybrid and the diplexer are designed, and their exported files are then judged by scikit-rf alone."""

import numpy as np
import pytest
import skrf

from wavefit.studies import run

pytestmark = pytest.mark.slow


def exported(configs, tmp_path, name, ports):
    result = run(configs / f"{name}.yaml", tmp_path, track=False)
    assert result.status == "met" and not result.warnings
    network = skrf.Network()
    network.read_touchstone(str(result.folder / f"response.s{ports}p"))
    assert network.is_passive() and network.is_reciprocal()
    return {goal.name: goal.value for goal in result.goals}, network


def test_the_hybrid_is_balanced(configs, tmp_path):
    values, network = exported(configs, tmp_path, "hybrid", 4)
    s = network["2.2-2.7ghz"].s
    ratio = s[:, 1, 0] / s[:, 2, 0]
    balance = np.abs(20 * np.log10(np.abs(ratio))).max()
    assert balance <= 0.25 and abs(values["Amplitude balance"]) == pytest.approx(balance, abs=1e-3)
    assert np.abs(np.angle(ratio, deg=True) - 90).max() <= 1
    assert np.abs(s[:, [0, 3], 0]).max() <= 10 ** (-23 / 20)


def test_the_diplexer_is_flat(configs, tmp_path):
    values, network = exported(configs, tmp_path, "diplexer", 3)
    ripple = np.ptp(network["0.7-0.96ghz"].s_db[:, 1, 0])
    assert ripple <= 0.25 and values["Low band flatness"] == pytest.approx(ripple, abs=1e-3)
    delay = network.s31.group_delay.real.ravel()[(network.f > 1.705e9) & (network.f < 2.175e9)]
    assert values["High band delay"] == pytest.approx(np.ptp(delay), rel=0.01) and np.ptp(delay) <= 0.25e-9
