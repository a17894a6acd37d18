"""What the charts of a part with three or more ports show."""

import numpy as np
import pytest

from wavefit.objectives.verification.frequency_sweep import solve_sweep
from wavefit.studies import load_study
from wavefit.studies.charts.goal_panels import goal_panels
from wavefit.studies.charts.response import PlottedDesign, response_panels, response_plots
from wavefit.studies.labels import axis_label

LOW, HIGH = ["1 GHz", "1.4 GHz"], ["1.6 GHz", "2 GHz"]


def plots_of(ports, goals):
    def junction(frequency):
        s = np.full((ports, ports), 2 / ports) - np.eye(ports)
        return s * np.exp(-(0.1 + 1j) * frequency / 1e9)[:, None, None]

    sweep = {"start": "1 GHz", "stop": "2 GHz", "points": 21}
    problem = load_study(
        {"device": {"kind": "python", "function": junction}, "sweep": sweep, "goals": goals}
    ).problem
    solved = solve_sweep(problem, problem.family.devices(np.empty(0)))
    return response_plots([PlottedDesign(response_panels(problem, [solved], goal_panels(problem, solved)))])


def labels(plot):
    return [[subplot.y.label for subplot in row] for row in plot.rows]


def test_each_passband_of_a_diplexer_has_a_close_up_with_its_own_mask():
    goals = [
        {"require": "insertion_loss", "band": LOW, "at_most": "5 dB"},
        {"require": "s31_db", "band": HIGH, "at_least": "-6 dB"},
        {"require": "s31", "band": LOW, "at_most": 0.1},
        {"require": "s32_db", "band": LOW, "at_most": "-30 dB"},
    ]
    (plot,) = plots_of(3, goals)
    assert labels(plot) == [["S11, S21, S31, S32 (dB)"], ["S21 (dB)", "S31 (dB)"]]
    masks = {
        (t.label, round(t.y[0]), t.x[0])
        for t in plot.rows[0][0].traces
        if t.kind == "line" and "Limit" in t.label
    }
    assert masks == {
        ("Limit on S21", -5, 1),
        ("Limit on S31", -6, 1.6),
        ("Limit on S31", -20, 1),
        ("Limit on S32", -30, 1),
    }
    close_up = plot.rows[1][1]
    assert close_up.x.range == pytest.approx((1.54, 2)) and -6.5 < close_up.y.range[0] < -6


def test_twelve_ports_take_several_charts_in_which_no_curve_hides_another():
    waves = [f"s{port}_1" for port in range(2, 13)]
    plots = plots_of(12, [{"require": f"{wave}_db", "band": LOW, "at_least": "-18 dB"} for wave in waves])
    curves = [[t for t in plot.rows[0][0].traces if t.label.startswith("S")] for plot in plots]
    assert [t.label for chart in curves for t in chart][-4:] == ["S91", "S10_1", "S11_1", "S12_1"]
    assert [len({t.colour for t in chart}) for chart in curves] == [4, 4, 3]
    assert [len({t.dash for t in chart}) for chart in curves] == [4, 4, 3]
    assert plots[-1].legend[-1] == "Limit on S10_1, S11_1, S12_1"


def test_a_balance_and_a_ripple_have_charts_beside_the_waves_that_they_read():
    goals = [
        {"require": "s21_db - (s31_db + 0.5 dB)", "band": LOW, "at_most": "1 dB"},
        {"require": "s21_db", "band": LOW, "ripple": "1 dB"},
    ]
    waves, further = plots_of(4, goals)
    assert labels(waves) == [["S11, S21, S31, S41 (dB)"], ["S21, S31 (dB)"]]
    assert labels(further) == [["S21 − (S31 + 0.5 dB) (dB)"], ["Ripple of S21 (dB)"]]


def test_labels_name_any_ports():
    assert axis_label("s1_12_phase - s31_phase (deg)") == "S1_12 phase − S31 phase (deg)"
    assert axis_label("S91, S10_1 (dB)") == "S91, S10_1 (dB)"
    assert axis_label("s43, coupling[0, 1]") == "|S43|, coupling 1–2"
