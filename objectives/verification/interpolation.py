"""Whether a verdict rests on straight lines between samples that lie too far apart.

A load, a match target and a black box's own grid are all read a second time, along curves, and the
goal is judged on both readings. So the doubt is measured after the device has amplified or hidden it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...forward.core.device import Device
from ...forward.core.spec import Floats
from ...forward.core.tables import Table
from ..goals.goal import Finding, Goal, GoalGrid, GoalResult
from ..goals.limit import Limit
from ..goals.match import Distance
from ..goals.probe import Checks, Probe
from ..parsing.frequencies import Span
from ..parsing.units import PURE, dimension_of, format_quantity

# A value is in doubt once it moves by this share, and by more than a good analyser's own error.
_NOTABLE, _NOTABLE_WAVE, _NOTABLE_DB = 0.02, 2e-3, 0.1
# The curves are an estimate too, so a margin must be this many times their effect.
_SAFETY = 2
# Below this, lines and curves differ by rounding alone.
_ROUNDING = 1e-9
# The second reading may take about this long, but looks at no fewer gaps between samples.
_SECONDS, _LEAST_GAPS = 0.1, 12


class Rereading(NamedTuple):
    """A goal's samples along lines, curves and sideways curves, and the path of the coarsest data."""

    samples: Floats
    subject: str


def reread(goal: Goal, probe: Probe, point: Floats, grid: GoalGrid, found: Finding) -> Rereading | None:
    """None if the goal reads nothing between samples."""
    state, device = probe.state, probe.device
    span = goal.spans[state]
    if span is None or goal.reading.over == "device" or goal.parameters:
        return None
    own = device.tabulated()
    tables = own + [("target", table) for model in goal.models(state) for _, table in model.tabulated()]
    if not tables:
        return None
    points = _telling_points(span, [table for _, table in tables], device, found)
    doubt, subject = max((float(table.doubt(points).max()), name) for name, table in tables)
    # A delay is a slope, which is in doubt at the samples too.
    if doubt < _ROUNDING and goal.reading.form != "delay":
        return None
    if goal.reading.over == "frequency":
        goal = replace(goal, spans={state: Span(tuple(points.tolist()))})

    def values(sideways: bool) -> Floats:
        other = goal
        if isinstance(goal, Distance):
            other = replace(goal, targets={state: goal.targets[state].curved(sideways)})
        again = Probe(state, device.curved(sideways), [goal.reading], Checks()) if own else probe
        return other.find(again, point, grid, points).values

    straight = goal.find(probe, point, grid, points).values
    readings = [straight, values(False), values(True) if goal.is_limit else straight]
    if any(reading.shape != straight.shape for reading in readings):
        return None
    return Rereading(np.array(readings), subject)


def _telling_points(span: Span, tables: list[Table], device: Device, found: Finding) -> Floats:
    """The goal's own frequencies; for a band, samples and the middles between them."""
    (low, high), most = span.ends, max(_LEAST_GAPS, int(_SECONDS / device.cost(2000, "verify") * 1000))
    if span.is_band:
        knots = np.concatenate([table.knots() for table in tables])
        edges = np.union1d(span.ends, knots[(knots > low) & (knots < high)])
        gaps = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])
    else:
        gaps = np.unique(span.points)[:, None]
    worst = found.frequency[np.isfinite(found.frequency)] if span.is_band else np.empty(0)
    if len(gaps) > most:
        middles = gaps.mean(axis=1)
        doubts = np.max([table.doubt(middles) for table in tables], axis=0)
        spread = np.linspace(0, len(gaps) - 1, most // 2).astype(int)
        near = np.clip(np.searchsorted(middles, worst)[:, None] + [-1, 0], 0, len(gaps) - 1).ravel()
        gaps = gaps[np.concatenate([np.argsort(doubts)[-most // 2 :], spread, near])]
    return np.union1d(gaps, worst)


def doubted(goal: Goal, result: GoalResult, rereadings: list[Rereading], checks: Checks) -> GoalResult:
    """Warns if the curves move the goal's value notably, or could turn its verdict.

    A limit that they break is not met.
    """
    if not rereadings or result.value is None:
        return result
    samples = np.concatenate([each.samples for each in rereadings], axis=1)
    straight, curved, sideways = samples[:, np.isfinite(samples).all(axis=0)]
    if not len(straight):
        return result
    weights = np.full(len(straight), 1 / len(straight))
    before, after = (float(goal.value(values, weights)) for values in (straight, curved))
    is_notable, is_broken = abs(after - before) > _notable(goal, before), False
    if isinstance(goal, Limit) and result.margin is not None:
        margins = np.minimum(goal.upper - straight, straight - goal.lower)
        doubts = _SAFETY * np.hypot(curved - straight, sideways - straight)
        is_close = (np.abs(margins) < doubts) & (doubts > _ROUNDING * goal.scale)
        # Unless a sample that is in no doubt breaks it.
        is_notable |= is_close.any() and not np.any((margins < 0) & ~is_close)
        is_broken = is_notable and result.met and not goal.lower <= after <= goal.upper
    if is_notable:
        estimate = after if goal.extremes() else result.value + after - before
        checks.warn(
            f"{goal.name}: the sweep of {_named(rereadings[0].subject)} is too coarse to interpolate. Along "
            f"curves between its samples the value is about {format_quantity(estimate, goal.dimension, 3)}"
            f"{', so the limit is not met' if is_broken else ''}; give more frequencies"
        )
    return replace(result, met=result.met and not is_broken)


def _named(path: str) -> str:
    return f"the {path.removesuffix('.table')}"


def _notable(goal: Goal, value: float) -> float:
    if goal.dimension == dimension_of("dB"):
        return _NOTABLE_DB
    return max(_NOTABLE * abs(value), _NOTABLE_WAVE if goal.dimension == PURE else 0.0)


def sweep_warnings(device: Device, frequency: Floats) -> list[str]:
    """For a response that is reported between the samples of the device's data."""
    warnings = []
    for name, table in device.tabulated() if len(frequency) else ():
        doubt = table.doubt(frequency)
        if doubt.max() > _NOTABLE * max(1.0, float(np.abs(table(frequency)).max())):
            warnings.append(
                f"the sweep of {_named(name)} is too coarse to interpolate: it may be off by "
                f"{doubt.max():.2g} at {frequency[doubt.argmax()] / 1e9:.6g} GHz; give more frequencies"
            )
    return warnings[:1]
