"""A match on a Smith chart."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...objectives.goals.limit import Limit
from ...objectives.parsing.units import dimension_of, format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.sweep import Sweep
from .figures import COLOURS, LIMIT_COLOUR, WIDTH, legend_entries, literal
from .network import bands_of, is_on_wave, wave_in

_GRID, _RULED = "#d5dae0", (0.2, 0.5, 1.0, 2.0, 5.0)
# A match that stays within this |S11| would be a dot on the whole chart, so its centre is enlarged beside it.
_SMALL = 0.3
# As many as fit beside the chart.
_MOST_IN_LEGEND = 12


def _rule(axes: Axes, reach: float) -> None:
    """Circles of constant resistance and reactance, z = (1 + Γ)/(1 − Γ), on a chart cut to this |Γ|."""
    rim = axes.add_artist(patches.Circle((0, 0), reach, fill=False, edgecolor="#5b6570", linewidth=0.9))
    step = float(f"{reach:.1g}")
    resistances, reactances = (_RULED, _RULED) if reach == 1 else ((1 - step, 1.0, 1 + step), (step,))
    circles = [((r / (1 + r), 0.0), 1 / (1 + r)) for r in resistances]
    circles += [((1.0, sign / x), 1 / x) for x in reactances for sign in (1, -1)]
    for centre, radius in circles:
        axes.add_artist(
            patches.Circle(centre, radius, fill=False, edgecolor=_GRID, linewidth=0.7)
        ).set_clip_path(rim)  # type: ignore[arg-type]
    axes.plot([-reach, reach], [0, 0], color=_GRID, linewidth=0.7, zorder=1)
    small: dict[str, Any] = {"fontsize": 7.5, "color": "#5b6570", "ha": "center", "va": "center"}
    for r in resistances:
        axes.text((r - 1) / (r + 1), -0.05 * reach, f"{r:.9g}", **small)
    for x in (sign * x for x in reactances for sign in (1, -1) if reach == 1):
        place = 1.09 * (1j * x - 1) / (1j * x + 1)
        axes.text(place.real, place.imag, f"{x:+g}j".replace("-", "−"), **small)
    axes.set(xlim=(-1.17 * reach, 1.17 * reach), ylim=(-1.17 * reach, 1.17 * reach), aspect="equal")
    axes.set_axis_off()


def smith_figure(problem: Problem, sweeps: Sequence[Sweep]) -> Figure | None:
    """None unless the goals ask for a match: something of S11, and no stop band."""
    goals = [goal for goal in problem.goals if is_on_wave(goal) and goal.reading.source == "s11"]
    states = {state: wave_in(sweeps, state, "s11") for goal in goals for state in goal.spans}
    loci = {state: found for state, found in states.items() if found and np.iscomplexobj(found[1])}
    if not loci or bands_of(problem, passing=False):
        return None
    in_band = {}
    for state, (frequency, wave) in loci.items():
        ends = np.array([span.ends for goal in goals if (span := goal.spans.get(state))])
        inside = np.array(((frequency >= ends[:, :1]) & (frequency <= ends[:, 1:])).any(axis=0))
        inside[np.abs(frequency - ends.mean()).argmin()] |= not inside.any()
        in_band[state] = np.where(inside, wave, np.nan)
    bounds = {goal.wave_bound for goal in goals if isinstance(goal, Limit) and goal.caps_wave}
    largest = max([*(np.nan_to_num(np.abs(wave)).max() for wave in in_band.values()), *bounds])
    reaches = [1.0, *[float(f"{1.25 * largest:.2g}")] * bool(1e-6 < largest < _SMALL)]

    figure = Figure((WIDTH, 3.5))
    for index, reach in enumerate(reaches):
        axes = figure.add_axes((0.4 * index + 0.2 * (2 - len(reaches)), 0, 0.4, 0.94))
        _rule(axes, reach)
        axes.set_title(f"Its centre, to |S11| = {reach:g}" if index else "The whole chart", fontsize=9, pad=0)
        for bound in bounds:
            axes.add_patch(patches.Circle((0, 0), bound, fill=False, color=LIMIT_COLOUR, label="Limit"))
        for (state, (frequency, wave)), colour in zip(loci.items(), cycle(COLOURS), strict=False):
            wave, own = np.where(np.abs(wave) <= max(reach, 1.1 * (reach == 1)), wave, np.nan), in_band[state]
            axes.plot(wave.real, wave.imag, color=colour, linewidth=0.7, alpha=0.5, label="Out of band")
            axes.plot(own.real, own.imag, color=colour, linewidth=2, label=f"In band {state}".strip())
            kept = np.flatnonzero(np.isfinite(own))
            for row, marker in dict(zip([*kept[:1], *kept[-1:]], "os", strict=False)).items():
                label = (
                    format_quantity(frequency.item(row), dimension_of("Hz"), 5) if len(loci) == 1 else None
                )
                axes.plot(own[row].real, own[row].imag, marker, color=colour, markersize=5, label=label)
    entries = legend_entries(axes, _MOST_IN_LEGEND)
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    axes.legend(entries.values(), entries.keys(), frameon=False, fontsize=9, **place)
    return literal(figure)
