"""The usual picture of a network: S11 and S21 in dB with the mask, and the passband close up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Array, Floats
from ...objectives.goals.goal import Goal
from ...objectives.goals.measures import FORMS
from ...objectives.goals.objective import Objective
from ...objectives.problem import Problem
from ...objectives.verification.curves import solve_curves
from ...objectives.verification.sweep import Sweep, sweep_frequencies
from .panels import Panel, spread_of

WAVES = ("s11", "s21")
# The close-up reaches this share of the passband beyond each of its ends.
_BEYOND = 0.15
# Enough for the ripples of 12 cavities; more are added for a device that foresees more.
_CLOSE_POINTS, _POINTS_PER_RIPPLE, _MOST_POINTS = 121, 12, 1201
# In dB: how deep the picture goes at least, and how far below its deepest limit or its typical match.
_LEAST_DEPTH, _BELOW_LIMIT, _BELOW_MATCH = 40.0, 20.0, 20.0
# A one-port that reflects all but this much, in dB, shows nothing in its magnitude.
_FLAT = 1e-5


class NetworkPanels(NamedTuple):
    whole: Panel | None
    close_ups: list[Panel]


def is_on_wave(goal: Goal) -> bool:
    return goal.reading.over == "frequency" and goal.reading.form in FORMS and goal.reading.source in WAVES


def _wants_small_wave(goal: Goal) -> bool | None:
    """None if it wants neither end."""
    sides = goal.sides()
    if len(sides) == 2 or goal.models(next(iter(goal.spans))):
        return None
    wants_low = goal.sign > 0 if isinstance(goal, Objective) else "upper" in sides
    return wants_low == FORMS[goal.reading.form].rising


def bands_of(problem: Problem, passing: bool, state: str | None = None) -> list[tuple[float, float]]:
    """Where the goals want power to get through, or else to be stopped; in one state, or in any."""
    return [
        span.ends
        for goal in filter(is_on_wave, problem.goals)
        if _wants_small_wave(goal) == ((goal.reading.source == "s11") == passing)
        for own, span in goal.spans.items()
        if span and state in (None, own)
    ]


def _close_range(problem: Problem) -> tuple[float, float] | None:
    ends = np.array(bands_of(problem, passing=True))
    if not ends.size or not np.ptp(ends):
        return None
    (least, most), margin = problem.family.device.frequency_range(), _BEYOND * np.ptp(ends)
    return max(ends.min() - margin, (least + ends.min()) / 2), min(ends.max() + margin, max(most, ends.max()))


def _close_frequencies(problem: Problem) -> Floats:
    """None for the user's own model, which is not run for a picture."""
    if problem.traits.is_costly or not (ends := _close_range(problem)):
        return np.empty(0)
    count = _CLOSE_POINTS + int(_POINTS_PER_RIPPLE * problem.family.device.ripples(*ends))
    edges = np.ravel(bands_of(problem, passing=True))
    return np.union1d(np.linspace(*ends, min(count, _MOST_POINTS)), edges)


def spread_frequencies(problem: Problem, sweep: Sweep) -> Floats:
    """At which built parts are drawn."""
    swept, closer = np.unique(sweep.frequency), _close_frequencies(problem)
    swept = swept[np.linspace(0, len(swept) - 1, min(len(swept), _MOST_POINTS)).round().astype(int)]
    return np.union1d(closer, swept[(swept < closer[0]) | (swept > closer[-1])]) if len(closer) else swept


def close_up(problem: Problem, point: Floats, devices: dict[str, Device]) -> Sweep | None:
    """The passband, unless the sweep follows it closely enough."""
    frequency, swept = _close_frequencies(problem), sweep_frequencies(problem, devices)
    if not len(frequency) or ((swept >= frequency[0]) & (swept <= frequency[-1])).sum() >= 0.8 * len(
        frequency
    ):
        return None
    return next(iter(solve_curves(problem, point[None], frequency)), None)


def wave_in(sweeps: Sequence[Sweep], state: str, name: str) -> tuple[Floats, Array] | None:
    """Ascending frequencies of all the sweeps, and the wave there: NaN where the model does not hold."""
    own = [s for s in sweeps if np.shape(s.measures.get(state, {}).get(name, 0)) == s.frequency.shape]
    if not own:
        return None
    frequency, rows = np.unique(np.concatenate([sweep.frequency for sweep in own]), return_index=True)
    values = [np.where(s.unreliable.get(state, False), np.nan, s.measures[state][name]) for s in own]
    return frequency, np.concatenate(values)[rows]


def _in_db(wave: Array) -> Floats:
    return np.asarray(FORMS["db"].of(np.abs(wave)))


def _limits(problem: Problem) -> Iterator[dict[str, Any]]:
    for goal in filter(is_on_wave, problem.goals):
        form = FORMS[goal.reading.form]
        for side, end in goal.sides().items():
            with np.errstate(all="ignore"):
                bound = float(form.inverse(np.float64(end)))
            for state, span in goal.spans.items() if 0 < bound < np.inf else ():
                assert span is not None
                place = {"frequency": span.points, "is_band": span.is_band, "state": state}
                is_upper, value = (side == "upper") == form.rising, float(_in_db(np.array(bound)))
                yield place | {
                    "wave": goal.reading.source,
                    "side": "upper" if is_upper else "lower",
                    "value": value,
                }


def _panel(
    problem: Problem,
    sweeps: Sequence[Sweep],
    parts: Sequence[Sweep],
    waves: Sequence[str],
    ends: Sequence[float],
) -> Panel:
    curves = []
    for state in sweeps[0].measures:
        for name in waves:
            if not (found := wave_in(sweeps, state, name)):
                continue
            curve: dict[str, Any] = {"label": f"{name.upper()} {state}".strip(), "state": state, "wave": name}
            curve |= _within(found[0], _in_db(found[1]), ends)
            if built := [each for part in parts if (each := wave_in([part], state, name))]:
                spread = spread_of([(frequency, _in_db(wave)) for frequency, wave in built])
                curve["spread"] = _within(**spread, ends=ends)
            curves.append(curve)
    aims = (goal for goal in filter(is_on_wave, problem.goals) if not goal.is_limit)
    return {
        "label": f"{', '.join(dict.fromkeys(curve['wave'].upper() for curve in curves))} (dB)",
        "frequency": np.array(ends),
        "curves": curves,
        "limits": [limit for limit in _limits(problem) if limit["wave"] in waves],
        "bands": [span.points for goal in aims for span in goal.spans.values() if span and span.is_band],
    }


def _within(frequency: Floats, values: Floats, ends: Sequence[float]) -> dict[str, Any]:
    kept = (frequency >= ends[0]) & (frequency <= ends[1])
    return {"frequency": frequency[kept], "values": values[..., kept]}


def _in_passbands(problem: Problem, curves: Sequence[Mapping[str, Any]]) -> Floats:
    values = [
        _within(curve["frequency"], curve["values"], band)["values"].ravel()
        for curve in curves
        for band in bands_of(problem, True, curve["state"])
    ]
    joined = np.concatenate([[], *values])
    return joined[np.isfinite(joined)]


def _seen_limits(panel: Panel) -> list[dict[str, Any]]:
    low, high = panel["frequency"]
    return [
        each for each in panel["limits"] if min(each["frequency"]) <= high and max(each["frequency"]) >= low
    ]


def _deep_range(problem: Problem, panel: Panel) -> tuple[float, float]:
    """Down to where neither a null nor a far stop band flattens the limits."""
    values = np.concatenate([curve["values"] for curve in panel["curves"]])
    values, limits = values[np.isfinite(values)], [limit["value"] for limit in _seen_limits(panel)]
    matched = _in_passbands(problem, [curve for curve in panel["curves"] if curve["wave"] == "s11"])
    floors = [
        -_LEAST_DEPTH * (1 if limits or len(matched) else 2),
        *(limit - _BELOW_LIMIT for limit in limits),
    ]
    floors += [np.median(matched) - _BELOW_MATCH] if len(matched) else []
    low = min([max(values.min(initial=0.0), min(floors)), *limits])
    high = max(values.max(initial=0.0), *limits, 0.0)
    return _padded(low, high)


def _shallow_range(problem: Problem, panel: Panel) -> tuple[float, float]:
    """That of the loss in the passband, so that a limit of a fraction of a dB can be seen."""
    limits = [limit["value"] for limit in panel["limits"] if limit["side"] == "lower"]
    own = _in_passbands(problem, panel["curves"])
    built = _in_passbands(
        problem, [curve | curve["spread"] for curve in panel["curves"] if "spread" in curve]
    )
    low = min([own.min(initial=0.0), *limits])
    return _padded(1.5 * max(min(low, built.min(initial=0.0)), 3 * low), own.max(initial=0.0))


def _padded(low: float, high: float) -> tuple[float, float]:
    pad = 0.05 * (high - low) or 1.0
    return float(low - pad), float(high + pad)


def network_panels(
    problem: Problem, sweep: Sweep, closer: Sweep | None, parts: Sequence[Sweep]
) -> NetworkPanels:
    """`parts` are built ones, whose spread is shown."""
    if not len(sweep.frequency):
        return NetworkPanels(None, [])
    sweeps, swept = [sweep, *filter(None, [closer])], (sweep.frequency.min(), sweep.frequency.max())
    whole = _panel(problem, sweeps, parts, WAVES, swept)
    is_flat = not any((np.abs(curve["values"]) > _FLAT).any() for curve in whole["curves"])
    if not whole["curves"] or (is_flat and not whole["limits"]):
        return NetworkPanels(None, [])
    close_ups, ends = [], _close_range(problem)
    if ends and any(len(_within(each.frequency, each.frequency, ends)["values"]) > 2 for each in sweeps):
        through, back = (_panel(problem, sweeps, parts, [name], ends) for name in ("s21", "s11"))
        is_narrow = 2 * (min(ends[1], swept[1]) - max(ends[0], swept[0])) < np.ptp(swept)
        if through["curves"]:
            close_ups.append(through | {"range": _shallow_range(problem, through)})
        if back["curves"] and (is_narrow or bands_of(problem, passing=False)):
            close_ups.append(back | {"range": _deep_range(problem, back)})
    return NetworkPanels(whole | {"range": _deep_range(problem, whole)}, close_ups)
