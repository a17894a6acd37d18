"""Chooses the view of a part with three or more ports: its S parameters in dB with their masks.

A whole matrix in one chart could not be read. So the charts show the entries that the goals read, a few to a
chart, and under each chart the close-ups of its paths that are meant to pass power.

The panels have the format of `network`, with these additions:

    chart    the number of the chart to which the panel belongs, from 0
    curves   each has its wave's `colour`, and the number of its `dash` pattern, from 0 for a solid line
    limits   each has a `colour`, and its `wave` may list several
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...forward.network.ports import port_count, port_pair, s_parameters
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from .goal_panels import Panel
from .network import CLOSE_UP_MARGIN, crop, network_panel, wants_transmission, wave_curves
from .plot import COLOURS

# One for each wave of a chart, and darker than its curve. An overlay of designs tells the waves apart by
# dashes, of which there are as many.
_MASK_COLOURS = ("#12345a", "#a8320f", "#17492d", "#4d2a6b")
_SHARED_MASK_COLOUR = "#333333"
# Up to this many ports, every wave from the driven port is shown, since they fit in one chart.
_FEW_PORTS = len(_MASK_COLOURS)
# With more states than this, a legend entry for each wave in each state would crowd out the chart.
_MAX_NAMED_STATES = 3
# In dB. A curve that stays this close to an earlier one would hide it, and is dashed.
_COINCIDENT = 0.02
# In dB: the least height of a close-up, so that a flat path is not magnified into its rounding errors.
_MIN_HEIGHT = 0.1

Band = tuple[float, float]


def shown_waves(problem: Problem, sweep: Sweep) -> list[str]:
    """The S parameters to show, column by column. Empty for a part with fewer than three ports."""
    offered = s_parameters(
        name
        for measures in sweep.measures.values()
        for name, value in measures.items()
        if np.shape(value) == sweep.frequency.shape
    )
    if port_count(offered) <= 2:
        return []
    read = {measure.source for goal in problem.goals for measure in goal.measure.inputs}
    named = [wave for wave in offered if wave in read]
    if named and port_count(offered) > _FEW_PORTS:
        return named
    driven = offered[(named or list(offered))[0]][1]
    return [wave for wave, (_, into) in offered.items() if into == driven or wave in named]


def multiport_panels(
    problem: Problem, sweeps: Sequence[Sweep], parts: Sequence[Sweep], waves: Sequence[str]
) -> list[Panel]:
    """For each chart, the whole response of its waves and then their close-ups."""
    frequency, panels = sweeps[0].frequency, []
    if not len(frequency):
        return []
    for chart, group in enumerate(_charts(waves)):
        curves = _styled(wave_curves(sweeps, parts, group), group)
        whole = network_panel(problem, "sweep", curves, (frequency.min(), frequency.max()))
        for panel in (whole, *_close_ups(problem, curves)):
            panels.append(panel | {"chart": chart, "limits": _coloured_mask(panel["limits"], group)})
    return panels


def _charts(waves: Sequence[str]) -> list[list[str]]:
    """Divide the waves evenly among as few charts as possible, but keep a driven port's waves together."""
    columns: dict[int, list[str]] = {}
    for wave, (_, into) in s_parameters(waves).items():
        columns.setdefault(into, []).append(wave)
    charts: list[list[str]] = []
    for column in columns.values():
        if charts and len(charts[-1]) + len(column) <= _FEW_PORTS:
            charts[-1] += column
        else:
            charts += [part.tolist() for part in np.array_split(column, math.ceil(len(column) / _FEW_PORTS))]
    return charts


def _styled(curves: Sequence[dict[str, Any]], waves: list[str]) -> list[dict[str, Any]]:
    """Colour tells the waves apart, and dashes the states if they are few."""
    states, styled = list(dict.fromkeys(curve["state"] for curve in curves)), []
    for index, curve in enumerate(curves):
        dash = states.index(curve["state"])
        if len(states) == 1:
            dash = sum(_coincide(curve, earlier) for earlier in curves[:index])
        style = {"colour": COLOURS[waves.index(curve["wave"])], "dash": dash}
        if len(states) > _MAX_NAMED_STATES:
            style |= {"label": curve["wave"].upper(), "dash": 0}
        styled.append(curve | style)
    return styled


def _coloured_mask(limits: Sequence[dict[str, Any]], waves: list[str]) -> list[dict[str, Any]]:
    """Give each limit its wave's colour. Equal limits would hide each other, so they are merged."""
    equal: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for limit in limits:
        equal.setdefault((tuple(limit["frequency"]), limit["side"], round(limit["value"], 9)), []).append(
            limit
        )
    mask = []
    for group in equal.values():
        named = [wave for wave in waves if any(limit["wave"] == wave for limit in group)]
        colour = _MASK_COLOURS[waves.index(named[0])] if len(named) == 1 else _SHARED_MASK_COLOUR
        mask.append(group[0] | {"wave": ", ".join(named), "colour": colour})
    return mask


def _coincide(first: dict[str, Any], second: dict[str, Any]) -> bool:
    values = np.interp(first["frequency"], second["frequency"], second["values"])
    return np.allclose(first["values"], values, rtol=0, atol=_COINCIDENT, equal_nan=True)


def _passband(problem: Problem, wave: str) -> Band | None:
    """The range of the bands in which goals read a transmission without asking for it to be stopped."""
    pair = port_pair(wave)
    edges = [
        span.ends
        for goal in problem.goals
        if any(measure.source == wave for measure in goal.measure.inputs)
        if wants_transmission(goal) is not False
        for span in goal.spans.values()
        if span
    ]
    if pair is None or pair[0] == pair[1] or not edges or not np.ptp(edges):
        return None
    return float(np.min(edges)), float(np.max(edges))


def _close_ups(problem: Problem, curves: Sequence[dict[str, Any]]) -> list[Panel]:
    """A panel for each passband, with the waves that pass in it."""
    by_band: dict[Band, list[dict[str, Any]]] = {}
    for curve in curves:
        band = _passband(problem, curve["wave"])
        if band and np.isfinite(crop(curve, band)["values"]).sum() > 2:
            by_band.setdefault(band, []).append(curve)
    return [_close_up(problem, passing, band) for band, passing in sorted(by_band.items())]


def _close_up(problem: Problem, curves: Sequence[dict[str, Any]], band: Band) -> Panel:
    """A panel whose range holds the curves, their spreads and their limits in the band."""
    (low, high), solved = band, np.concatenate([curve["frequency"] for curve in curves])
    margin = CLOSE_UP_MARGIN * (high - low)
    ends = max(low - margin, solved.min()), min(high + margin, solved.max())
    panel = network_panel(problem, "passband", curves, ends)
    series = [each for curve in curves for each in (curve, curve.get("spread")) if each]
    limits = [
        x["value"] for x in panel["limits"] if min(x["frequency"]) <= high and max(x["frequency"]) >= low
    ]
    levels = np.concatenate([limits, *(crop(each, band)["values"].ravel() for each in series)])
    bottom, top = np.nanmin(levels), np.nanmax(levels)
    padding = max(0.2 * (top - bottom), _MIN_HEIGHT / 2)
    return panel | {"range": (bottom - padding, top + padding)}
