"""Chooses the usual view of a filter or a match: S11 and S21 in dB with the mask, and the passband close up.

Each limit on the magnitude of S11 or S21 is converted to dB of that S-parameter, whether the study gives it
as a return loss, a VSWR or an insertion loss. The passbands are the bands in which a goal asks for a low
|S11| or a high |S21|, and the stop bands are those in which it asks for the opposite.

The panels have the format of `goal_panels`, with these differences:

    view       "sweep" for the whole response, or "passband" for a close-up
    range      the vertical range, in dB
    frequency  holds only the two ends of the horizontal range; each curve has its own `frequency`
    curves, limits   each has a `wave`, such as "s21"
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...forward.core.spec import Array, Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import FORMS
from ...objectives.goals.objective import Objective
from ...objectives.problem import Problem
from ...objectives.verification.curves import solve_curves
from ...objectives.verification.frequency_sweep import Sweep
from .goal_panels import WAVES, Panel, envelope, limits_of, objective_bands

# The close-up extends beyond each edge of the passband by this share of the bandwidth.
CLOSE_UP_MARGIN = 0.15
# The first count resolves the ripples of 12 cavities. More points are added for each ripple that the device
# expects, up to the maximum.
_CLOSE_UP_POINTS, _POINTS_PER_RIPPLE, _MAX_POINTS = 121, 12, 1201
# The close-up is not solved if the sweep already has this share of as many points in its range.
_DENSE_ENOUGH = 0.8
# In dB: the least depth of the vertical range, and the room under the deepest limit or the median S11.
_MIN_DEPTH, _ROOM_BELOW = 40.0, 20.0
# In dB. A response that stays this close to 0 dB is a total reflection, whose magnitude shows nothing.
_FLAT = 1e-5


def wave_goals(problem: Problem, waves: Collection[str] = WAVES) -> list[Goal]:
    """The goals on the magnitude of these S-parameters, in any form."""
    return [
        goal
        for goal in problem.goals
        if goal.measure.over == "frequency" and goal.measure.form in FORMS and goal.measure.source in waves
    ]


def wants_transmission(goal: Goal) -> bool | None:
    """Whether a goal on S asks for power to pass or to be stopped. None if it asks for neither.

    That is so for a two-sided limit, a ripple, a target, and a measure other than a magnitude.
    """
    sides = goal.bounds()
    if (
        goal.measure.form not in FORMS
        or (goal.is_limit and len(sides) != 1)
        or goal.models(next(iter(goal.spans)))
    ):
        return None
    wants_low_value = goal.sign > 0 if isinstance(goal, Objective) else "upper" in sides
    wants_small_wave = wants_low_value == FORMS[goal.measure.form].rising
    return wants_small_wave == goal.measure.is_reflection


def bands_of(problem: Problem, passing: bool, state: str | None = None) -> list[tuple[float, float]]:
    """The passbands if `passing`, or else the stop bands, of one state or of all."""
    return [
        span.ends
        for goal in wave_goals(problem)
        if wants_transmission(goal) == passing
        for name, span in goal.spans.items()
        if span and state in (None, name)
    ]


def _close_up_range(problem: Problem) -> tuple[float, float] | None:
    """The passbands with a margin, which stays within the frequencies that the device can solve."""
    edges = np.array(bands_of(problem, passing=True))
    if not edges.size or not np.ptp(edges):
        return None
    lowest, highest = problem.family.device.frequency_range()
    low, high, margin = edges.min(), edges.max(), CLOSE_UP_MARGIN * np.ptp(edges)
    return max(low - margin, (lowest + low) / 2), min(high + margin, max(highest, high))


def _close_up_frequencies(problem: Problem) -> Floats:
    """Empty without a passband, and for the user's own model, which is never run just for a chart."""
    if problem.traits.is_costly or not (ends := _close_up_range(problem)):
        return np.empty(0)
    count = _CLOSE_UP_POINTS + int(_POINTS_PER_RIPPLE * problem.family.device.ripples(*ends))
    return np.union1d(np.linspace(*ends, min(count, _MAX_POINTS)), np.ravel(bands_of(problem, passing=True)))


def _is_within(frequency: Floats, ends: Sequence[float] | Floats) -> Array:
    return (frequency >= ends[0]) & (frequency <= ends[-1])


def spread_frequencies(problem: Problem, sweep: Sweep) -> Floats:
    """The frequencies at which to solve sampled parts: the close-up's, and the sweep's outside its range."""
    swept, fine = np.unique(sweep.frequency), _close_up_frequencies(problem)
    swept = swept[np.linspace(0, len(swept) - 1, min(len(swept), _MAX_POINTS)).round().astype(int)]
    return np.union1d(fine, swept[~_is_within(swept, fine)]) if len(fine) else swept


def with_passband(problem: Problem, point: Floats, sweep: Sweep) -> list[Sweep]:
    """The design's sweep, and after it a finer sweep of the passband if the close-up needs one."""
    fine = _close_up_frequencies(problem)
    if not len(fine) or _is_within(sweep.frequency, fine).sum() >= _DENSE_ENOUGH * len(fine):
        return [sweep]
    return [sweep, *solve_curves(problem, point[None], fine)]


def merged_wave(sweeps: Sequence[Sweep], state: str, wave: str) -> tuple[Floats, Array] | None:
    """The ascending frequencies of all the sweeps, and an S-parameter there. None if no sweep has it.

    The S-parameter is NaN where the model does not hold.
    """
    usable = [s for s in sweeps if np.shape(s.measures.get(state, {}).get(wave, 0)) == s.frequency.shape]
    if not usable:
        return None
    frequency, rows = np.unique(np.concatenate([sweep.frequency for sweep in usable]), return_index=True)
    values = [np.where(s.unreliable.get(state, False), np.nan, s.measures[state][wave]) for s in usable]
    return frequency, np.concatenate(values)[rows]


def _in_db(wave: Array) -> Floats:
    return FORMS["db"].of(np.abs(wave))


def _mask(goals: Sequence[Goal]) -> list[dict[str, Any]]:
    """The limits of goals on S, in dB. A limit that no finite level in dB expresses is left out."""
    mask = []
    for goal in goals:
        form = FORMS[goal.measure.form]
        for limit in limits_of(goal):
            with np.errstate(all="ignore"):
                magnitude = form.inverse(np.float64(limit["value"]))
            if 0 < magnitude < np.inf:
                side = "upper" if (limit["side"] == "upper") == form.rising else "lower"
                mask.append(limit | {"wave": goal.measure.source, "side": side, "value": _in_db(magnitude)})
    return mask


def wave_curves(
    sweeps: Sequence[Sweep], parts: Sequence[Sweep], waves: Sequence[str]
) -> list[dict[str, Any]]:
    """The S-parameters in dB in each state, with the spread of any sampled parts."""
    curves = []
    for state in sweeps[0].measures:
        for wave in waves:
            if merged := merged_wave(sweeps, state, wave):
                label, (frequency, values) = f"{wave.upper()} {state}".strip(), merged
                curve = {"label": label, "state": state, "wave": wave, "frequency": frequency}
                if sampled := [each for part in parts if (each := merged_wave([part], state, wave))]:
                    curve["spread"] = envelope([(grid, _in_db(each)) for grid, each in sampled])
                curves.append(curve | {"values": _in_db(values)})
    return curves


def crop(curve: Mapping[str, Any], ends: Sequence[float]) -> dict[str, Any]:
    """The part of a curve, and of its spread, between two frequencies."""
    kept = _is_within(curve["frequency"], ends)
    cropped = {**curve, "frequency": curve["frequency"][kept], "values": curve["values"][..., kept]}
    return cropped | {"spread": crop(curve["spread"], ends)} if "spread" in curve else cropped


def network_panel(
    problem: Problem, view: str, curves: Sequence[Mapping[str, Any]], ends: Sequence[float]
) -> Panel:
    """The panel of some curves between two frequencies, with the mask of their waves."""
    waves = dict.fromkeys(curve["wave"] for curve in curves)
    panel = {
        "view": view,
        "label": f"{', '.join(waves).upper()} (dB)",
        "frequency": np.array(ends),
        "curves": [crop(curve, ends) for curve in curves],
        "limits": _mask(wave_goals(problem, waves)),
        "bands": objective_bands(wave_goals(problem, {*WAVES, *waves})),
    }
    shows_loss = view == "passband" and "s21" in waves
    low, high = _loss_range(problem, panel) if shows_loss else _full_range(problem, panel)
    padding = 0.05 * (high - low) or 1.0
    return panel | {"range": (low - padding, high + padding)}


def _passband_values(problem: Problem, curves: Sequence[Mapping[str, Any]]) -> Floats:
    """The finite values of the curves, each in the passbands of its own state."""
    pieces = [crop(c, band)["values"].ravel() for c in curves for band in bands_of(problem, True, c["state"])]
    values = np.concatenate([[], *pieces])
    return values[np.isfinite(values)]


def _full_range(problem: Problem, panel: Panel) -> tuple[float, float]:
    """A range that holds the visible limits, but leaves out deep nulls and far stop bands."""
    start, stop = panel["frequency"]
    values = np.concatenate([curve["values"] for curve in panel["curves"]])
    values = values[np.isfinite(values)]
    limits = [
        x["value"] for x in panel["limits"] if min(x["frequency"]) <= stop and max(x["frequency"]) >= start
    ]
    match = _passband_values(problem, [curve for curve in panel["curves"] if curve["wave"] == "s11"])
    levels = [*limits, np.median(match)] if len(match) else limits
    floor = min(-_MIN_DEPTH, min(levels) - _ROOM_BELOW) if levels else -2 * _MIN_DEPTH
    return min([max(values.min(initial=0.0), floor), *limits]), max([values.max(initial=0.0), *limits])


def _loss_range(problem: Problem, panel: Panel) -> tuple[float, float]:
    """A range around the insertion loss in the passband, in which a limit of a fraction of a dB shows.

    The spread of sampled parts may make the range up to three times as deep.
    """
    limits = [limit["value"] for limit in panel["limits"] if limit["side"] == "lower"]
    nominal = _passband_values(problem, panel["curves"])
    sampled = _passband_values(problem, [c | c["spread"] for c in panel["curves"] if "spread" in c])
    low = min([nominal.min(initial=0.0), *limits])
    return 1.5 * np.clip(sampled.min(initial=0.0), 3 * low, low), nominal.max(initial=0.0)


def network_panels(problem: Problem, sweeps: Sequence[Sweep], parts: Sequence[Sweep] = ()) -> list[Panel]:
    """The whole response, and then the passband close-ups of S21 and S11. Empty if there is no S to show.

    `sweeps` are those that `with_passband` returns, and `parts` are the sweeps of sampled parts.
    """
    frequency = sweeps[0].frequency
    if not len(frequency) or not (curves := wave_curves(sweeps, parts, WAVES)):
        return []
    panels = [whole := network_panel(problem, "sweep", curves, (frequency.min(), frequency.max()))]
    if not whole["limits"] and not any((np.abs(c["values"]) > _FLAT).any() for c in whole["curves"]):
        return []
    ends = _close_up_range(problem)
    if ends and any(_is_within(sweep.frequency, ends).sum() > 2 for sweep in sweeps):
        # If the passband fills half the sweep and there is no stop band, the whole response shows S11 well.
        is_narrow = 2 * (min(ends[1], frequency.max()) - max(ends[0], frequency.min())) < np.ptp(frequency)
        for wave in ("s21", "s11") if is_narrow or bands_of(problem, passing=False) else ("s21",):
            if of_wave := [curve for curve in curves if curve["wave"] == wave]:
                panels.append(network_panel(problem, "passband", of_wave, ends))
    return panels
