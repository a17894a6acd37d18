"""Decides the charts of a frequency response, for one design or for several overlaid.

`response_panels` chooses what to show of a design: the S-parameters, and the measures that those leave out.
`response_plots` then gives the panels their layout, units, ranges, colours, masks and legend.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...objectives.parsing.units import FREQUENCY
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from ..labels import DisplayUnit, axis_label, curve_label, display_unit
from .display_units import goals_of_panel, with_units
from .goal_panels import WAVES, Panel
from .multiport import multiport_panels, shown_waves
from .network import network_panels, wave_goals
from .plot import COLOURS, DARK_GREY, LIMIT_COLOUR, Axis, Plot, Subplot, Trace, named_series, series_colour
from .states import MANY_STATES

# By wave. Each is darker than that wave's curve.
_MASK_COLOURS = {None: LIMIT_COLOUR, "s11": "#a8320f", "s21": "#12345a"}
_DASHES = ("solid", "dashed", "dotted", "dashdot")
# The hatching beside a limit takes this share of the subplot's height.
_HATCH_HEIGHT = 0.04
# A curve with fewer points than this gets a marker at each.
_FEW_POINTS = 12
# In inches, by a panel's view.
_HEIGHTS = {"sweep": 3.0, "passband": 2.2, None: 2.4}
# A chart of more panels than this would leave large gaps on a printed page.
_PANELS_PER_CHART = 3


class PlottedDesign(NamedTuple):
    """The panels of one design. In an overlay, `name` begins its labels, and all its curves have `colour`."""

    panels: Sequence[Panel]
    name: str = ""
    colour: str | None = None


# The designs that share a subplot, each with its panel for that subplot.
Overlay = list[tuple[PlottedDesign, Panel]]


def response_panels(
    problem: Problem, sweeps: Sequence[Sweep], of_goals: Sequence[Panel], parts: Sequence[Sweep] = ()
) -> list[Panel]:
    """The panels of the S-parameters, and those of `goal_panels` that show something more.

    The spreads of many states would hide their curves, so `state_plots` shows those instead.
    """
    is_crowded = len(problem.scopes) >= MANY_STATES
    parts = () if is_crowded else parts
    if waves := shown_waves(problem, sweeps[0]):
        network = multiport_panels(problem, sweeps, parts, waves)
    else:
        network, waves = network_panels(problem, sweeps, parts), list(WAVES)
    on_waves = {goal.name for goal in wave_goals(problem, waves)}

    def adds_information(panel: Panel) -> bool:
        """Whether the panel shows a target, another measure, or an objective that is not in dB."""
        goals = goals_of_panel(problem, panel)
        is_covered = all(goal.name in on_waves and (goal.is_limit or panel["in_db"]) for goal in goals)
        return not is_covered or any(curve["state"] is None for curve in panel["curves"])

    panels = [*network, *(panel for panel in of_goals if not network or adds_information(panel))]
    return [with_units(problem, _as_crowd(problem, panel) if is_crowded else panel) for panel in panels]


def _as_crowd(problem: Problem, panel: Panel) -> Panel:
    """The panel without spreads, and with `groups`: the name under which each state's curves are shown.

    The temperatures of one listed state share its name.
    """
    curves = [{key: value for key, value in curve.items() if key != "spread"} for curve in panel["curves"]]
    if any("colour" in curve for curve in curves):
        # Colour tells a multiport's waves apart, and cannot be given to the states.
        return panel | {"curves": curves}
    return panel | {"curves": curves, "groups": {scope.state: scope.listed_state for scope in problem.scopes}}


def response_plots(designs: Sequence[PlottedDesign], panels_per_chart: int = _PANELS_PER_CHART) -> list[Plot]:
    """The charts of the S-parameters with their close-ups, and then charts of the other panels, stacked.

    Panels of different designs share a subplot if they show the same measure.
    """
    views: dict[str | None, dict[tuple[int, str], Overlay]] = {view: {} for view in _HEIGHTS}
    for design in designs:
        for panel in design.panels:
            # The whole response of a one-port and that of a two-port differ in their labels.
            key = panel.get("chart", 0), "" if panel.get("view") == "sweep" else panel["label"]
            views[panel.get("view")].setdefault(key, []).append((design, panel))
    whole, close_ups, others = views["sweep"], views["passband"], list(views[None].values())
    layouts = [
        [[overlay], [each for key, each in close_ups.items() if key[0] == chart and _has_common_band(each)]]
        for (chart, _), overlay in whole.items()
    ]
    for first in range(0, len(others), panels_per_chart):
        layouts.append([[overlay] for overlay in others[first : first + panels_per_chart]])
    titles = ["Response", *[""] * (len(whole) - 1), "Further measures"] if whole else ["Response"]
    return [_plot(titles[at] if at < len(titles) else "", rows) for at, rows in enumerate(layouts)]


def _has_common_band(overlay: Overlay) -> bool:
    """Whether the panels overlap in frequency. One close-up cannot show passbands that lie apart."""
    starts, stops = zip(*(panel["frequency"] for _, panel in overlay), strict=True)
    return max(starts) < min(stops)


def _plot(title: str, rows: Sequence[Sequence[Overlay]]) -> Plot:
    panels = [panel for row in rows for overlay in row for _, panel in overlay]
    highest = max(panel["frequency"][-1] for panel in panels)
    marked = [panel["frequency_unit"] for panel in panels if "frequency_unit" in panel]
    unit = DisplayUnit(*marked[0]) if marked else display_unit(FREQUENCY, near=highest)
    # The position of a label in this list sets its curve's style, which is then the same in every subplot.
    curves = [curve for panel in panels for curve in panel["curves"] if curve["state"] is not None]
    labels = list(dict.fromkeys(c["label"] for c in sorted(curves, key=lambda c: c.get("wave") == "s11")))
    return Plot(title, [[_subplot(overlay, unit, labels) for overlay in row] for row in rows if row])


def _subplot(overlay: Overlay, unit: DisplayUnit, labels: list[str]) -> Subplot:
    """The subplot of some panels of one measure. `unit` is that of the frequency axis."""
    panels = [panel for _, panel in overlay]
    view, x_range = panels[0].get("view"), None
    if view:
        low, high = min(p["range"][0] for p in panels), max(p["range"][1] for p in panels)
    else:
        low, high = _vertical_range(panels)
    if view or panels[0].get("is_close_up"):
        ends = np.concatenate([panel["frequency"] for panel in panels]) / unit.size
        x_range = (ends.min(), ends.max()) if np.ptp(ends) else None
    traces = [trace for design, panel in overlay for trace in _curve_traces(design, panel, labels)]
    for band in dict.fromkeys(tuple(band) for panel in panels for band in panel["bands"]):
        edges = np.array([[low, low], [high, high]])
        traces.append(Trace("Goal's band", np.array(band), edges, DARK_GREY, "shade", opacity=0.09))
    traces += _overlay_masks(overlay, labels, high - low)
    label, factor = _value_label(panels)
    return Subplot(
        Axis(unit.title("Frequency"), x_range),
        Axis(label, (low * factor, high * factor)),
        [trace._replace(x=trace.x / unit.size, y=trace.y * factor) for trace in traces],
        _HEIGHTS[view],
        "Passband" if view == "passband" else "",
    )


def _overlay_masks(overlay: Overlay, labels: list[str], height: float) -> Iterator[Trace]:
    """The limits of each design. One that all designs share is drawn only with the last."""
    shared = set.intersection(*(set(map(_limit_key, panel["limits"])) for _, panel in overlay))
    for design, panel in overlay:
        limits = [x for x in panel["limits"] if design is overlay[-1][0] or _limit_key(x) not in shared]
        yield from _mask_traces(design, panel | {"limits": limits}, labels, shared, height)


def _value_label(panels: Sequence[Panel]) -> tuple[str, float]:
    """The label of the vertical axis, and the factor that takes the panels' values to its unit."""
    label = axis_label(max((panel["label"] for panel in panels), key=len))
    symbol, factor = panels[0].get("value_unit", ("", 1.0))
    if factor == 1:
        return label, 1.0
    return DisplayUnit(symbol).title(re.sub(r" \([^\s()]+\)\Z", "", label)), factor


def _levels_in_bands(panel: Panel) -> Iterator[float]:
    """The median of each curve where a limit applies to it."""
    for curve in panel["curves"]:
        frequency = np.array(curve.get("frequency", panel["frequency"]))
        values = np.array(curve["values"], dtype=float)
        for limit in (each for each in panel["limits"] if each["state"] == curve["state"]):
            at = limit["frequency"]
            if limit["is_band"]:
                at = np.linspace(at[0], at[-1], 33)
            if np.isfinite(level := np.median(np.interp(at, frequency, values))):
                yield float(level)


def _vertical_range(panels: Sequence[Panel]) -> tuple[float, float]:
    """A range for a goal's measure, in which a deep null or a high peak does not flatten the limits.

    It reaches 2.5 times as far from 0 as the farthest limit, or as a curve in a limit's band if the margin
    is large. For a measure in dB without a limit it reaches 80 dB.
    """
    limits = [limit["value"] for panel in panels for limit in panel["limits"]]
    series = [each for p in panels for c in p["curves"] for each in (c, c.get("spread")) if each]
    values = np.concatenate([*(np.array(each["values"], dtype=float).ravel() for each in series), limits])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if panels[0]["in_db"] or limits:
        levels = [*limits, *(level for panel in panels for level in _levels_in_bands(panel))]
        reach = (2.5 * max(map(abs, levels)) if limits else 80) or np.inf
        low, high = np.clip([low, high], min(-reach, high - reach), max(reach, low + reach))
    padding = 0.07 * (high - low) or 0.05 * abs(high) or 1.0
    return low - padding, high + padding


def _states(panel: Panel) -> list[str]:
    return list(dict.fromkeys(curve["state"] for curve in panel["curves"] if curve["state"] is not None))


def _style(
    design: PlottedDesign, panel: Panel, curve: Mapping[str, Any], labels: list[str]
) -> dict[str, Any]:
    """The colour and line of a curve. Colour tells designs apart, or else states, or else S11 from S21."""
    if curve["state"] is None:
        return {"colour": "#333333", "dash": "dashed", "width": 1.2}
    index, states = labels.index(curve["label"]), _states(panel)
    if design.colour:
        return {"colour": design.colour, "dash": _DASHES[index % len(_DASHES)], "width": 1.3}
    if "colour" in curve:
        return {"colour": curve["colour"], "dash": _DASHES[curve["dash"] % len(_DASHES)]}
    if groups := panel.get("groups"):
        names = list(dict.fromkeys(groups.values()))
        is_second = curve.get("wave") == "s11" and "S21" in panel["label"]
        colour = series_colour(names.index(groups[curve["state"]]), len(names))
        return {"colour": colour, "dash": "dashed" if is_second else "solid", "width": 1.1}
    if "wave" in curve and len(states) == 1:
        index = 1 if curve["wave"] == "s11" else 0
    elif "wave" in curve:
        index = states.index(curve["state"])
        if curve["wave"] == "s11" and "S21" in panel["label"]:
            return {"colour": COLOURS[index % len(COLOURS)], "dash": "dashed", "width": 1.1}
    return {"colour": COLOURS[index % len(COLOURS)]}


def _is_crowd(design: PlottedDesign, panel: Panel) -> bool:
    return "groups" in panel and not design.colour


def _crowd_legend(panel: Panel) -> Iterator[Trace]:
    """Traces without points, which give the legend an entry for each state's colour and each wave's line."""
    names, empty = list(dict.fromkeys(panel["groups"].values())), np.full(1, np.nan)
    for index in named_series(len(names)):
        yield Trace(names[index], empty, empty, series_colour(index, len(names)), has_readout=False)
    if "S11" in panel["label"] and "S21" in panel["label"]:
        for wave, dash in (("S21", "solid"), ("S11", "dashed")):
            yield Trace(wave, empty, empty, DARK_GREY, dash=dash, has_readout=False)


def _curve_traces(design: PlottedDesign, panel: Panel, labels: list[str]) -> Iterator[Trace]:
    """The curves of a panel and their spreads, with x in Hz."""
    if _is_crowd(design, panel):
        yield from _crowd_legend(panel)
    for curve in panel["curves"]:
        frequency, style = (
            np.array(curve.get("frequency", panel["frequency"])),
            _style(design, panel, curve, labels),
        )
        label = f"{design.name} {curve_label(curve.get('shown_label', curve['label']))}".strip() or "Design"
        marker = "circle" if len(frequency) < _FEW_POINTS else ""
        values, is_named = (
            np.array(curve["values"], dtype=float),
            not (_is_crowd(design, panel) and curve["state"]),
        )
        yield Trace(label, frequency, values, marker=marker, in_legend=is_named, **style)
        if spread := curve.get("spread"):
            label = (
                f"{curve['wave'].upper()} as built"
                if "wave" in curve and len(_states(panel)) == 1
                else "As built"
            )
            yield Trace(label, spread["frequency"], spread["values"], style["colour"], "shade", opacity=0.25)


def _limit_key(limit: Mapping[str, Any]) -> tuple[Any, ...]:
    """Equal for limits that would be drawn on top of each other."""
    return tuple(limit["frequency"]), limit["value"], limit["side"], limit.get("wave")


def _limit_label(states: Sequence[str], groups: Mapping[str, str]) -> str:
    """The label of a limit that some states share."""
    names = list(dict.fromkeys(groups.get(state, state) for state in states))
    return f"Limit in {', '.join(names if len(names) < 4 else [names[0], '…', names[-1]])}"


def _mask_traces(
    design: PlottedDesign, panel: Panel, labels: list[str], shared: set[tuple[Any, ...]], height: float
) -> Iterator[Trace]:
    """The limits of a panel whose vertical range is `height`, with x in Hz.

    A limit over a band is a line, hatched on its forbidden side. A limit at single frequencies is a triangle
    at each, which points to the allowed side. A limit of one design or one state takes its colour. Among many
    curves the hatching is narrower.
    """
    hatch = _HATCH_HEIGHT * height / (2 if "groups" in panel else 1)
    dashes: dict[str, str] = {}
    keys = [_limit_key(limit) for limit in panel["limits"]]
    state_colours = {c["state"]: _style(design, panel, c, labels)["colour"] for c in panel["curves"]}
    for key, limit in dict(zip(keys, panel["limits"], strict=True)).items():
        wave, is_upper, dash = limit.get("wave"), limit["side"] == "upper", "solid"
        colour = limit.get("colour") or _MASK_COLOURS[wave]
        label = f"Limit on {wave.upper()}" if wave else "Limit"
        if design.colour and key not in shared:
            colour, label = design.colour, ""
        elif not design.colour and "colour" not in limit and keys.count(key) < len(_states(panel)):
            states = [each["state"] for each in panel["limits"] if _limit_key(each) == key]
            if len({state_colours.get(state) for state in states}) == 1:
                colour, label = state_colours.get(limit["state"], colour), ""
            else:
                label = _limit_label(states, panel.get("groups", {}))
                dash = dashes.setdefault(label, _DASHES[len(dashes) % len(_DASHES)])
        frequency = np.array(limit["frequency"])
        line = Trace(
            label, frequency, np.full(len(frequency), limit["value"]), colour, dash=dash, has_readout=False
        )
        if limit["is_band"]:
            beyond = line.y + (hatch if is_upper else -hatch)
            yield from (line, line._replace(kind="hatch", y=np.array([line.y, beyond])))
        else:
            yield line._replace(width=0, marker="triangle-down" if is_upper else "triangle-up", marker_size=7)
