"""The charts of a study with many states, and the units and ranges of a response's axes."""

import numpy as np
import pytest

from wavefit.objectives.verification.frequency_sweep import solve_sweep
from wavefit.studies import load_study
from wavefit.studies.charts.goal_panels import goal_panels
from wavefit.studies.charts.response import PlottedDesign, response_panels, response_plots
from wavefit.studies.charts.states import state_plots
from wavefit.studies.outputs.drafting.number_format import Conventions

NO_VARIABLES = np.empty(0)
BAND = ["23.9 GHz", "24.3 GHz"]


def charts(document):
    """The charts of the response, with the design standing in for its sampled parts, and those by state."""
    problem = load_study(document).problem
    sweeps = [solve_sweep(problem, problem.family.devices(NO_VARIABLES))]
    panels = response_panels(problem, sweeps, goal_panels(problem, sweeps[0], sweeps), sweeps)
    return response_plots([PlottedDesign(panels)]), state_plots(problem, NO_VARIABLES, sweeps, sweeps)


def sheet(goals, states=None, thickness="3 mm", **fields):
    layers = [{"eps_r": fields.pop("eps_r", 3), "thickness": thickness}]
    device = {"kind": "layer_stack", "guide": "tem", "layers": layers, **fields}
    return {"device": device, "goals": goals, "states": states}


def slab_loss(angle, wave):
    """The highest loss in dB in the band, from Airy's formula for one lossless sheet."""
    cosine, normal = np.cos(angle), np.sqrt(3 - np.sin(angle) ** 2)
    ratio = normal / cosine / (3 if wave == "TM" else 1)
    phase = np.outer(2 * np.pi * np.linspace(23.9e9, 24.3e9, 101) / 299792458 * 3e-3, normal)
    return 10 * np.log10(1 + (ratio - 1 / ratio) ** 2 / 4 * np.sin(phase) ** 2).max(axis=0)


def test_a_radome_is_charted_against_angle():
    states = {f"{wave}{x}": {"tilt": f"{x} deg", "wave": wave} for wave in ("te", "tm") for x in (10, 40, 65)}
    goals = [
        {"require": "insertion_loss", "band": BAND, "at_most": "1 dB", "states": ["te10", "tm10"]},
        {"require": "insertion_loss", "band": BAND, "at_most": "3 dB", "states": ["te65", "tm65"]},
    ]
    (response,), (by_angle,) = charts(sheet(goals, states, angle="tilt", polarization="wave"))
    ((subplot,),) = by_angle.rows
    traces = {trace.label: trace for trace in subplot.traces}
    for wave in ("TE", "TM"):
        assert (traces[wave].x[0], traces[wave].x[-1]) == pytest.approx((0, 65))
        assert traces[wave].y == pytest.approx(slab_loss(np.radians(traces[wave].x), wave), abs=1e-4)
    assert traces["Limit"].x == pytest.approx([10, 10, 65, 65]) and list(traces["Limit"].y) == [1, 1, 3, 3]
    assert traces["State"].y[2] == pytest.approx(slab_loss(np.radians([65]), "TE")[0], abs=1e-2)
    assert "As built" in traces
    assert response.legend == [*states, "S21", "S11", "Limit in te10, tm10", "Limit in te65, tm65"]
    assert all(trace.kind != "shade" for row in response.rows for each in row for trace in each.traces)


def test_many_states_have_distinct_colours_and_a_short_legend():
    states = {f"lot{n}": {"er": 3 + n / 10} for n in range(12)}
    document = sheet([{"require": "return_loss", "band": BAND, "at_least": "9 dB"}], states, eps_r="er")
    document |= {"temperature": {"range": ["68 °F", "212 °F"], "expansion": "20 ppm/K"}}
    (response,), (by_state,) = charts(document)
    curves = [trace for trace in response.rows[0][0].traces if trace.label.startswith("S21 ")]
    assert len(curves) == 24 and len({trace.colour for trace in curves}) == 12
    assert curves[-1].label == "S21 lot11, 212 °F"
    assert {"lot0", "lot11"} < {*response.legend} and len(response.legend) < 12
    assert by_state.rows[0][0].x.ticks[0] == "lot0, 68 °F" and "lowest" in by_state.rows[0][0].x.label


@pytest.mark.parametrize(
    ("limit", "thickness", "label", "size"),
    [({}, "3 m", "ns", 1e-9), ({}, "3 mm", "ps", 1e-12), ({"at_least": "1e-6 us"}, "3 m", "us", 1e-6)],
)
def test_a_delay_is_in_a_fitting_unit_and_in_view_however_large_its_margin(limit, thickness, label, size):
    goal = {"require" if limit else "minimize": "group_delay", "band": ["2400 MHz", "2500 MHz"], **limit}
    plots, by_state = charts(sheet([goal], thickness=thickness, eps_r=1))
    subplot = plots[-1].rows[-1][0]
    assert (subplot.x.label, subplot.y.label) == (
        "Frequency (MHz)",
        f"Group delay ({label})",
    ) and not by_state
    delay = (3 if thickness == "3 m" else 3e-3) / 299792458 / size
    assert subplot.traces[0].y == pytest.approx(delay, rel=1e-4)
    assert subplot.y.range[0] < delay < subplot.y.range[1]


@pytest.mark.parametrize(("second", "differs"), [("3 mm", False), ("4 mm", True)])
def test_the_drawing_names_a_state_only_if_the_part_itself_differs(second, differs):
    states = {"steep": {"tilt": "10 deg", "size": "3 mm"}, "flat": {"tilt": "70 deg", "size": second}}
    study = load_study(sheet([], states, thickness="size", angle="tilt"))
    conventions = Conventions.of(study, NO_VARIABLES)
    assert conventions.state == ("steep" if differs else None)
    assert "deg" not in study.problem.family.device.drawing_for(conventions.states).note


def test_delay_phase_and_ripple_are_charted_by_state():
    """A length of air has the delay l/c, and its phase falls by 360° f l/c."""
    lengths = np.array([0.1, 0.2, 0.4, 0.9])
    states = {f"s{n}": {"length": f"{length} m"} for n, length in enumerate(lengths)}
    goals = [
        {"require": "group_delay", "band": BAND, "at_most": "4 ns"},
        {"require": "s21_phase", "band": BAND, "ripple": "500 deg"},
        {"require": "s21_phase", "at": BAND[0], "at_most": "170 deg"},
    ]
    sweep = {"start": BAND[0], "stop": BAND[1], "points": 41}
    _, (by_state,) = charts(sheet(goals, states, thickness="length", eps_r=1) | {"sweep": sweep})
    delays, ripples, phases = (row[0].traces[-1].y for row in by_state.rows)
    seconds = lengths / 299792458
    assert delays == pytest.approx(seconds * 1e9, rel=1e-6)
    assert ripples == pytest.approx(360 * 0.4e9 * seconds)
    assert phases == pytest.approx((180 - 360 * 23.9e9 * seconds) % 360 - 180)
