"""Checks the hot spot and the pressure drop against finite volumes, closed forms and finite differences."""

import math

import numpy as np
import pytest

from wavefit.forward import Coolant, Ferrite, FerriteFilter, FilterLayer, Guide
from wavefit.forward.core.batch import Batch, Request
from wavefit.forward.ferrite import hot_spot, plate_cooling
from wavefit.forward.ferrite.plate_cooling import Channel, Plate, thermal_resistance
from wavefit.objectives.parsing.field_types import numeric_fields


@pytest.fixture(scope="module")
def cases(reference):
    """Each reference case as (filter, frequency, expected values)."""
    data, found = reference("ferrite_heat"), []
    for case in data["cases"]:
        layers = []
        for layer in case["layers"]:
            fields = {
                "thickness": 1e-3 * layer["thickness_mm"],
                "eps_r": layer["eps_r"],
                "tan_delta": layer["tan_delta"],
            }
            if "ferrite" in layer:
                magnetic = {
                    key: 1e3 * layer["ferrite"][f"{key}_kA_per_m"]
                    for key in ("ms", "linewidth", "internal_field")
                }
                fields["ferrite"] = Ferrite(
                    **magnetic, thermal_conductivity=data["plate_thermal_conductivity"]
                )
            elif layer["eps_r"] == 2.1:
                fields["coolant"] = Coolant(**data["coolant"], flow=case["flow_L_per_min"] / 6e4)
            layers.append(FilterLayer(**fields))
        feed = Guide(a=1e-3 * case["feed_a_mm"], b=1e-3 * case["b_mm"])
        design = FerriteFilter(
            feed=feed, section_width=1e-3 * case["section_a_mm"], layers=layers, power=case["power_W"]
        )
        found.append((design, 1e9 * case["f_GHz"], case))
    return found


def test_the_reference_cases(cases):
    for design, frequency, case in cases:
        values = design.solve([frequency], ["hot_spot", "pressure_drop"]).values
        assert values["hot_spot"][0] == pytest.approx(case["hot_spot_K"], rel=0.02)
        assert values["pressure_drop"] == pytest.approx(case["pressure_drop_Pa"], rel=0.005)


@pytest.mark.parametrize("graetz_length", [1e-6, 3.0])
def test_a_thin_plate_of_uniform_heat_follows_the_closed_forms(graetz_length):
    """The wall's rise at the outlet is Lévêque's in a short channel, and that of Nu = 5.385 in a long one."""
    channel = Channel(resistance=2e-3, graetz_length=graetz_length, turbulence=0.0, turbulent_film=1.0)
    plate = Plate(width=1.0, height=1.0, thickness=1e-9, conductivity=1.0, near=channel, far=None)
    x = np.linspace(0.3, 0.7, 41)
    rise = plate_cooling.cosines(x) @ thermal_resistance(plate)[: plate_cooling.COSINES, 0]
    xi = graetz_length * x
    expected = xi + 2 / 5.385 if graetz_length > 1 else np.cbrt(1.5 * xi) / math.gamma(2 / 3)
    assert rise.mean() == pytest.approx(2e-3 * expected.mean(), rel=0.02)


def test_a_plate_between_perfect_coolers_has_a_parabolic_temperature():
    cooler = Channel(resistance=1e-12, graetz_length=1e-3, turbulence=0.0, turbulent_film=1.0)
    plate = Plate(width=0.01, height=0.02, thickness=1e-3, conductivity=5.0, near=cooler, far=cooler)
    middle = (hot_spot._grid_basis() @ thermal_resistance(plate)[:, 0]).max()
    assert middle == pytest.approx(1e-3 / (8 * 5.0) / (0.01 * 0.02), rel=1e-6)


@pytest.mark.parametrize("flow", [2.0, 6.0, 20.0])
def test_derivatives_by_every_field(cases, flow):
    design, frequency, _ = cases[0]
    design = design.replaced({f"layers.{index}.coolant.flow": flow / 6e4 for index in design.channels})
    design = design.replaced({"layers.1.thickness": 0.45e-3, "feed.conductivity": 5.8e7})
    skipped = ("accuracy", "layers.5.tan_delta")
    paths = [path for path in numeric_fields(design) if path not in skipped][:: 1 if flow == 2 else 3]

    def solve(design, wrt=()):
        request = Request(
            np.array([frequency]), frozenset({"hot_spot", "pressure_drop"}), wrt, None, "coarse"
        )
        return design.solve_batch(Batch(design), request).row(0)

    solved = solve(design, tuple(paths))
    for column, path in enumerate(paths):
        up, down = (solve(design.replaced({path: design.at(path) * (1 + step)})) for step in (1e-5, -1e-5))
        for name in ("hot_spot", "pressure_drop"):
            expected = (up.values[name] - down.values[name]) / 2e-5
            found = solved.derivatives[name][..., column] * design.at(path)
            assert found == pytest.approx(expected, rel=2e-3, abs=1e-4 * solved.values[name].max()), (
                name,
                path,
            )


def test_outside_laminar_flow_it_is_called_an_estimate(cases):
    design, frequency, _ = cases[2]
    solved = [
        design.replaced({f"layers.{index}.coolant.flow": flow / 6e4 for index in design.channels}).solve(
            [frequency]
        )
        for flow in (0.5, 3, 5, 8, 30)
    ]
    hot_spots = [each.values["hot_spot"][0] for each in solved]
    assert hot_spots == sorted(hot_spots, reverse=True)
    assert all(each.values["hot_spot"] > each.values["temperature_rise"] for each in solved)
    is_estimate = [any("hot_spot is an estimate" in warning for warning in each.warnings) for each in solved]
    assert is_estimate == [False, False, True, True, True]


def test_a_dense_sweep_and_a_lossless_plate(cases):
    design, frequency, _ = cases[2]
    sweep = frequency * np.linspace(0.99, 1.01, 601)
    dense = design.solve(sweep, ["hot_spot"]).values["hot_spot"]
    assert dense[::150] == pytest.approx(
        design.solve(sweep[::150], ["hot_spot"]).values["hot_spot"], rel=1e-3
    )
    lossless = design.replaced({"layers.2.tan_delta": 0.0, "layers.2.ferrite.linewidth": 0.0})
    assert lossless.solve([frequency], ["hot_spot"]).values["hot_spot"] == 0
