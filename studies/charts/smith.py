"""Decides the Smith chart of a match: the locus of S11, thick where the goals apply, and the limit circles.

The chart is the plane of the reflection coefficient Γ = (z − 1)/(z + 1), where z is the impedance normalised
to port 1.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...forward.core.spec import Array, Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.limit import Limit
from ...objectives.parsing.digits import digits_within
from ...objectives.parsing.units import FREQUENCY, format_quantity
from ...objectives.problem import Problem
from ...objectives.verification.frequency_sweep import Sweep
from .network import bands_of, merged_wave, wave_goals
from .plot import (
    DARK_GREY,
    LIMIT_COLOUR,
    Axis,
    Plot,
    PlotNote,
    Subplot,
    Trace,
    named_series,
    series_colour,
)
from .states import MANY_STATES

# The resistances and reactances of the grid on the whole chart.
_GRID_VALUES = (0.2, 0.5, 1.0, 2.0, 5.0)
# A match that stays within this |S11| would be a dot on the whole chart, so the centre is also enlarged.
_GOOD_MATCH = 0.3
_UNIT_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 181))


def smith_plot(problem: Problem, sweeps: Sequence[Sweep]) -> Plot | None:
    """None unless the study is a match, which means that it has a goal on S11 and no stop band."""
    goals = [goal for goal in wave_goals(problem) if goal.measure.source == "s11"]
    merged = {state: merged_wave(sweeps, state, "s11") for goal in goals for state in goal.spans}
    loci = {state: found for state, found in merged.items() if found and np.iscomplexobj(found[1])}
    if not loci or bands_of(problem, passing=False):
        return None
    bounds = {goal.magnitude_bound for goal in goals if isinstance(goal, Limit) and goal.is_magnitude_bound}
    traces = [_trace("Limit", bound * _UNIT_CIRCLE, LIMIT_COLOUR, width=1) for bound in bounds]
    largest = max(bounds, default=0.0)
    # Among many states, the temperatures of each share its name, as in the chart of the response.
    is_crowded = len(problem.scopes) >= MANY_STATES
    groups = {s.state: s.listed_state if is_crowded else s.state for s in problem.scopes}
    names = list(dict.fromkeys(groups.values()))
    for state, (frequency, s11) in loci.items():
        index = names.index(groups[state])
        colour, name = series_colour(index, len(names)), problem.units.with_temperatures(groups[state])
        is_named = index in named_series(len(names))
        in_band = np.where(_is_in_band(goals, state, frequency), s11, np.nan)
        largest = max(largest, np.nan_to_num(np.abs(in_band)).max())
        traces.append(_trace("Out of band", s11, colour, width=0.7, opacity=0.5))
        traces.append(_trace(f"In band {name}".strip(), in_band, colour, width=2, in_legend=is_named))
        traces += _band_edge_markers(problem, frequency, in_band, colour, is_labelled=len(loci) == 1)
    row = [_subplot("The whole chart", 1.0, traces)]
    if 1e-6 < largest < _GOOD_MATCH:
        radius = float(f"{1.25 * largest:.2g}")
        row.append(_subplot(f"Its centre, to |S11| = {radius:g}", radius, traces))
    return Plot("Smith chart", [row])


def _trace(label: str, reflection: Array, colour: str, **style: Any) -> Trace:
    return Trace(label, reflection.real, reflection.imag, colour, **style)


def _is_in_band(goals: Sequence[Goal], state: str, frequency: Floats) -> Array:
    """Which frequencies lie in the goals' bands. If none does, the one nearest to their middle counts."""
    ends = np.array([span.ends for goal in goals if (span := goal.spans.get(state))])
    inside = np.array(((frequency >= ends[:, :1]) & (frequency <= ends[:, 1:])).any(axis=0))
    return inside if inside.any() else frequency == frequency[np.abs(frequency - ends.mean()).argmin()]


def _band_edge_markers(
    problem: Problem, frequency: Floats, in_band: Array, colour: str, is_labelled: bool
) -> Iterator[Trace]:
    """A circle at the lowest frequency in the band, and a square at the highest."""
    rows = np.flatnonzero(np.isfinite(in_band))
    for row, marker in dict(zip([*rows[:1], *rows[-1:]], ("circle", "square"), strict=False)).items():
        digits = digits_within(frequency.item(row), frequency[rows[0]], frequency[rows[-1]], 5)
        label = (
            format_quantity(frequency.item(row), problem.units.of(FREQUENCY), digits) if is_labelled else ""
        )
        yield _trace(label, in_band[[row]], colour, width=0, marker=marker, marker_size=5)


def _reflection(impedance: Any) -> Any:
    return (impedance - 1) / (impedance + 1)


def _subplot(title: str, radius: float, traces: Sequence[Trace]) -> Subplot:
    """The part of the chart in which |Γ| ≤ `radius`, with its lines of constant resistance and reactance."""
    is_whole, step = radius == 1, float(f"{radius:.1g}")
    resistances, reactances = (_GRID_VALUES, _GRID_VALUES) if is_whole else ((1 - step, 1, 1 + step), (step,))
    signed = [sign * x for x in reactances for sign in (1, -1)]
    # These samples of z along the grid lines are about evenly spaced in Γ.
    along = 0.9999 * np.linspace(-1, 1, 401)
    lines: list[Array] = [r + 2j * radius * np.tan(np.pi / 2 * along) for r in resistances]
    lines += [(1 + radius * along) / (1 - radius * along) + 1j * x for x in (0, *signed)]
    grid = [_trace("", _reflection(line), "#d5dae0", width=0.7) for line in lines]
    # A measured |S11| may be a little over 1, and is still drawn.
    reach = 1.1 if is_whole else radius
    visible = [t._replace(y=np.where(np.hypot(t.x, t.y) <= reach, t.y, np.nan)) for t in (*grid, *traces)]
    notes = [PlotNote(_reflection(r), -0.05 * radius, f"{r:.9g}") for r in resistances]
    if is_whole:
        places = {f"{x:+g}j".replace("-", "−"): 1.09 * _reflection(1j * x) for x in signed}
        notes += [PlotNote(place.real, place.imag, text) for text, place in places.items()]
    axis = Axis(range=(-1.17 * radius, 1.17 * radius), is_visible=False)
    return Subplot(
        axis, axis, [_trace("", radius * _UNIT_CIRCLE, DARK_GREY, width=0.9), *visible], 3.3, title, notes
    )
