"""A dense sweep of a ferrite filter is interpolated without losing accuracy or a resonance."""

import numpy as np
import pytest

from wavefit.forward import Response
from wavefit.forward.ferrite import convergence
from wavefit.forward.ferrite.chebyshev_sweep import interpolate_sweep
from wavefit.studies import load_study


def test_an_interpolated_ferrite_sweep_equals_its_single_points(configs, monkeypatch):
    problem = load_study(configs / "ferrite_cooling.yaml").problem
    device = problem.family.devices(problem.bounds.mean(axis=1))["low"]
    frequency, names = np.linspace(9e9, 11e9, 600), ["s11", "s21", "layer_loss"]
    solved, solve = [], convergence.solve_fields
    monkeypatch.setattr(
        convergence, "solve_fields", lambda *a, **k: solved.append(len(a[1])) or solve(*a, **k)
    )
    dense = device.solve(frequency, names)
    interpolating, solved[:] = sum(solved), []
    monkeypatch.setattr(convergence, "MIN_INTERPOLATED_POINTS", 10**9)
    exact = device.solve(frequency, names)
    assert interpolating < sum(solved) / 2 and dense.error_estimate == pytest.approx(
        exact.error_estimate, rel=1e-3
    )
    for name in names:
        assert dense.values[name] == pytest.approx(exact.values[name], abs=1e-8)


@pytest.mark.parametrize("width", [1e8, 1e5, 1e2])
def test_panels_miss_no_narrow_resonance(width):
    frequency = np.linspace(9e9, 11e9, 2001)

    def solve(points):
        return Response({"s21": np.exp(-1e-9j * points) + width / (width + 1j * (points - frequency[777]))})

    assert interpolate_sweep(solve, frequency, set()).values["s21"] == pytest.approx(
        solve(frequency).values["s21"], abs=1e-7
    )
