"""What the charts of a response show, and that Matplotlib and Plotly draw the same."""

import math

import numpy as np
import pytest

from wavefit.objectives.verification.frequency_sweep import solve_sweep
from wavefit.studies import evaluate, load_study
from wavefit.studies.charts.goal_panels import goal_panels
from wavefit.studies.charts.network import network_panels, with_passband
from wavefit.studies.charts.response import PlottedDesign, response_panels, response_plots
from wavefit.studies.charts.search import SearchRecord, convergence_plot, front_plot
from wavefit.studies.charts.smith import smith_plot
from wavefit.studies.dashboard.plotly_figures import plotly_figure
from wavefit.studies.outputs.figures import plot_figure

NO_VARIABLES = np.empty(0)
# A cavity of Q 200 between two mirrors. Its passband is narrower than a step of the usual sweep.
MIRROR = [{"thickness": "2.49827 mm", "eps_r": 9}, {"thickness": "7.49481 mm", "eps_r": 1}] * 2
CAVITY = {"kind": "layer_stack", "guide": "tem", "layers": MIRROR + MIRROR[::-1]}
MASK = [
    {"require": "vswr", "band": ["9.996 GHz", "10.004 GHz"], "at_most": 1.5},
    {"require": "insertion_loss", "band": ["9.996 GHz", "10.004 GHz"], "at_most": "0.2 dB"},
    {"require": "s21", "band": ["11 GHz", "13 GHz"], "at_most": 0.1},
]
MATCH = {
    "kind": "layer_stack",
    "guide": "tem",
    "layers": [{"thickness": "3.7474 mm", "eps_r": 4}],
    "load": {"impedance": 0.25},
}
BAND = ["9.5 GHz", "10.5 GHz"]


def solved(study):
    problem = load_study(study).problem
    sweep = solve_sweep(problem, problem.family.devices(NO_VARIABLES))
    return problem, with_passband(problem, NO_VARIABLES, sweep)


def panels_of(study):
    problem, sweeps = solved(study)
    return response_panels(problem, sweeps, goal_panels(problem, sweeps[0]))


def test_the_mask_is_drawn_in_decibels_of_each_wave():
    whole, through, back = network_panels(*solved({"device": CAVITY, "goals": MASK}))
    assert [curve["label"] for curve in whole["curves"]] == ["S11", "S21"]
    assert [(limit["wave"], limit["side"], limit["value"]) for limit in whole["limits"]] == [
        ("s11", "upper", pytest.approx(20 * math.log10(0.5 / 2.5))),
        ("s21", "lower", pytest.approx(-0.2)),
        ("s21", "upper", pytest.approx(-20)),
    ]
    device = load_study({"device": CAVITY}).problem.family.device
    for panel, wave in ((through, "s21"), (back, "s11")):
        (curve,) = panel["curves"]
        assert len(curve["frequency"]) > 100 and np.ptp(curve["frequency"]) < 12e6
        exact = np.abs(device.solve(curve["frequency"]).values[wave])
        assert 10 ** (curve["values"] / 20) == pytest.approx(exact, abs=1e-9)
    assert -0.5 < through["range"][0] < -0.2 and through["range"][1] < 0.05


def test_each_state_is_seen_close_up_in_its_own_passband():
    layers = [*MIRROR[:3], {"thickness": "gap", "eps_r": 1}, *MIRROR[2::-1]]
    states = {"low": {"gap": "15 mm", "f": "9.995 GHz"}, "high": {"gap": "14 mm", "f": "10.405 GHz"}}
    goal = {"require": "insertion_loss", "band": ["0.9999*f", "1.0001*f"], "at_most": "1 dB"}
    study = {"device": CAVITY | {"layers": layers}, "states": states, "goals": [goal]}
    worst = evaluate(study).goals[0].value
    through = network_panels(*solved(study))[1]
    assert min(curve["values"].min() for curve in through["curves"]) < -15
    assert through["range"][0] == pytest.approx(-1.575 * max(worst, 1), rel=0.05)


def test_a_match_gets_a_smith_chart_and_a_filter_none():
    assert smith_plot(*solved({"device": CAVITY, "goals": MASK})) is None
    goal = {"require": "return_loss", "band": BAND, "at_least": "20 dB"}
    problem, (sweep, *_) = solved({"device": MATCH, "goals": [goal]})
    whole, centre = plot_figure(smith_plot(problem, [sweep])).axes
    (locus,) = (line.get_xydata() @ [1, 1j] for line in whole.lines if line.get_label() == "In band")
    # A quarter wave of impedance ½ on a load of ¼.
    tangent = np.tan(np.pi / 2 * sweep.frequency / 10e9)
    impedance = 0.5 * (0.25 + 0.5j * tangent) / (0.5 + 0.25j * tangent)
    inside = np.abs(sweep.frequency - 10e9) <= 0.5e9
    assert locus[inside] == pytest.approx(((impedance - 1) / (impedance + 1))[inside], abs=1e-4)
    assert np.isnan(locus[~inside]).all()
    (circle,) = (line.get_xydata() @ [1, 1j] for line in centre.lines if line.get_label() == "Limit")
    assert np.abs(circle) == pytest.approx(0.1)


def assert_both_renderers_draw(plot):
    """Each subplot has the same lines, filled areas, labels and range in both figures."""
    drawn, figure = plot_figure(plot), plotly_figure(plot)
    assert len(drawn.axes) == sum(map(len, plot.rows))
    for number, axes in enumerate(drawn.axes, 1):
        suffix = str(number) if number > 1 else ""
        traces = [trace for trace in figure["data"] if trace["yaxis"] == f"y{suffix}"]
        lines, areas = [t for t in traces if "fill" not in t], [t for t in traces if "fill" in t]
        for line, trace in zip(axes.lines, lines, strict=True):
            np.testing.assert_array_equal(line.get_xydata().T, [trace["x"], trace["y"]])
            assert line.get_color() == trace["line"]["color"]
            assert line.get_label() == trace["name"] or not trace["name"]
        for area, trace in zip(axes.collections, areas, strict=True):
            assert set(map(tuple, area.get_paths()[0].vertices)) == set(
                zip(trace["x"], trace["y"], strict=True)
            )
            assert bool(area.get_hatch()) == ("fillpattern" in trace)
        y_axis = figure["layout"][f"yaxis{suffix}"]
        assert axes.get_ylabel() == y_axis["title"]["text"]
        assert axes.get_yscale() == y_axis.get("type", "linear")
        if "range" in y_axis:
            limits = np.log10(axes.get_ylim()) if axes.get_yscale() == "log" else axes.get_ylim()
            assert list(limits) == pytest.approx(list(y_axis["range"]))
    legend = [text.get_text() for each in drawn.legends for text in each.texts]
    assert legend == [trace["name"] for trace in figure["data"] if trace["showlegend"]] == plot.legend


def test_both_renderers_draw_the_same_series_and_mask():
    delay = {"require": "group_delay", "at": ["10 GHz"], "at_most": "90 ns"}
    network, further = response_plots([PlottedDesign(panels_of({"device": CAVITY, "goals": [*MASK, delay]}))])
    assert network.legend == ["S11", "S21", "Limit on S11", "Limit on S21"]
    assert [[each.y.label for each in row] for row in network.rows] == [
        ["S11, S21 (dB)"],
        ["S21 (dB)", "S11 (dB)"],
    ]
    assert (further.title, further.rows[0][0].y.label) == ("Further measures", "Group delay (ns)")
    # The hatching lies on the forbidden side: above a limit on reflection, and below one on loss.
    hatches = [trace.y[:, 0] for trace in network.rows[0][0].traces if trace.kind == "hatch"]
    assert [np.sign(beyond - limit) for limit, beyond in hatches] == [1, -1, 1]
    assert_both_renderers_draw(network)
    assert_both_renderers_draw(further)


def test_both_renderers_draw_the_same_convergence_and_front():
    study = load_study(
        {"device": MATCH, "goals": [{"minimize": "s11", "band": BAND}, {"minimize": "length"}]}
    )
    reflection, length = (goal.name for goal in study.problem.goals)
    front = [{"trial": n, "goals": {reflection: 10.0**-n, length: n * 1e-3}} for n in (1, 2, 3)]
    search = SearchRecord(study, {"pareto": front})
    convergence = convergence_plot(search, [(1, 9.0, 0.5), (4, 5.0, 0.0), (7, 0.01, 0.0)], 10)
    assert [row[0].y.label for row in convergence.rows] == ["Objective", "Violation (fraction)"]
    assert front_plot(search).rows[0][0].traces[0].x == pytest.approx([1, 2, 3])
    assert_both_renderers_draw(convergence)
    assert_both_renderers_draw(front_plot(search))


def test_an_overlay_shares_equal_limits_and_drops_a_close_up_of_separate_passbands():
    def overlay(other_goals):
        first, second = (panels_of({"device": CAVITY, "goals": goals}) for goals in (MASK, other_goals))
        (plot,) = response_plots(
            [PlottedDesign(first, "A", "#000001"), PlottedDesign(second, "B", "#000002")]
        )
        return plot, [trace.colour for trace in plot.rows[0][0].traces if trace.kind == "hatch"]

    plot, colours = overlay(MASK)
    assert len(plot.rows) == 2 and len(colours) == 3 and "Limit on S21" in plot.legend
    plot, colours = overlay([MASK[0] | {"band": ["8 GHz", "8.1 GHz"]}, MASK[2]])
    assert len(plot.rows) == 1 and colours[:3] == ["#000001", "#000001", "#000002"] and len(colours) == 4
    assert "Limit on S21" in plot.legend and "Limit on S11" not in plot.legend
